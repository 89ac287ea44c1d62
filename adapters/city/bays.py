"""The stops of a transfer centre at which a designed line may board."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gtfs_utndp.problem.day import TodaysTrips
from gtfs_utndp.problem.network import ALIGHT, BOTH
from gtfs_utndp.timetabling.pulses import transfer_centres


class Bays:
    """Where today's buses board at each transfer centre, and the stops at which they only arrive.

    A *bay* is a stop at which today's trips start. The other stops of a centre's nodes are outside
    it, such as those on the street that passes it.
    """

    def __init__(self, node_of_stop: Mapping[str, int], today: TodaysTrips) -> None:
        self.arrival_only = today.arrival_only_stop_ids
        timings = [today.timings[index] for index in set(today.timing[today.is_bus].tolist())]
        self.first_stops = {timing.stop_ids[0] for timing in timings}
        self.last_stops = {timing.stop_ids[-1] for timing in timings}
        bays = (
            one for centre in transfer_centres(today) for one in centre.stop_ids & self.first_stops
        )
        nodes = {node_of_stop[stop_id] for stop_id in bays if stop_id in node_of_stop}
        self.at_centres = {stop_id for stop_id, node in node_of_stop.items() if node in nodes}
        """All the stops of the transfer centres' nodes."""
        ending = {node_of_stop.get(stop_id) for stop_id in self.last_stops}
        # At a node where no trip ends today, a line may end at a bay.
        self.last_stops |= {one for one in self.first_stops if node_of_stop.get(one) not in ending}

    def is_wrong(self, stop_id: str, *, is_last: bool) -> bool:
        """Say whether a line should not make this its stop at the stop's node."""
        if is_last:
            return stop_id in self.at_centres and stop_id not in self.last_stops
        is_outside = stop_id in self.at_centres and stop_id not in self.first_stops
        return is_outside or stop_id in self.arrival_only

    def access_at(self, stop_ids: Sequence[str]) -> list[int]:
        """Give each stop's access: nobody boards where today's buses only arrive."""
        return [ALIGHT if stop_id in self.arrival_only else BOTH for stop_id in stop_ids]

    def are_missed_by(self, stop_ids: Sequence[str]) -> bool:
        """Say whether a pattern starts or ends at a wrong stop."""
        return self.is_wrong(stop_ids[0], is_last=False) or self.is_wrong(
            stop_ids[-1], is_last=True
        )
