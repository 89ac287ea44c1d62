"""A plan as a list of changes: what each does in a year, in figures and in words."""
