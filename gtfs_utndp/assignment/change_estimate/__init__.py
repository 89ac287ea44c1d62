"""Estimating what a change to a few lines would gain, from the labels and flows of one assignment."""
