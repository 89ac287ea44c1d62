"""From lines that a planner drew to a network: on streets that a bus can drive, with stops and
headways.
"""
