"""What a route_type means, basic or extended."""

from __future__ import annotations

_BASIC_TYPES = {
    "tram": 0,
    "metro": 1,
    "rail": 2,
    "bus": 3,
    "ferry": 4,
    "cable tram": 5,
    "aerial lift": 6,
    "funicular": 7,
    "monorail": 12,
}
# By route_type: the buses whose trips are not for a service plan to choose.
SPECIAL_SERVICES = {712: "school", 715: "demand-responsive"}
_TROLLEYBUS_TYPES = (11, 800)
_BY_HUNDRED = {
    1: "rail",
    2: "coach",
    3: "rail",
    4: "metro",
    5: "metro",
    6: "metro",
    7: "bus",
    9: "tram",
}
_BY_HUNDRED |= {10: "ferry", 12: "ferry", 13: "aerial lift", 14: "funicular"}


def mode_of(route_type: int) -> str:
    """Name the mode of a route_type. A trolleybus is a bus."""
    if route_type in _TROLLEYBUS_TYPES:
        return "bus"
    basic = {number: mode for mode, number in _BASIC_TYPES.items()}
    return basic.get(route_type) or _BY_HUNDRED.get(route_type // 100, "other")
