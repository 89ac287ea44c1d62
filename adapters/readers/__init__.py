"""From users' files to clean data."""
