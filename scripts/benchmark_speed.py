"""Each kernel beside its peer, in one run on one thread; and two workers beside one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.csgraph import floyd_warshall

from benchmark_cities import CITIES
from gtfs_utndp import Instance, MaxIterations, MaxRuntime, Model, Network, Rules, solve
from gtfs_utndp.adapters import build_city
from gtfs_utndp.riders.assignment import interface
from gtfs_utndp.riders.assignment.pattern_table import make_table
from harness import benchmark, row, seconds_each

# isort: split
import plain
from peer import Peer


def scoring(
    instance: Instance, network: Network, model: Model, *, with_loads: bool
) -> Callable[[], object]:
    """From nothing: every row is marked as changed before each score."""
    table = make_table(network.lines)
    work = interface.prepare(instance, model, table)

    def score() -> object:
        table.stale.fill(True)
        return interface.assign(work, table, with_loads, model.bus_capacity)

    return score


def compare(title: str, ours: float, theirs: float) -> None:
    row(title, f"{ours * 1e3:.3f} ms", f"{theirs * 1e3:.1f} ms", f"{theirs / ours:.0f}×")


def main() -> None:
    for name, rules in (("mandl", Rules(lines=6, fleet=95)), ("rivera", Rules(fleet=86))):
        instance = benchmark(name)
        network = solve(instance, rules, stop=MaxIterations(10_000), workers=1).best.network
        ours = seconds_each(scoring(instance, network, Model(), with_loads=True))
        compare(
            f"baaj with loads, {name}, against the plain twin",
            ours,
            seconds_each(partial(plain.baaj, instance, network, Model())),
        )

    mumford = benchmark("mumford3")
    one, two = (
        solve(mumford, model="shortest", stop=MaxRuntime(10), workers=workers) for workers in (1, 2)
    )
    legs = np.full((mumford.size,) * 2, np.inf)
    for pattern in (pattern for line in one.best.network.lines for pattern in line.patterns):
        for origin, onward in plain.rides(pattern).items():
            for destination, (minutes, _, _) in onward.items():
                legs[origin, destination] = min(legs[origin, destination], minutes + 5)
    compare(
        "shortest, a candidate of a whole search, against floyd_warshall",
        one.seconds / one.candidates,
        seconds_each(partial(floyd_warshall, legs)),
    )
    row(
        "candidates with two workers and with one",
        f"{two.candidates:,}",
        f"{one.candidates:,}",
        f"{two.candidates / one.candidates:.2f}×",
    )

    kentucky = build_city(**CITIES["northern_kentucky"]()).instance
    for name, instance, network in (
        ("mumford3", mumford, one.best.network.at([10.0] * 60)),
        ("Northern Kentucky", kentucky, kentucky.today),
    ):
        model = Model.default(instance, name="strategies")
        theirs = seconds_each(Peer(instance, network, model).assign, 4)
        for with_loads in (True, False):
            ours = seconds_each(scoring(instance, network, model, with_loads=with_loads))
            compare(
                f"strategies {'with' if with_loads else 'without'} loads, {name}, against "
                "AequilibraE",
                ours,
                theirs,
            )
    for name, instance in (
        ("Northern Kentucky", kentucky),
        ("Singapore", build_city(**CITIES["singapore"]()).instance),
    ):
        for with_loads in (True, False):
            ours, between_nodes = (
                seconds_each(
                    scoring(
                        instance,
                        instance.today,
                        Model.default(instance, name=model),
                        with_loads=with_loads,
                    )
                )
                for model in ("door-to-door", "strategies")
            )
            title = (
                f"door-to-door {'with' if with_loads else 'without'} loads, {name}, against "
                "strategies"
            )
            row(
                title,
                f"{ours * 1e3:.1f} ms",
                f"{between_nodes * 1e3:.1f} ms",
                f"{ours / between_nodes:.2f} of its time",
            )


if __name__ == "__main__":
    main()
