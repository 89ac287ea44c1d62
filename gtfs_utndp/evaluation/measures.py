"""A scored network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Floats
from ..problem.day import clock_text, window_text
from ..problem.fleet import fleet_cost
from ..problem.instance import Instance
from ..problem.model import Model, demand_under
from ..problem.network import Line, Network, whole_buses
from ..timetabling.operation import Operation, fleet_type


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evaluation:
    """A network and its measures. Times are minutes an hour over all passengers; shares are per cent."""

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
    _instance: Instance = field(repr=False)
    _objective: float
    """What a search minimises: the passenger cost, or a figure that falls as riders rise."""
    _protected: Mapping[str, float] = field(default_factory=dict)
    """Per cent, for each protection that applies. For `keep-coverage`, the lower of its two."""
    _conceded: Mapping[str, float] = field(default_factory=dict)
    """The points by which a search had to miss each default protection."""
    _periods: tuple[Evaluation, ...] = ()
    _operation: Operation | None = None
    """For a whole day, as are the periods."""

    @property
    def feasible(self) -> bool:
        """Whether it keeps every rule."""
        return not self.violations

    @property
    def fleet(self) -> int:
        """Buses on the lines that a plan may change. In a whole day, on all lines. Each type counts for its cost."""
        if self._operation:
            return fleet_cost(self._operation.buses, self.model)
        return self._instance.fleet(self.network, self.model)

    @property
    def buses_by_type(self) -> dict[str, int]:
        """Real buses, by the names of the model's types. Today's count as the type that is most like them."""
        counts = dict.fromkeys((kind.name for kind in self.model.types_to_choose), 0)
        found = self._operation.buses if self._operation else self._instance.buses_by_type(self.network, self.model)
        for name, buses in found.items():
            counts[fleet_type(self.model, name)] += buses
        return counts

    @property
    def vehicle_hours(self) -> float:
        """An hour, of all bus lines, fixed ones too."""
        if self._operation:
            return float(self._operation.hours_of_run.sum() / self._operation.day.hours.sum())
        return sum(line.vehicle_hours(self.model) for line in self.network.lines if line.mode == "bus")

    @property
    def route_minutes(self) -> float:
        """One way, summed over the lines that a plan may change."""
        return sum(line.one_way_minutes for line in self.network.changeable)

    def to_dict(self) -> dict[str, Any]:
        """Give every measure, as `--json` prints them.

        Returns:
            Plain values by name. `lines` holds one such dict for each line.
        """
        lines = self.network.lines
        headways = [line.headway_minutes for line in self.network.changeable] or [0.0]
        measures = "passenger_cost mean_cost in_vehicle waiting walking transfer_penalty d0 d1 d2 dun on_foot"
        operations = "overload crowding fleet vehicle_hours route_minutes feasible riders"
        return {
            **{name: getattr(self, name) for name in f"{measures} {operations}".split()},
            "fixed_vehicle_hours": sum(
                line.vehicle_hours(self.model) for line in lines if line.fixed and line.mode == "bus"
            ),
            "buses_by_type": self.buses_by_type if self.model.bus_types else None,
            "mean_headway": sum(headways) / len(headways),
            "max_headway": max(headways),
            "violations": list(self.violations),
            "protections": dict(self._protected),
            "day": self._day(),
            "lines": [
                {
                    "name": line.name,
                    "mode": line.mode,
                    "fixed": line.fixed,
                    "unchanged": line.timetabled,
                    "nodes": [self._instance.node_ids[node] for node in line.route],
                    **self._course(line),
                    "frequency": line.buses_per_hour,
                    "headway": line.headway_minutes,
                    "buses": self._buses(place),
                    **self._through_the_day(place),
                    **({"bus_type": line.bus_type} if line.bus_type else {}),
                    "cycle_minutes": line.cycle_minutes(self.model),
                    "peak_load": max(float(hops.max(initial=0)) for hops in loads),
                }
                for place, (line, loads) in enumerate(zip(lines, self.loads, strict=True))
            ],
        }

    def _course(self, line: Line) -> dict[str, Any]:
        """Only what sets a designed line apart from one that runs its nodes both ways, at the links' times."""
        back = None if line.from_feed else line.way_back
        course: dict[str, Any] = {} if back is None else {"back": [self._instance.node_ids[node] for node in back]}
        return course | ({"based_on": line.based_on} if line.based_on else {})

    def _day(self) -> dict[str, Any] | None:
        if not (operation := self._operation):
            return None
        return {
            "vehicle_hours": float(operation.hours_of_run.sum()),
            "running_hours": operation.running_hours,
            "deadhead_hours": operation.deadhead_hours,
            "km": float(operation.runs.km.sum()),
            "cost": operation.cost,
            "on_road": max(operation.on_road_by_period),
            "periods": [
                {
                    "window": window_text(period.window),
                    "trips": float(demand_under(part._instance, self.model).sum()) * period.hours,
                    "mean_cost": part.mean_cost,
                    "vehicle_hours": float(operation.hours_of_run[operation.runs.period == number].sum()),
                    "on_road": operation.on_road_by_period[number],
                    "protections": dict(part._protected),
                }
                for number, (period, part) in enumerate(zip(operation.day.periods, self._periods, strict=True))
            ],
        }

    def _through_the_day(self, place: int) -> dict[str, Any]:
        if not self._operation:
            return {}
        services, starts = self.network.lines[place].services, self._operation.line_trips[place].start
        return {
            "headways": [service and service.headway_minutes for service in services],
            "first_trip": clock_text(starts.min()),
            "last_trip": clock_text(starts.max()),
        }

    def _buses(self, place: int) -> float:
        """A line that keeps its timetable shares buses, as all do in a whole day, so it has a fraction of them."""
        line = self.network.lines[place]
        if self._operation:
            return round(self._operation.work[place].buses, 2) if line.mode == "bus" else 0
        if line.fixed:
            return 0
        if line.timetabled or line.services:
            return round(line.shared_hours(self.model), 2)
        return whole_buses(line.vehicle_hours(self.model))

    def __repr__(self) -> str:
        return f"<Evaluation: cost {self.passenger_cost:,.0f}, {self.fleet} buses, {len(self.violations)} violations>"
