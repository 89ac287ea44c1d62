"""A scored network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..problem.day import clock_text, window_text
from ..problem.fleet import fleet_cost
from ..problem.instance import Instance
from ..problem.model import Model, demand_under
from ..problem.network import Line, Network, whole_buses
from ..timetabling.operation import Operation, fleet_type
from ..timetabling.pulses import Pulse
from .changes import kinds_of_change

_PLAIN_MEASURES = (
    *("passenger_cost", "mean_cost", "in_vehicle", "waiting", "walking", "transfer_penalty"),
    *("d0", "d1", "d2", "dun", "on_foot"),
    *("overload", "crowding", "fleet", "vehicle_hours", "route_minutes", "feasible", "riders"),
)


class TimetableFigures(NamedTuple):
    """What a bus line's own trips show, in a whole day."""

    fullest: Floats
    """By period: the riders on its fullest trip, with today's riders or the model's, if more."""
    overload: Floats
    """By period: today's riders for whom that trip has no room, beyond any that today's leaves."""
    long_gaps: Ints
    """The start and the end of each gap that is over the user's longest headway."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evaluation:
    """A network and its measures.

    Times are minutes an hour over all passengers; shares are per cent.
    """

    network: Network
    """As scored: on the instance's times, with every frequency set."""
    model: Model
    """What it was scored under."""
    passenger_cost: float
    """The objective: weighted minutes an hour."""
    mean_cost: float
    """For one trip."""
    in_vehicle: float
    """Time spent riding."""
    waiting: float
    """Unweighted."""
    walking: float
    """Unweighted."""
    transfer_penalty: float
    """What transfers or boardings add to the cost."""
    d0: float
    """Trips with no transfer, those made wholly on foot (`on_foot`) among them."""
    d1: float
    """Trips with one transfer."""
    d2: float
    """Trips with two transfers or more."""
    dun: float
    """Trips that are unserved."""
    on_foot: float
    """Trips made wholly on foot."""
    overload: float
    """Passenger-minutes ridden beyond the buses' capacity."""
    crowding: float = 0.0
    """What crowded buses add to the cost."""
    violations: tuple[str, ...]
    """The broken rules. Each message starts with the rule's name and a colon."""
    riders: float | None
    """Bus trips an hour to expect, in a city of all modes."""
    loads: list[list[Floats]]
    """By line and pattern: passengers an hour on each hop."""
    boardings: list[list[Floats]]
    """By line and pattern: passengers an hour who board at each node."""
    instance: Instance = field(repr=False)
    """What it was scored on."""
    objective_value: float
    """What the network search minimises: passenger cost, or what falls as riders rise."""
    protections: Mapping[str, float] = field(default_factory=dict)
    """Per cent, for each protection that applies. For `keep-coverage`, the lower of its two."""
    conceded: Mapping[str, float] = field(default_factory=dict)
    """The points by which a search had to miss each default protection."""
    periods: tuple[Evaluation, ...] = ()
    """For a whole day: each period, scored by itself."""
    operation: Operation | None = None
    """For a whole day: its trips and blocks."""
    pulses: Mapping[Pulse, float] = field(default_factory=dict)
    """For a whole day: the per cent of its connections that each of today's pulses keeps."""
    timetables: Mapping[str, TimetableFigures] = field(default_factory=dict)
    """For a whole day: by bus line."""

    @property
    def feasible(self) -> bool:
        """Whether it keeps every rule."""
        return not self.violations

    @property
    def fleet(self) -> int:
        """Buses on the lines that a plan may change.

        In a whole day, on all lines. Each type counts for its cost.
        """
        if self.operation:
            return fleet_cost(self.operation.buses, self.model)
        return self.instance.fleet(self.network, self.model)

    @property
    def buses_by_type(self) -> dict[str, int]:
        """Real buses, by the names of the model's types.

        Today's count as the type that is most like them.
        """
        counts = dict.fromkeys((kind.name for kind in self.model.types_to_choose), 0)
        if self.operation:
            found = self.operation.buses
        else:
            found = self.instance.buses_by_type(self.network, self.model)
        for name, buses in found.items():
            counts[fleet_type(self.model, name)] += buses
        return counts

    @property
    def vehicle_hours(self) -> float:
        """Vehicle-hours an hour, on all bus lines. Fixed lines count too."""
        if self.operation:
            return float(
                self.operation.hours_of_trip.sum() / self.operation.day.counted_hours.sum()
            )
        return sum(
            line.vehicle_hours(self.model) for line in self.network.lines if line.mode == "bus"
        )

    @property
    def route_minutes(self) -> float:
        """The running time one way, summed over the lines that a plan may change."""
        return sum(line.one_way_minutes for line in self.network.changeable)

    @cached_property
    def changes(self) -> dict[str, str]:
        """What has become of each line, by name. Today's dropped lines are among them.

        Each is `unchanged`, `retimed`, `more frequent`, `less frequent`, `other buses`, `rerouted`,
        `new` or `dropped`.
        """
        return kinds_of_change(self.instance, self.network, self.operation)

    def to_dict(self) -> dict[str, Any]:
        """Give every measure, as `--json` prints them.

        Returns:
            Plain values by name. `lines` holds one such dict for each line.
        """
        lines = self.network.lines
        headways = [line.headway_minutes for line in self.network.changeable] or [0.0]
        return {
            **{name: getattr(self, name) for name in _PLAIN_MEASURES},
            "fixed_vehicle_hours": sum(
                line.vehicle_hours(self.model)
                for line in lines
                if line.fixed and line.mode == "bus"
            ),
            "buses_by_type": self.buses_by_type if self.model.bus_types else None,
            "mean_headway": sum(headways) / len(headways),
            "max_headway": max(headways),
            "violations": list(self.violations),
            "protections": dict(self.protections),
            "day": self._day(),
            "lines": [self._line_measures(index) for index in range(len(lines))],
        }

    def _line_measures(self, index: int) -> dict[str, Any]:
        line = self.network.lines[index]
        return {
            "name": line.name,
            "mode": line.mode,
            "fixed": line.fixed,
            "unchanged": line.is_unchanged,
            "change": self.changes[line.name],
            "nodes": [self.instance.node_ids[node] for node in line.route],
            **self._design(line),
            "frequency": line.buses_per_hour,
            "headway": line.headway_minutes,
            "buses": self._buses(index),
            **self._through_the_day(index),
            **({"bus_type": line.bus_type} if line.bus_type else {}),
            "cycle_minutes": line.cycle_minutes(self.model),
            "peak_load": max(float(hops.max(initial=0)) for hops in self.loads[index]),
        }

    def _design(self, line: Line) -> dict[str, Any]:
        """Give a designed line's way back and its base, where it has them."""
        back = line.way_back if line.is_designed else None
        course: dict[str, Any] = (
            {} if back is None else {"back": [self.instance.node_ids[node] for node in back]}
        )
        return course | ({"based_on": line.based_on} if line.based_on else {})

    def _day(self) -> dict[str, Any] | None:
        if not (operation := self.operation):
            return None
        day = operation.day
        paid = operation.hours_in(operation.least_cost_blocks)
        figures = {
            "platform_hours": sum(paid),
            "vehicle_hours": float(operation.hours_of_trip.sum()),
            "running_hours": paid.running,
            "layover_hours": paid.layover,
            "deadhead_hours": paid.deadhead,
            "garage_hours": paid.garage,
            "km": operation.km,
            "cost": operation.cost,
            "on_road": max(operation.on_road_by_period),
            "periods": [self._period(operation, number) for number in range(len(day.periods))],
            "pulses": [
                {"name": pulse.name, "connections_today": pulse.connections, "kept_percent": kept}
                for pulse, kept in self.pulses.items()
            ],
        }
        if not day.is_week:
            return figures
        day_numbers = day.day_of(operation.trips.start)
        hours = (
            np.bincount(day_numbers, operation.hours_of_trip, len(day.day_types)) / day.days_a_year
        )
        running = np.bincount(day_numbers, operation.trips.seconds, len(day.day_types)) / 3600
        platform = np.bincount(day_numbers, operation.platform_hours_of_trip, len(day.day_types))
        days = [
            kind._asdict()
            | {"platform_hours": float(platform[at] / kind.days_a_year)}
            | {"vehicle_hours": float(hours[at]), "running_hours": float(running[at])}
            for at, kind in enumerate(day.day_types)
        ]
        return figures | {"days": days}

    def _period(self, operation: Operation, number: int) -> dict[str, Any]:
        """Give one period's figures, for a single day of its type."""
        day = operation.day
        period = day.periods[number]
        part = self.periods[number]
        hours = operation.hours_of_trip[operation.trips.period == number].sum()
        loads = {name: float(own.fullest[number]) for name, own in self.timetables.items()}
        fullest = max(loads, key=loads.__getitem__, default="")
        return {
            **({"day": day.day_types[day.day_of_period[number]].name} if day.is_week else {}),
            "window": window_text(period.window),
            "trips": float(demand_under(part.instance, self.model).sum()) * period.hours,
            "mean_cost": part.mean_cost,
            "vehicle_hours": float(hours / day.times_counted[number]),
            "on_road": operation.on_road_by_period[number],
            "fullest_trip": {"line": fullest, "riders": loads.get(fullest, 0.0)},
            "protections": dict(part.protections),
        }

    def _through_the_day(self, index: int) -> dict[str, Any]:
        if not self.operation:
            return {}
        services = self.network.lines[index].services
        starts = self.operation.line_trips[index].start
        # In a week, they are those of the first type of day on which it runs.
        day_numbers = self.operation.day.day_of(starts)
        starts = starts[day_numbers == day_numbers.min()]
        return {
            "headways": [service and service.headway_minutes for service in services],
            "first_trip": clock_text(starts.min()),
            "last_trip": clock_text(starts.max()),
        }

    def _buses(self, index: int) -> float:
        """Count a line's buses.

        One that shares them, as every line does in a whole day, has a fraction.
        """
        line = self.network.lines[index]
        if self.operation:
            return round(self.operation.work[index].buses, 2) if line.mode == "bus" else 0
        if line.fixed:
            return 0
        if line.is_unchanged or line.services:
            return round(line.shared_hours(self.model), 2)
        return whole_buses(line.vehicle_hours(self.model))

    def __repr__(self) -> str:
        return (
            f"<Evaluation: cost {self.passenger_cost:,.0f}, {self.fleet} buses, "
            f"{len(self.violations)} violations>"
        )
