"""Scoring one network, and checking it against the plain statement of the rules."""
