"""A review of today's network. `existing_service` holds what its parts share."""
