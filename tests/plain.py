"""Plain Python twins of the kernels, written from the models' definitions and not for speed.

Each scorer returns the passenger cost, the unserved trips, and the load on each hop of each
pattern.
"""

import heapq
from collections import defaultdict
from itertools import combinations
from math import inf

from gtfs_utndp.problem.network import ALIGHT, BOARD, BOTH
from plain_door_to_door import door_to_door

TIE = 1e-9


def services(network):
    """(line number, pattern, buses an hour), in the order of a table's rows."""
    return [
        (n, p, line.buses_per_hour * p.share)
        for n, line in enumerate(network.lines)
        for p in line.patterns
    ]


def pairs(instance):
    rows = instance.trips_per_hour.tolist()
    return [(o, d, trips) for o, row in enumerate(rows) for d, trips in enumerate(row) if trips]


def rides(pattern):
    """By origin, then destination: the quickest ride's minutes, first and last stop visit."""
    access = pattern.access or [BOTH] * len(pattern.nodes)
    best = defaultdict(dict)
    for board, alight in combinations(range(len(pattern.nodes)), 2):
        origin = pattern.nodes[board]
        destination = pattern.nodes[alight]
        if access[board] & BOARD and access[alight] & ALIGHT and origin != destination:
            ride = sum(pattern.hop_minutes[board:alight]), board, alight
            best[origin][destination] = min(ride, best[origin].get(destination, ride))
    return best


def baaj(instance, network, model):
    rows = services(network)
    ride = [rides(pattern) for _, pattern, _ in rows]
    frequency = [f for _, _, f in rows]
    loads = [[0.0] * len(pattern.hop_minutes) for _, pattern, _ in rows]

    def first_line(row):
        patterns = network.lines[rows[row][0]].patterns
        return (
            ("line", rows[row][0])
            if len(patterns) == 2 and patterns[0].share == patterns[1].share
            else row
        )

    def carry(row, origin, destination, trips):
        minutes, board, alight = ride[row][origin][destination]
        for hop in range(board, alight):
            loads[row][hop] += trips
        return trips * minutes

    cost = unserved = 0.0
    for origin, destination, trips in pairs(instance):
        direct = {
            row: ride[row][origin][destination][0]
            for row in range(len(rows))
            if destination in ride[row][origin]
        }
        if direct:
            kept = [
                row
                for row, minutes in direct.items()
                if minutes <= 1.5 * min(direct.values()) + TIE
            ]
            total = sum(frequency[row] for row in kept)
            cost += trips * 30 / total + sum(
                carry(row, origin, destination, trips * frequency[row] / total) for row in kept
            )
            continue
        paths = {
            (row, node, second): minutes
            + ride[second][node][destination][0]
            + 30 / frequency[row]
            + 30 / frequency[second]
            + model.transfer_minutes
            for row in range(len(rows))
            for node, (minutes, _, _) in ride[row][origin].items()
            for second in range(len(rows))
            if destination in ride[second][node]
        }
        if not paths:
            cost = cost + trips * model.unserved_minutes
            unserved = unserved + trips
            continue
        by_line = defaultdict(list)
        limit = 1.1 * min(paths.values()) + TIE
        for path, minutes in paths.items():
            if minutes <= limit:
                by_line[first_line(path[0])].append(path)
        total = sum(frequency[own[0][0]] for own in by_line.values())
        for own in by_line.values():
            for row, node, second in own:
                share = trips * frequency[row] / total / len(own)
                cost += carry(row, origin, node, share) + carry(second, node, destination, share)
                cost += share * (30 / total + 30 / frequency[second] + model.transfer_minutes)
    return cost, unserved, loads


def shortest(instance, network, model):
    """Equal paths load differently, so this one gives no loads."""
    legs = defaultdict(dict)
    for line in network.lines:
        for pattern in line.patterns:
            for origin, onward in rides(pattern).items():
                for destination, (minutes, _, _) in onward.items():
                    legs[origin][destination] = min(minutes, legs[origin].get(destination, inf))
    reached = []
    for origin in range(instance.size):
        done = {}
        heap = [(-model.transfer_minutes, origin)]
        while heap:
            minutes, node = heapq.heappop(heap)
            if node not in done:
                done[node] = minutes
                for onward, ride in legs[node].items():
                    heapq.heappush(heap, (minutes + model.transfer_minutes + ride, onward))
        reached.append(done)
    cost = sum(trips * reached[o].get(d, model.unserved_minutes) for o, d, trips in pairs(instance))
    return cost, sum(trips for o, d, trips in pairs(instance) if d not in reached[o]), None


def strategy_graph(instance, network, model):
    """Edges (tail, head, minutes, buses an hour, (row, hop) or None).

    A call's vertex is on board, on arrival.
    """
    edges = [
        (a, b, model.walk_weight * minutes, inf, None)
        for (a, b), minutes in instance.walk_minutes.items()
    ]
    vertex = instance.size
    for row, (_, pattern, frequency) in enumerate(services(network)):
        access = pattern.access or [BOTH] * len(pattern.nodes)
        for hop, minutes in enumerate(pattern.hop_minutes):
            if access[hop] & BOARD:
                edges.append(
                    (
                        pattern.nodes[hop],
                        vertex,
                        model.transfer_minutes + minutes,
                        frequency,
                        (row, hop),
                    )
                )
            if hop:
                edges.append((vertex - 1, vertex, minutes, inf, (row, hop)))
            if access[hop + 1] & ALIGHT:
                edges.append((vertex, pattern.nodes[hop + 1], 0.0, inf, None))
            vertex += 1
    return edges, vertex


def strategies(instance, network, model):
    """Spiess and Florian's label-setting search, one destination at a time."""
    edges, vertices = strategy_graph(instance, network, model)
    into = defaultdict(list)
    for index, edge in enumerate(edges):
        into[edge[1]].append(index)
    loads = [[0.0] * len(pattern.hop_minutes) for _, pattern, _ in services(network)]
    cost = unserved = 0.0
    for destination, trips_from in enumerate(instance.trips_per_hour.T.tolist()):
        label = [inf] * vertices
        rate = [0.0] * vertices
        chosen = []
        seen = set()
        label[destination] = 0.0
        heap = sorted((edges[index][2], index) for index in into[destination])
        while heap:
            value, index = heapq.heappop(heap)
            tail, _, _, frequency, _ = edges[index]
            if index in seen or value >= label[tail]:
                continue
            seen.add(index)
            if frequency == inf:
                label[tail] = value
            else:
                weighted = label[tail] * rate[tail] if rate[tail] else 30 * model.wait_weight
                label[tail] = (weighted + frequency * value) / (rate[tail] + frequency)
            rate[tail] += frequency
            chosen.append(index)
            for other in into[tail]:
                heapq.heappush(heap, (label[tail] + edges[other][2], other))
        volume = [0.0] * vertices
        for origin, trips in enumerate(trips_from):
            cost += trips * min(label[origin], model.unserved_minutes)
            unserved += trips * (label[origin] > model.unserved_minutes)
            volume[origin] = trips * (label[origin] <= model.unserved_minutes)
        for tail, head, _, frequency, hop in (edges[index] for index in reversed(chosen)):
            flow = volume[tail] * (1.0 if frequency == inf else frequency / rate[tail])
            volume[head] += flow
            if hop:
                loads[hop[0]][hop[1]] += flow
    return cost, unserved, loads


SCORERS = {
    "baaj": baaj,
    "shortest": shortest,
    "strategies": strategies,
    "door-to-door": door_to_door,
}


def max_load(instance, network, model):
    """The network at the max-load rule's frequencies."""
    frequencies = [10.0] * len(network.lines)
    for _ in range(200):
        current = network.at(frequencies)
        needed = [1.0] * len(frequencies)
        for (line, pattern, _), loads in zip(
            services(current), baaj(instance, current, model)[2], strict=True
        ):
            needed[line] = max(needed[line], max(loads) / model.bus_capacity / pattern.share)
        settled = all(
            abs(new - old) <= 1e-6 * old for new, old in zip(needed, frequencies, strict=True)
        )
        frequencies = needed
        if settled:
            break
    return network.at(frequencies)


def missing_buses(network, loads, model):
    """Buses' worth of places that each pattern lacks on its busiest hop, over its whole run."""
    return sum(
        max(0, max(hops) / model.bus_capacity - frequency) * sum(pattern.hop_minutes) / 60
        for (_, pattern, frequency), hops in zip(services(network), loads, strict=True)
    )


def confirm(instance, scored):
    """Raise unless a delivered network keeps the rules, and the plain scorer agrees on its cost and
    capacity.
    """
    cost, unserved, loads = SCORERS[scored.model.name](instance, scored.network, scored.model)
    assert scored.feasible, scored.violations
    assert abs(cost - scored.passenger_cost) <= 1e-5 * cost, (cost, scored.passenger_cost)
    if not instance.is_city and instance.today is None:
        assert unserved == 0
        for (_, _, frequency), hops in zip(services(scored.network), loads or [], strict=False):
            assert max(hops) <= scored.model.bus_capacity * frequency * (1 + 2e-5)
