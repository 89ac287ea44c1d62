"""A network on the map, and beside today."""
