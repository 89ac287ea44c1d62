"""For an install that has no `gtfs-utndp` program, as the plugin's own has none."""

from .main import main

if __name__ == "__main__":
    main()
