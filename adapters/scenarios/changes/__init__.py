"""Lists of changes to today's network: their kinds, and the network that they make."""
