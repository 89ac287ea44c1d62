"""The plain twin of the door-to-door model: one label-setting search for each destination, on an
explicit graph.

A vertex is ("wait", node), ("off", node), ("on", row, call), ("through", row, call) or ("home",
place).
"""

import heapq
from collections import defaultdict
from math import inf

from gtfs_utndp.problem.network import ALIGHT, BOARD, BOTH
from gtfs_utndp.riders.assignment.door_to_door import labels as constants


def rows_of(network):
    return [
        (line, index, pattern)
        for line in network.lines
        for index, pattern in enumerate(line.patterns)
    ]


def edges_of(instance, network, model):
    """(tail, head, minutes, buses an hour, (row, hop) or None).

    A call's vertex is on board, on arrival.
    """
    edges = [(("off", node), ("wait", node), 0.0, inf, None) for node in range(instance.size)]
    for (start, end), minutes in instance.walk_minutes.items():
        if minutes <= 10:
            edges.append((("off", start), ("wait", end), model.walk_weight * minutes, inf, None))
    for place, walks in enumerate(instance.places.access_minutes.tolist()):
        edges += [
            (("off", n), ("home", place), model.walk_weight * m, inf, None)
            for n, m in enumerate(walks)
            if m < inf
        ]
    rows = rows_of(network)
    for row, (line, _, pattern) in enumerate(rows):
        access = pattern.access or [BOTH] * len(pattern.nodes)
        for call, node in enumerate(pattern.nodes):
            for kind in ("on", "through"):
                if access[call] & ALIGHT:
                    edges.append(((kind, row, call), ("off", node), 0.0, inf, None))
                if call < len(pattern.hop_minutes):
                    edges.append(
                        (
                            (kind, row, call),
                            (kind, row, call + 1),
                            pattern.hop_minutes[call],
                            inf,
                            (row, call),
                        )
                    )
            if call < len(pattern.hop_minutes) and access[call] & BOARD:
                minutes = model.transfer_minutes + pattern.hop_minutes[call]
                frequency = line.buses_per_hour * pattern.share
                edges.append(
                    (("wait", node), ("on", row, call + 1), minutes, frequency, (row, call))
                )
        for after, (other, index, _) in enumerate(rows if pattern.runs_on else ()):
            shared = (
                after == row or network.interlined or (line.is_unchanged and other.is_unchanged)
            )
            if (other.name, index) == pattern.runs_on[:2] and shared:
                edges.append(
                    (
                        ("on", row, len(pattern.nodes) - 1),
                        ("through", after, 0),
                        pattern.runs_on[2],
                        inf,
                        None,
                    )
                )
    return edges


def search(edges, into, destination, wait):
    """Spiess and Florian's labels, each vertex's summed frequency, and the chosen edges."""
    label = defaultdict(lambda: inf, {destination: 0.0})
    rate = defaultdict(float)
    chosen = []
    seen = set()
    heap = sorted((edges[index][2], index) for index in into[destination])
    while heap:
        value, index = heapq.heappop(heap)
        tail, _, _, frequency, _ = edges[index]
        if index in seen or value >= label[tail]:
            continue
        seen.add(index)
        weighted = label[tail] * rate[tail] if rate[tail] else wait
        label[tail] = (
            value if frequency == inf else (weighted + frequency * value) / (rate[tail] + frequency)
        )
        rate[tail] += frequency
        chosen.append(index)
        for other in into[tail]:
            heapq.heappush(heap, (label[tail] + edges[other][2], other))
    return label, rate, chosen


def timed_choice(boardings, label, model):
    """The cost, and the edges taken, for a rider who times the trip."""
    cost = inf
    taken = []
    for edge in sorted(boardings, key=lambda edge: edge[2] + label[edge[1]]):
        if edge[2] + label[edge[1]] < cost:
            taken.append(edge)
            rides = sum(one[3] * (one[2] + label[one[1]]) for one in taken)
            cost = (60 * constants.TIMED_HEADWAY_SHARE * model.wait_weight + rides) / sum(
                one[3] for one in taken
            )
    return cost + constants.TIMING_MINUTES * model.wait_weight, taken


def levelled(cost, hopeless):
    knee = constants.KNEE_SHARE * hopeless
    if cost <= knee or knee == hopeless:
        return min(cost, hopeless)
    return knee + (hopeless - knee) / 3 * (1 - (max(hopeless - cost, 0) / (hopeless - knee)) ** 3)


def door_to_door(instance, network, model):
    places = instance.places
    edges = edges_of(instance, network, model)
    into = defaultdict(list)
    boardings = defaultdict(list)
    for index, edge in enumerate(edges):
        into[edge[1]].append(index)
        if edge[3] < inf:
            boardings[edge[0][1]].append(edge)
    access = [
        [(node, m) for node, m in enumerate(walks) if m < inf]
        for walks in places.access_minutes.tolist()
    ]
    loads = [[0.0] * len(pattern.hop_minutes) for *_, pattern in rows_of(network)]
    cost = 0.0
    unserved = 0.0
    for destination, trips_from in enumerate(places.trips_per_hour.T.tolist()):
        label, rate, chosen = search(edges, into, ("home", destination), 30 * model.wait_weight)
        timed = [timed_choice(boardings[node], label, model) for node in range(instance.size)]
        volume = defaultdict(float)
        for origin, trips in enumerate(trips_from):
            options = [
                (model.walk_weight * m + min(label["wait", n], timed[n][0]), n)
                for n, m in access[origin]
            ]
            least, node = min(
                [(model.walk_weight * places.walk_minutes[origin, destination], -1), *options]
            )
            cost += trips * levelled(least, model.unserved_minutes)
            if least > model.unserved_minutes:
                unserved += trips
            elif node >= 0 and label["wait", node] <= timed[node][0]:
                volume["wait", node] += trips
            elif node >= 0:
                for _, head, _, frequency, (row, hop) in timed[node][1]:
                    flow = trips * frequency / sum(edge[3] for edge in timed[node][1])
                    volume[head] += flow
                    loads[row][hop] += flow
        for tail, head, _, frequency, hop in (edges[index] for index in reversed(chosen)):
            flow = volume[tail] * (1.0 if frequency == inf else frequency / rate[tail])
            volume[head] += flow
            if hop:
                loads[hop[0]][hop[1]] += flow
    return cost, unserved, loads
