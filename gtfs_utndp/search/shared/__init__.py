"""What both searches use, this one and the planner: settings, stopping rules, the scheduler, and
fronts.
"""
