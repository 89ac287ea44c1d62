"""The default algorithm: coolings on every worker, and a population of what they find."""
