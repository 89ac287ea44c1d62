"""Building a city from roads, a feed and demand, and storing it."""
