"""What both searches use: settings, stopping rules, the scheduler, and fronts."""
