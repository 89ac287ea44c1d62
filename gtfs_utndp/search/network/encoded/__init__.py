"""A candidate as arrays for the kernels, the rules on it, and the moves on one route."""
