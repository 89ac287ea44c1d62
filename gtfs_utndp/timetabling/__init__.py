"""From a day's headways to its trips: their departure minutes, and the buses that run them."""
