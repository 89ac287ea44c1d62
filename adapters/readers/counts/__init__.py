"""Reading counts of boardings, and matching them to a feed."""
