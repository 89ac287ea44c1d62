"""The search: the paper's operators, the annealer, and the schedule that runs them."""
