"""The compiled annealer and its moves."""
