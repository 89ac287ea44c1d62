"""GTFS-Flex's locations.geojson, of which a joined feed must have just one."""

from __future__ import annotations

import json
from typing import Any

from gtfs_utndp.errors import InputError

from ...common.text import plain_utf8

LOCATIONS_NAME = "locations.geojson"
Locations = dict[str, dict[str, Any]]
"""Each feature, by its id."""


def take_locations(attachments: dict[str, bytes], feed_name: str) -> Locations:
    """Read a feed's locations, and take their file out of its attachments."""
    name = next((one for one in attachments if one.lower() == LOCATIONS_NAME), None)
    if name is None:
        return {}
    label = f"{feed_name}: {name}"
    try:
        features = json.loads(plain_utf8(attachments.pop(name), label))["features"]
        return {str(feature["id"]): feature for feature in features}
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{label} cannot be joined to another feed's, since it is no collection of features "
            f"that each have an id ({error!r})."
        ) from error


def locations_file(locations: Locations) -> dict[str, bytes]:
    """Write some locations as an attachment, by its name. With none, there is no file."""
    if not locations:
        return {}
    features = [feature | {"id": location_id} for location_id, feature in locations.items()]
    collection = {"type": "FeatureCollection", "features": features}
    return {LOCATIONS_NAME: json.dumps(collection, ensure_ascii=False).encode()}
