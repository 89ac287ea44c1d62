"""Mandl and Rivera under `baaj`, and the published sets of Mandl under the same frequency search."""

from __future__ import annotations

import argparse
from contextlib import suppress
from dataclasses import replace
from math import inf
from statistics import median

from gtfs_utndp import InfeasibleError, MaxIterations, MaxRuntime, Rules, evaluate, solve
from harness import benchmark, checked, published_sets, row

FLEETS = (65, 75, 85, 95)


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
        result = checked(benchmark("rivera"), Rules(fleet=fleet), stop=MaxRuntime(options.seconds or 60))
        row(
            fleet,
            f"{result.best.passenger_cost:,.0f}",
            f"{len(result.best.network.lines)} lines",
            f"{result.seconds:.2f} s",
        )


def published(options: argparse.Namespace) -> None:
    """Only sets that keep the rules on routes, and have at most 12 lines."""
    instance, best = benchmark("mandl"), dict.fromkeys(options.fleets, (inf, ""))
    for title, network in published_sets().items():
        scored = evaluate(instance, network, Rules(lines=(1, 12)))
        if any(not rule.startswith("capacity") for rule in scored.violations):
            continue
        # With room for everyone today, the search may overload no bus.
        given = replace(instance, today=network.at([1000.0] * len(network.lines)))
        for fleet in options.fleets:
            with suppress(InfeasibleError):
                rules = Rules(lines=len(network.lines), fleet=fleet, max_changes=0)
                cost = solve(given, rules, stop=MaxIterations(4000), workers=1).best.passenger_cost
                best[fleet] = min(best[fleet], (cost, title))
    for fleet, (cost, title) in best.items():
        row(fleet, f"{cost:,.0f}", title)


if __name__ == "__main__":
    parts = {"mandl": mandl, "rivera": rivera, "published": published}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--lines", type=int, nargs="+", default=(4, 6, 7, 8, 12))
    parser.add_argument("--fleets", type=int, nargs="+", default=FLEETS)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
