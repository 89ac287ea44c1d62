"""What a way's tags mean for a bus, and for someone on foot."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

from .bus_size import LEGAL_LIMITS, PHYSICAL_LIMITS, bus_fits, limit_keys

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
LIVED_ON_CLASSES = frozenset(
    {"primary", "secondary", "tertiary", "unclassified", "residential", "living_street"}
)
# From the most specific to the least.
_MODES = ("bus", "psv", "motor_vehicle", "vehicle")
_ACCESS_KEYS = (*_MODES, "access")
_DIRECTIONS = ("forward", "backward")
_OPEN = frozenset({"yes", "designated", "permissive", "destination", "official", "unknown"})
BUS_KEYS = ("bus", "psv")
CONDITIONAL = ":conditional"
_NOT_BUILT = frozenset(
    {"construction", "proposed", "planned", "abandoned", "disused", "razed", "raceway"}
)
_NOT_FOR_BUSES = frozenset(
    {"parking_aisle", "driveway", "drive-through", "alley", "emergency_access"}
)
_ONE_WAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1, "no": 0, "false": 0, "0": 0}
_BUSWAY_KEYS = ("busway", "busway:left", "busway:right", "busway:both")
# Barriers that a bus passes unless their tags say otherwise. Any other kind stops it unless they
# do.
_PASSABLE = frozenset(
    {
        "no",
        "bus_trap",
        "sump_buster",
        "cattle_grid",
        "toll_booth",
        "border_control",
        "entrance",
        "height_restrictor",
    }
    | {"gate", "lift_gate", "swing_gate", "sliding_gate", "sally_port", "spikes", "arch", "kerb"}
)
RESTRICTION_KEYS = (*(f"restriction:{mode}" for mode in _MODES), "restriction")
_LIMIT_KEYS = {
    *PHYSICAL_LIMITS,
    *(own for key in LEGAL_LIMITS for way in _DIRECTIONS for own in limit_keys(key, way)),
}
# The keys that say where a bus may go. Each may have a conditional key beside it.
_RULE_KEYS = {
    *_ACCESS_KEYS,
    *_LIMIT_KEYS,
    *(f"{key}:{direction}" for key in _ACCESS_KEYS for direction in _DIRECTIONS),
    "oneway",
    *(f"oneway:{mode}" for mode in _MODES),
}
_RULE_KEYS |= {key + CONDITIONAL for key in _RULE_KEYS}
NODE_KEYS = frozenset({"barrier", "locked", *_RULE_KEYS})
KEYS = frozenset(
    {
        *_RULE_KEYS,
        *_BUSWAY_KEYS,
        *("highway", "name", "maxspeed", "service", "area", "junction"),
        *("foot", "motorroad", "sidewalk"),
        *(f"lanes:{mode}:{direction}" for mode in BUS_KEYS for direction in _DIRECTIONS),
    }
)


def _access(tags: Tags, direction: str = "") -> tuple[str | None, bool]:
    """Give the most specific class of vehicle in the tags, and whether they let it pass.

    `access=psv` is read as `psv=yes`. The town's own buses are taken to hold any permit for buses.
    """
    for key in _ACCESS_KEYS:
        if text := tags.get(f"{key}:{direction}") or tags.get(key):
            values = {part.strip() for part in text.split(";")}
            if not values.isdisjoint(BUS_KEYS):
                return "psv", True
            return key, not values.isdisjoint(_OPEN) or (key in BUS_KEYS and "permit" in values)
    return None, True


def road_class(tags: Tags) -> str | None:
    """Give the class of a way that a bus may drive, one way or both, or None if it may not."""
    highway = tags.get("highway", "").removesuffix("_link")
    if (
        not highway
        or highway in _NOT_BUILT
        or tags.get("area") == "yes"
        or not any(bus_directions(tags))
    ):
        return None
    if highway in ROAD_CLASSES and tags.get("service") not in _NOT_FOR_BUSES:
        return highway
    for_buses = any(
        key in BUS_KEYS and is_open for key, is_open in (_access(tags, way) for way in _DIRECTIONS)
    )
    if highway in ROAD_CLASSES:
        return highway if for_buses else None
    if for_buses and highway in ("pedestrian", "track", "cycleway", "footway", "path"):
        return "service"
    return None


def bus_directions(tags: Tags) -> tuple[bool, bool]:
    """Say whether a bus may go in the order of the way's nodes, and whether against it."""
    # But for their names, a city's ways have few different sets of tags.
    return _directions(tuple([item for item in tags.items() if item[0] != "name"]))


@lru_cache(maxsize=4096)
def _directions(items: tuple[tuple[str, str], ...]) -> tuple[bool, bool]:
    tags = dict(items)
    if tags.get("oneway") == "reversible":
        return False, False
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") in (
        "motorway",
        "motorway_link",
    )
    sense = int(implied)
    for key in ("oneway", "oneway:vehicle", "oneway:motor_vehicle"):
        sense = _ONE_WAY.get(tags.get(key, ""), sense)
    contraflow = any(tags.get(key, "").startswith("opposite") for key in _BUSWAY_KEYS)
    own_sense = 0 if contraflow else None
    for key in ("oneway:psv", "oneway:bus"):
        own_sense = _ONE_WAY.get(tags.get(key, ""), own_sense)

    def may_go(direction: str, against: int) -> bool:
        key, is_open = _access(tags, direction)
        is_busway = tags.get("highway") in ("busway", "bus_guideway")
        if not bus_fits(tags, direction, is_for_buses=is_busway or key in BUS_KEYS):
            return False
        if key in BUS_KEYS and (not is_open or f"{key}:{direction}" in tags):
            return is_open
        has_lane = any(tags.get(f"lanes:{mode}:{direction}", "0") != "0" for mode in BUS_KEYS)
        # A word for buses outranks one that shuts a direction to all traffic.
        shut_one_way = not is_open and f"{key}:{direction}" in tags
        is_open |= has_lane or is_busway or (shut_one_way and own_sense == 0)
        return is_open and (has_lane or (sense if own_sense is None else own_sense) != against)

    return may_go("forward", -1), may_go("backward", 1)


def stops_buses(tags: Tags) -> bool:
    """Say whether a node is a barrier that a bus cannot pass."""
    key, is_open = _access(tags)
    kind = tags.get("barrier", "no")
    if not bus_fits(tags, is_for_buses=key in BUS_KEYS):
        return True
    if kind == "no" or key in BUS_KEYS:
        return not (is_open or kind == "no")
    if kind in ("bus_trap", "sump_buster"):
        return False
    if kind in _PASSABLE:
        return not is_open or tags.get("locked") == "yes"
    # `access=yes` on a bollard speaks of those who fit past it.
    return not (is_open and key in _MODES)


def is_walkable(tags: Tags) -> bool:
    highway = tags.get("highway", "").removesuffix("_link")
    if not highway or highway in _NOT_BUILT:
        return False
    if "foot" in tags:
        return tags["foot"] not in ("no", "private")
    if tags.get("motorroad") == "yes" and tags.get("sidewalk") not in (
        "both",
        "left",
        "right",
        "yes",
    ):
        return False
    return highway not in ("motorway", "busway", "bus_guideway") and tags.get("access") not in (
        "no",
        "private",
    )


def bus_restriction(tags: Tags) -> str | None:
    """Give a turn restriction's value, such as no_left_turn, if it binds buses."""
    if not {mode.strip() for mode in tags.get("except", "").split(";")}.isdisjoint(_MODES):
        return None
    # With type=restriction:hgv, the plain key speaks of lorries alone.
    for_all = tags.get("type", "restriction") in RESTRICTION_KEYS
    value = next(
        (
            tags[key]
            for key in RESTRICTION_KEYS
            if key in tags and (for_all or key != "restriction")
        ),
        "",
    )
    return value if value.startswith(("no_", "only_")) and not value.endswith("_on_red") else None
