"""Finding a matrix of trips from counts."""
