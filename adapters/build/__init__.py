"""From what the readers give to a `City`."""
