"""The paper's passenger model."""
