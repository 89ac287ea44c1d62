"""The places at which sketches cannot be driven, as points to look at."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

from ..common.staging import staged
from ..scenarios.layer_network import Obstacle


def write_obstacles(obstacles: Sequence[Obstacle], folder: Path) -> Path:
    features = [
        {
            "type": "Feature",
            "properties": {"line": one.line, "problem": one.problem},
            "geometry": {"type": "Point", "coordinates": [round(one.lon, 6), round(one.lat, 6)]},
        }
        for one in obstacles
    ]
    path = folder / "undrivable.geojson"
    with staged([path]) as (draft,):
        draft.write_text(
            json.dumps({"type": "FeatureCollection", "name": "undrivable", "features": features}),
            "utf-8",
        )
    return path
