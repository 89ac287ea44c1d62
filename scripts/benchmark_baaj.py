"""Mandl and Rivera under `baaj`, and Mandl's published sets under the same frequency search."""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import repeat
from math import inf
from statistics import median

from gtfs_utndp import (
    InfeasibleError,
    MaxIterations,
    MaxRuntime,
    Model,
    Network,
    Rules,
    evaluate,
    solve,
)
from harness import benchmark, checked, published_sets, row

# isort: split
from plain import confirm

FLEETS = (65, 75, 85, 95)
BUS_TYPES = (("minibus", 20, 0.7), ("standard", 50, 1), ("articulated", 90, 1.3))
# Published sets were made under many limits on lines and nodes, and none is ruled out for that.
ANY_SIZE = Rules(lines=(1, 99), nodes=(2, 15))


def mandl(options: argparse.Namespace) -> None:
    instance = benchmark("mandl")
    row("Lines", *(f"{fleet} buses: median (best, worst)" for fleet in options.fleets))
    for lines in options.lines:
        cells = []
        for fleet in options.fleets:
            costs = [inf] * options.seeds
            for seed in range(options.seeds):
                with suppress(InfeasibleError):
                    stop = MaxRuntime(options.seconds or 15)
                    costs[seed] = checked(
                        instance, Rules(lines=lines, fleet=fleet), stop=stop, seed=seed + 1
                    ).best.passenger_cost
            cells.append(f"{median(costs):,.0f} ({min(costs):,.0f}, {max(costs):,.0f})")
        row(lines, *cells)


def rivera(options: argparse.Namespace) -> None:
    for fleet in (86, 126):
        result = checked(
            benchmark("rivera"), Rules(fleet=fleet), stop=MaxRuntime(options.seconds or 60)
        )
        row(
            fleet,
            f"{result.best.passenger_cost:,.0f}",
            f"{len(result.best.network.lines)} lines",
            f"{result.seconds:.2f} s",
        )


def mixed(options: argparse.Namespace) -> None:
    """One size of bus against three, at one cost and with crowding priced alike.

    Each is the best of its seeds.
    """
    row(
        "Instance",
        "Cost, in standard buses",
        "Standard alone",
        "Mixed",
        "Change",
        "Buses of the mixed fleet",
    )
    for name, lines, fleets in (("mandl", 8, (65, 95)), ("rivera", 12, (20, 40))):
        for fleet in fleets:
            best = []
            for types in (BUS_TYPES[1:2], BUS_TYPES):
                model = Model.default(benchmark(name), bus_types=types)
                stop = MaxRuntime(options.seconds or 10)
                runs = (
                    solve(
                        benchmark(name),
                        Rules(lines=lines, fleet=fleet),
                        model=model,
                        stop=stop,
                        seed=seed + 1,
                    ).best
                    for seed in range(options.seeds)
                )
                best.append(min(runs, key=lambda one: one.passenger_cost))
            alone, both = (one.passenger_cost for one in best)
            row(
                name,
                fleet,
                f"{alone:,.0f}",
                f"{both:,.0f}",
                f"{both / alone - 1:+.1%}",
                best[1].to_dict()["buses_by_type"],
            )


def retimed(title: str, network: Network, fleet: int) -> tuple[float, str]:
    """The set's least cost with whole buses and within capacity, by the search of `--max-changes
    0`.
    """
    instance = benchmark("mandl")
    # With room for everyone today, the search may overload no bus.
    given = replace(instance, today=network.at([1000.0] * len(network.lines)))
    try:
        rules = replace(ANY_SIZE, lines=len(network.lines), fleet=fleet, max_changes=0)
        best = solve(given, rules, stop=MaxIterations(4000), workers=1).best
    except InfeasibleError:
        return inf, title
    confirm(instance, best)
    return best.passenger_cost, title


def published(options: argparse.Namespace) -> None:
    instance = benchmark("mandl")
    sets = published_sets()
    scored = {title: evaluate(instance, network, ANY_SIZE) for title, network in sets.items()}
    legal = {title: point for title, point in scored.items() if point.feasible}
    print(f"{len(legal)} of {len(sets)} sets keep the rules.")
    row("Buses", "Best at max load", "Set", "Best with our frequencies", "Set")
    with ProcessPoolExecutor() as pool:
        for fleet in options.fleets:
            fitting = {
                title: point for title, point in legal.items() if point.vehicle_hours <= fleet
            }
            loaded = min(
                ((point.passenger_cost, title) for title, point in fitting.items()),
                default=(inf, ""),
            )
            ours = min(pool.map(retimed, legal, (sets[title] for title in legal), repeat(fleet)))
            row(fleet, f"{loaded[0]:,.0f}", loaded[1], f"{ours[0]:,.0f}", ours[1])


if __name__ == "__main__":
    parts = {"mandl": mandl, "rivera": rivera, "published": published, "mixed": mixed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--lines", type=int, nargs="+", default=(4, 6, 7, 8, 12))
    parser.add_argument("--fleets", type=int, nargs="+", default=FLEETS)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
