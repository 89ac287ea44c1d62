"""The typed `City`, and nothing that makes or stores it."""
