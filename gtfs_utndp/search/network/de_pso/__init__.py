"""The method of Buba and Lee (2019), in Python."""
