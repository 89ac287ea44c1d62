"""A scored network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

from ..arrays import Floats
from ..problem.instance import Instance
from ..problem.model import Model
from ..problem.network import Line, Network, whole_buses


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

    @property
    def feasible(self) -> bool:
        """Whether it keeps every rule."""
        return not self.violations

    @property
    def fleet(self) -> int:
        """Buses on the lines that a plan may change."""
        return self._instance.fleet(self.network, self.model)

    @property
    def vehicle_hours(self) -> float:
        """Of all bus lines, fixed ones too."""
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
        headways = [60 / (line.buses_per_hour or inf) for line in self.network.changeable] or [0.0]
        measures = "passenger_cost mean_cost in_vehicle waiting walking transfer_penalty d0 d1 d2 dun on_foot"
        operations = "overload fleet vehicle_hours route_minutes feasible riders"
        return {
            **{name: getattr(self, name) for name in f"{measures} {operations}".split()},
            "fixed_vehicle_hours": sum(
                line.vehicle_hours(self.model) for line in lines if line.fixed and line.mode == "bus"
            ),
            "mean_headway": sum(headways) / len(headways),
            "max_headway": max(headways),
            "violations": list(self.violations),
            "protections": dict(self._protected),
            "lines": [
                {
                    "name": line.name,
                    "mode": line.mode,
                    "fixed": line.fixed,
                    "unchanged": line.timetabled,
                    "nodes": [self._instance.node_ids[node] for node in line.route],
                    **self._course(line),
                    "frequency": line.buses_per_hour,
                    "headway": 60 / (line.buses_per_hour or inf),
                    "buses": self._buses(line),
                    "cycle_minutes": line.cycle_minutes(self.model),
                    "peak_load": max(float(hops.max(initial=0)) for hops in loads),
                }
                for line, loads in zip(lines, self.loads, strict=True)
            ],
        }

    def _course(self, line: Line) -> dict[str, Any]:
        """Only what sets a designed line apart from one that runs its nodes both ways, at the links' times."""
        back = None if line.from_feed else line.way_back
        course: dict[str, Any] = {} if back is None else {"back": [self._instance.node_ids[node] for node in back]}
        return course | ({"based_on": line.based_on} if line.based_on else {})

    def _buses(self, line: Line) -> float:
        """A line that keeps its timetable shares buses, so it has a fraction of them."""
        if line.fixed:
            return 0
        return (
            round(line.shared_hours(self.model), 2) if line.timetabled else whole_buses(line.vehicle_hours(self.model))
        )

    def __repr__(self) -> str:
        return f"<Evaluation: cost {self.passenger_cost:,.0f}, {self.fleet} buses, {len(self.violations)} violations>"
