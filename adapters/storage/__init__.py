"""The stored formats, and the folder that `solve` writes."""
