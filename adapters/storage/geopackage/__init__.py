"""GeoPackages that open in QGIS ready to read."""
