"""The stored formats: `city.gpkg`, `result.json` and `plan.toml`."""
