"""What every adapter needs: text, archives, geometry, clock times, size limits and safe writing."""
