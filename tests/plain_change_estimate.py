"""The plain twin of a price under `strategies`: one destination at a time, from given labels and
flows.
"""

from collections import defaultdict
from itertools import accumulate
from math import inf

from gtfs_utndp.problem.network import ALIGHT, BOARD, BOTH
from gtfs_utndp.riders.assignment.change_estimate import estimator as constants


def boardings(line, model, alighting):
    """(node, cost on board, buses an hour), from the end of each pattern back.

    `alighting` is asked as it goes.
    """
    for pattern in line.patterns:
        clock = [0, *accumulate(pattern.hop_minutes)]
        onward = inf
        for node, minutes, access in reversed(
            list(zip(pattern.nodes, clock, pattern.access or [BOTH] * len(clock), strict=True))
        ):
            cost = onward - minutes + model.transfer_minutes
            if access & ALIGHT:
                onward = min(onward, minutes + alighting(node))
            if access & BOARD and cost < inf:
                yield node, cost, line.buses_per_hour * pattern.share


def estimate_change(instance, model, lines, old, new, labels, alightings):
    """Of putting `new` in the place of `old`.

    `labels` and `alightings` are by node and destination.
    """
    return sum(
        _price_to(
            instance,
            model,
            lines,
            old,
            new,
            destination,
            labels[:, destination],
            alightings[:, destination],
        )
        for destination in range(instance.size)
        if instance.trips_per_hour[:, destination].any()
    )


def _price_to(instance, model, lines, old, new, destination, labels, alightings):
    ceiling = model.unserved_minutes + 1
    walks = defaultdict(list)
    for (start, end), minutes in instance.walk_minutes.items():
        walks[start].append((end, model.walk_weight * minutes))
    fallback = defaultdict(lambda: ceiling, {destination: 0.0, **dict(walks[destination])})

    def sort(kept):
        chosen = defaultdict(list)
        spare = defaultdict(list)
        for node, cost, frequency in (
            one for line in kept for one in boardings(line, model, labels.__getitem__)
        ):
            if cost < labels[node] + constants.SPARE_MINUTES:
                (chosen if cost < labels[node] else spare)[node].append((cost, frequency))
        return chosen, spare

    def waiting(node):
        sets = [own for own in (chosen[node], chosen[node] + spare[node]) if own]
        means = (
            (30 * model.wait_weight + sum(c * f for c, f in own)) / sum(f for _, f in own)
            for own in sets
        )
        return min([ceiling, *means])

    def best(node):
        return min(
            fallback[node], waiting(node), *(walk + waiting(end) for end, walk in walks[node])
        )

    chosen, spare = sort(lines)
    fallback.update(
        {node: labels[node] for node in range(instance.size) if labels[node] + 1 < best(node)}
    )
    before = [min(best(node), model.unserved_minutes) for node in range(instance.size)]
    chosen, spare = sort([line for line in lines if line is not old])
    for node, cost, frequency in boardings(new, model, best):
        if cost < waiting(node):
            chosen[node].append((cost, frequency))
    rise = 0.0
    for node, was in enumerate(before):
        more = min(best(node), model.unserved_minutes) - was
        starting = instance.trips_per_hour[node, destination]
        gaining = constants.GAIN_WEIGHT * (starting + alightings[node])
        rise += more * (
            gaining if more < 0 else starting + constants.CHANGING_LOSS_WEIGHT * alightings[node]
        )
    return rise
