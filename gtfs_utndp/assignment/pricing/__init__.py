"""What a change to a few lines is worth, from the labels and flows of one assignment."""
