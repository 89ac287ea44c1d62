"""Section 5 of Buba and Lee (2019) again, and `hybrid` with and without its DE-PSO stage."""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from statistics import mean
from typing import Any

import matplotlib.pyplot as plt
from scipy.stats import ttest_ind

from gtfs_utndp import MaxRuntime, Rules, evaluate
from harness import ROOT, benchmark, checked, published_sets, row

LINES = (4, 6, 7, 8, 12)
Point = dict[str, Any]


def front(name: str, rules: Rules, algorithm: str, seed: int, seconds: float | None = None) -> list[Point]:
    stop = MaxRuntime(seconds) if seconds else None
    return [
        point.to_dict()
        for point in checked(benchmark(name), rules, algorithm=algorithm, seed=seed, workers=1, stop=stop).front
    ]


def contest(
    pool: ProcessPoolExecutor, algorithms: tuple[str, str], runs: int, fleet: int | None, seconds: float | None
) -> list[Point]:
    """Print each algorithm's mean best cost and mean least fleet, with Welch's p. Return the first one's points."""
    row(
        "Lines",
        *(f"{name} cost" for name in algorithms),
        "p",
        *(f"{name} fleet" for name in algorithms),
        "p",
        f"{algorithms[0]} best cost",
    )
    points = []
    for lines in LINES:
        rules = Rules(lines=lines, fleet=fleet)
        jobs = [
            [pool.submit(front, "mandl", rules, name, seed + 1, seconds) for seed in range(runs)] for name in algorithms
        ]
        fronts = [[job.result() for job in own] for own in jobs]
        cells = []
        for key, digits in (("passenger_cost", 0), ("fleet", 1)):
            bests = [[min(point[key] for point in found) for found in own] for own in fronts]
            varies = any(len(set(own)) > 1 for own in bests)
            cells += [
                *(f"{mean(own):,.{digits}f}" for own in bests),
                f"{ttest_ind(*bests, equal_var=False).pvalue:.2f}" if varies else "–",
            ]
        row(lines, *cells, f"{min(found[-1]['passenger_cost'] for found in fronts[0]):,.0f}")
        points += [point for found in fronts[0] for point in found]
    return points


def scatter(ax: Any, points: list[Point], style: str, label: str) -> None:
    ax.plot(
        [point["fleet"] for point in points],
        [point["passenger_cost"] for point in points],
        style,
        label=label,
        markersize=4,
    )


def main(runs: int) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    published = {title: evaluate(benchmark("mandl"), network).to_dict() for title, network in published_sets().items()}
    legal = {title: point for title, point in published.items() if point["feasible"]}
    with ProcessPoolExecutor() as pool:
        paper = contest(pool, ("de-pso", "pso-de"), runs, None, None)
        contest(pool, ("hybrid", "anneal"), runs, 85, 1.0)
        jobs = [
            ("rivera", Rules(), "de-pso", 1),
            ("mandl", Rules(fleet=(65, 110)), "hybrid", 1, 30),
            ("rivera", Rules(fleet=(50, 130)), "hybrid", 1, 60),
        ]
        rivera, *hybrid = (job.result() for job in [pool.submit(front, *job) for job in jobs])
    row("Lines", "Best published set at max load", "Cost", "Buses")
    for lines in LINES:
        if sets := [
            (point["passenger_cost"], point["fleet"], title)
            for title, point in legal.items()
            if len(point["lines"]) == lines
        ]:
            row(lines, min(sets)[2], f"{min(sets)[0]:,.0f}", min(sets)[1])
    row(
        "Rivera, de-pso",
        *(f"{point['fleet']} buses: {point['passenger_cost']:,.0f}" for point in (rivera[0], rivera[-1])),
    )
    scatter(left, list(legal.values()), "k+", "published sets, max load")
    for ax, title, by_paper, by_hybrid in ((left, "Mandl", paper, hybrid[0]), (right, "Rivera", rivera, hybrid[1])):
        scatter(ax, by_paper, "C1.", "de-pso")
        scatter(ax, by_hybrid, "C0-", "hybrid, one run")
        ax.set(title=title, xlabel="Buses", ylabel="Passenger cost, minutes an hour")
        ax.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "fronts.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    main(parser.parse_args().runs)
