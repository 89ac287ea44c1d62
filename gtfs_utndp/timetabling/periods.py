"""A day's instance and lines, as they are in one period."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Flags, Ints
from ..errors import InputError
from ..problem.day import PeriodToday, Trips, today_during
from ..problem.instance import Instance
from ..problem.network import Line, Network, Pattern, Service
from .pulses import Pulses, find_pulses
from .running_times import RunningTimes
from .special_trips import special_trips

# Stored matrices are rounded, so the periods' mean differs a little from the day's.
DEMAND_TOLERANCE_SHARE = 1e-3


class Periods:
    """An instance for each period of a day.

    Each follows any edit to the day's links, and any scaling of its demand.
    """

    def __init__(self, instance: Instance) -> None:
        assert instance.day is not None
        self.instance = instance
        self.day = instance.day
        periods = self.day.periods
        hours = self.day.counted_hours
        day_trips = sum(one.trips_per_hour * own for one, own in zip(periods, hours, strict=True))
        mean = day_trips * (1 - np.eye(instance.size)) / hours.sum()
        self.scale = instance.total_trips / float(mean.sum() or 1.0)
        if (
            np.abs(self.scale * mean - instance.trips_per_hour).sum()
            > DEMAND_TOLERANCE_SHARE * instance.total_trips
        ):
            raise InputError(
                f"{instance.name} is a whole day, so its demand can be scaled, but not replaced."
            )
        self.reference_stops: dict[str, Any] = {}
        """By today's line. `reference_stops_of` fills it as they are needed."""
        self._special_trips: dict[str, Flags] = {}
        self.today = [self._today_during(number) for number in range(len(periods))]
        self.instances = [self._during(number) for number in range(len(periods))]
        self.lines_today = [{line.name: line for line in one.lines_today} for one in self.instances]
        bus_hours = [
            sum((line.buses_per_hour or 0) * line.one_way_minutes for line in one.changeable_today)
            for one in self.instances
        ]
        self.main = int(np.argmax(bus_hours * hours))
        """The period with the most service."""

    @cached_property
    def running_times(self) -> RunningTimes:
        return RunningTimes(self.day)

    @cached_property
    def pulses(self) -> Pulses:
        """Today's timed transfers."""
        return Pulses(self.day, find_pulses(self.day))

    def special_trips(self, name: str) -> Flags:
        """Flag those of a line's trips today that go where its usual trips do not."""
        if name not in self._special_trips:
            self._special_trips[name] = special_trips(self.day, self.day.trips_today[name])
        return self._special_trips[name]

    def __len__(self) -> int:
        return len(self.instances)

    def _today_during(self, number: int) -> PeriodToday:
        lines = self.instance.lines_today
        links = self.instance.link_minutes
        if not self.day.is_window:
            return today_during(
                lines, self.day.trips_today, links, number, self.day.periods[number].hours
            )
        return PeriodToday(
            lines={line.name: replace(line, services=()) for line in lines},
            patterns={line.name: list(range(len(line.patterns))) for line in lines},
            link_ratios=dict.fromkeys(links, 1.0),
        )

    def _during(self, number: int) -> Instance:
        """Make the instance of one period."""
        whole = self.instance
        period = self.day.periods[number]
        today = self.today[number]
        return replace(
            whole,
            day=None,
            window_day=None,
            guards_stops_and_spans=False,
            link_minutes={
                hop: minutes * today.link_ratios[hop] for hop, minutes in whole.link_minutes.items()
            },
            today=Network(tuple(today.lines.values()), "today", interlined=True),
            trips_per_hour=self.scale * period.trips_per_hour,
            places=whole.places
            and replace(
                whole.places,
                trips_per_hour=self.scale * period.place_trips_per_hour,
                market=None if period.market is None else self.scale * period.market,
                node_trips=None,
            ),
            catchments=whole.catchments
            and replace(whole.catchments, counted_boardings=period.counted_boardings),
        )

    def for_routes(self) -> Instance:
        """Make the instance that sets the limits on a line's shape.

        It has the main period's service, and the whole day's demand.
        """
        whole = self.instance
        running = self.lines_today[self.main]

        def at_main_frequency(line: Line) -> Line:
            in_period = running[line.name]
            departures = sum(pattern.share for pattern in in_period.patterns) * (
                in_period.buses_per_hour or 0
            )
            return replace(
                line,
                services=(),
                buses_per_hour=departures / sum(one.share for one in line.patterns),
            )

        lines = tuple(at_main_frequency(line) for line in whole.lines_today if line.name in running)
        return replace(
            whole,
            day=None,
            today=Network(lines, "today", interlined=True),
            trips_per_hour=whole.trips_per_hour
            * self.instances[self.main].total_trips
            / (whole.total_trips or 1.0),
            catchments=self.instances[self.main].catchments,
        )

    def patterns_of(self, line: Line, number: int) -> list[int]:
        """List the indexes of the patterns that a line runs in a period.

        Outside today's span, its main one each way.
        """
        if line.lists_trips:
            return list(line.listed_during([self.day.periods[number].window])[0])
        if not line.on_todays_streets:
            return list(range(len(line.patterns)))
        if line.name in self.lines_today[number]:
            return self.today[number].patterns[line.name]
        ranked = sorted(range(len(line.patterns)), key=lambda index: line.patterns[index].share)
        return sorted({line.patterns[index].direction: index for index in ranked}.values())

    def timed(self, line: Line, number: int) -> Line:
        """Give a line a period's patterns and running times.

        Unless its trips are listed, it gets as many departures each way.
        """
        patterns = {
            index: self._slowed(line, index, number) for index in self.patterns_of(line, number)
        }
        if line.lists_trips:
            shares, _ = line.listed_during([self.day.periods[number].window])
            listed = (
                replace(patterns[index], share=shares[index], runs_on=None) for index in shares
            )
            return line.changed(patterns=tuple(listed), services=())
        if line.on_todays_streets and line.name in self.lines_today[number]:
            return self.lines_today[number][line.name].changed().evened()
        return line.changed(patterns=tuple(patterns.values()), services=()).evened()

    def _slowed(self, line: Line, index: int, number: int) -> Pattern:
        """Give one of a line's patterns a period's running times."""
        today = self.today[number]
        if line.on_todays_streets and index in (indexes := today.patterns.get(line.name, ())):
            return self.lines_today[number][line.name].patterns[indexes.index(index)]
        pattern = line.patterns[index]
        hops = zip(pairwise(pattern.nodes), pattern.hop_minutes, strict=True)
        hop_minutes = tuple(minutes * today.link_ratios.get(hop, 1.0) for hop, minutes in hops)
        return replace(pattern, hop_minutes=hop_minutes, runs_on=None)

    def buses_per_hour(self, line: Line, number: int, service: Service | None) -> float:
        """Give a service's frequency.

        One that starts or ends within its period is spread over all of it.
        """
        if service is None:
            return 0.0
        if service.is_todays:
            return self.lines_today[number][line.name].buses_per_hour or 0.0
        if service.trips:
            period = self.day.periods[number]
            return line.listed_during([period.window])[1] / period.hours
        if service.directions[0].departures and not self.day.is_window:
            trips = sum(len(way.departures + way.kept_departures) for way in service.directions)
            return trips / len(service.directions) / float(self.day.hours[number])
        return service.buses_per_hour(self.day.hours[number])

    def line_during(self, line: Line, number: int, service: Service) -> Line:
        """Give a line as it runs in one period."""
        own = self.lines_today[number][line.name] if service.is_todays else self.timed(line, number)
        return replace(
            own, buses_per_hour=self.buses_per_hour(line, number, service), bus_type=line.bus_type
        )

    def network_during(self, network: Network, number: int) -> Network:
        """Give the lines that run in one period, as they run then."""
        lines = (
            self.line_during(line, number, own)
            for line in network.lines
            if (own := line.services[number])
        )
        return replace(network, lines=tuple(lines))

    def with_services(self, line: Line, services: tuple[Service | None, ...]) -> Line:
        """Give a line its services and their mean frequency.

        With today's trips all day, it is today's line again.
        """
        own = next((one for one in self.instance.lines_today if one.name == line.name), None)
        if own and line.on_todays_streets and services == own.services:
            return replace(own, bus_type=line.bus_type, locked=line.locked)
        rates = [
            self.buses_per_hour(line, number, service) for number, service in enumerate(services)
        ]
        mean = float(np.average(rates, weights=self.day.counted_hours))
        empty = 0.0 if line.on_todays_streets else line.empty_minutes
        return line.changed(services=services, buses_per_hour=mean, empty_minutes=empty)

    @cached_property
    def service_spans(self) -> list[tuple[int, int]]:
        """By period: today's first and last departure within the periods of its day.

        For one window, the whole of it.
        """
        if self.day.is_window:
            return [self.day.periods[0].window]
        trips = Trips.joined(list(self.day.trips_today.values()))
        days = (np.isin(trips.period, periods) for periods in self.day.periods_by_day)
        spans = [(int(trips.start[own].min()), int(trips.start[own].max())) for own in days]
        return [spans[day_number] for day_number in self.day.day_of_period]

    @cached_property
    def bus_departures(self) -> Ints:
        """When each of today's bus trips leaves, in order."""
        names = [line.name for line in self.instance.lines_today if line.mode == "bus"]
        return np.sort(np.concatenate([self.day.trips_today[name].start for name in names]))
