"""Estimating what a change to a few lines would gain, from one assignment's labels and flows."""
