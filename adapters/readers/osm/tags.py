"""What a way's tags mean for a bus, and for someone on foot."""

from __future__ import annotations

from collections.abc import Mapping

Tags = Mapping[str, str]

# Speed in km/h where no maxspeed is given, and how much a planner would rather avoid the class.
ROAD_CLASSES = {
    "motorway": (90, 1.0),
    "trunk": (65, 1.0),
    "primary": (50, 1.0),
    "secondary": (45, 1.0),
    "tertiary": (40, 1.1),
    "busway": (45, 1.0),
    "bus_guideway": (45, 1.0),
    "unclassified": (35, 1.4),
    "road": (30, 1.6),
    "residential": (30, 1.8),
    "service": (18, 2.5),
    "living_street": (10, 3.0),
}
MAIN_CLASSES = frozenset({"trunk", "primary", "secondary", "tertiary", "busway"})
# From the most specific to the least.
_ACCESS_KEYS = ("bus", "psv", "motor_vehicle", "vehicle", "access")
_OPEN = frozenset({"yes", "designated", "permissive", "destination", "official", "unknown"})
_NOT_BUILT = frozenset({"construction", "proposed", "planned", "abandoned", "disused", "razed", "raceway"})
_NOT_FOR_BUSES = frozenset({"parking_aisle", "driveway", "drive-through", "alley", "emergency_access"})
_ONE_WAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1, "no": 0, "false": 0, "0": 0}
_BUSWAY_KEYS = ("busway", "busway:left", "busway:right", "busway:both")
KEYS = (
    *_ACCESS_KEYS,
    *_BUSWAY_KEYS,
    *("highway", "name", "maxspeed", "service", "area", "junction", "foot"),
    *("oneway", "oneway:bus", "oneway:psv"),
)


def road_class(tags: Tags) -> str | None:
    """The class of a way that a bus may drive; None if it may not."""
    highway = tags.get("highway", "").removesuffix("_link")
    key = next((key for key in _ACCESS_KEYS if key in tags), None)
    is_open = key is None or not _OPEN.isdisjoint(tags[key].split(";"))
    for_buses = key in ("bus", "psv")
    if highway in ("busway", "bus_guideway") and not for_buses:
        return highway
    if not is_open or not highway or highway in _NOT_BUILT or tags.get("area") == "yes":
        return None
    if highway in ROAD_CLASSES:
        return highway if for_buses or tags.get("service") not in _NOT_FOR_BUSES else None
    return "service" if for_buses and highway in ("pedestrian", "track", "cycleway", "footway", "path") else None


def bus_directions(tags: Tags) -> tuple[bool, bool]:
    """Whether a bus may go in the order of the way's nodes, and against it."""
    if tags.get("oneway") == "reversible":
        return False, False
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") in ("motorway", "motorway_link")
    sense = _ONE_WAY.get(tags.get("oneway", ""), int(implied))
    if any(tags.get(key, "").startswith("opposite") for key in _BUSWAY_KEYS):
        sense = 0
    for key in ("oneway:psv", "oneway:bus"):
        sense = _ONE_WAY.get(tags.get(key, ""), sense)
    return sense >= 0, sense <= 0


def is_walkable(tags: Tags) -> bool:
    highway = tags.get("highway", "").removesuffix("_link")
    if not highway or highway in _NOT_BUILT:
        return False
    if "foot" in tags:
        return tags["foot"] not in ("no", "private")
    return highway not in ("motorway", "busway", "bus_guideway") and tags.get("access") not in ("no", "private")


def bus_restriction(tags: Tags) -> str | None:
    """'no' or 'only', if a turn restriction binds buses."""
    if {"bus", "psv"} & {mode.strip() for mode in tags.get("except", "").split(";")}:
        return None
    value = tags.get("restriction:bus") or tags.get("restriction:psv") or tags.get("restriction", "")
    kind = value.partition("_")[0]
    return kind if kind in ("no", "only") and not value.endswith("_on_red") else None
