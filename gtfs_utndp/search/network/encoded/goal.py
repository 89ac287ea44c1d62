"""One point of the front, as the kernels see it."""

from __future__ import annotations

from ...._jit.bundle import Bundle
from ....arrays import Flags, Floats
from .coverage import Coverage

NO_FLEET_LIMIT = 1 << 60


class Goal(Bundle):
    """What a worker minimises, and the limits on the priced rules."""

    fleet: int
    price: float
    """Passenger-minutes that one route minute is worth."""
    shares_buses: bool
    """Buses are searched. If not, they follow the loads, and matter only under a fleet limit."""
    connected: bool
    limits: Floats
    """In the order of `PENALTIES`."""
    gives_way: Flags
    """Likewise. These rules are kept as nearly as they can be, once the others are."""
    change_minutes: float
    coverage: Coverage
    all_trips: float
    bus_capacity: float
    crowding_weight: float
    trips_per_node: float
