"""Section 5 of Buba and Lee (2019) again, and `hybrid` with and without its population."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from statistics import mean
from typing import Any

import matplotlib.pyplot as plt
from scipy.stats import ttest_ind

from gtfs_utndp import MaxRuntime, Rules, evaluate
from harness import ROOT, benchmark, checked, published_sets, row

LINES = (4, 6, 7, 8, 12)
Point = dict[str, Any]
Case = tuple[str, Rules, float | None]
"""An instance, its rules, and seconds; with none, the paper's 200 generations."""


def front(case: Case, algorithm: str, seed: int) -> list[Point]:
    name, rules, seconds = case
    stop = MaxRuntime(seconds) if seconds else None
    model = "shortest" if name.startswith("mumford") else None
    result = checked(
        benchmark(name), rules, model=model, algorithm=algorithm, seed=seed, workers=1, stop=stop
    )
    return [point.to_dict() for point in result.front]


def contest(
    pool: Executor,
    algorithms: tuple[str, str],
    cases: Mapping[str, Case],
    measures: Mapping[str, int],
    runs: int,
) -> list[Point]:
    """Print the mean over the runs of each measure's least value, with Welch's p.

    Return the first one's points.
    """
    row(
        "Case",
        *(cell for key in measures for cell in (*(f"{name} {key}" for name in algorithms), "p")),
    )
    points = []
    for title, case in cases.items():
        jobs = [
            [pool.submit(front, case, name, seed + 1) for seed in range(runs)]
            for name in algorithms
        ]
        fronts = [[job.result() for job in own] for own in jobs]
        cells = []
        for key, digits in measures.items():
            bests = [
                [round(min(point[key] for point in found), 5) for found in own] for own in fronts
            ]
            varies = any(len(set(own)) > 1 for own in bests)
            cells += [f"{mean(own):,.{digits}f}" for own in bests]
            cells.append(f"{ttest_ind(*bests, equal_var=False).pvalue:.3f}" if varies else "–")
        row(title, *cells)
        points += [point for found in fronts[0] for point in found]
    return points


def beside_published(published: Mapping[str, Point], paper: list[Point]) -> None:
    """For each number of lines: the best published set, and the best of `de-pso` with no more
    buses.
    """
    row(
        "Lines",
        "Best published set at max load",
        "Cost",
        "Buses",
        "de-pso within those buses",
        "de-pso at best",
    )
    for lines in LINES:
        sets = {title: point for title, point in published.items() if len(point["lines"]) == lines}
        title = min(sets, key=lambda title: sets[title]["passenger_cost"])
        ours = sorted(
            (point["passenger_cost"], point["fleet"])
            for point in paper
            if len(point["lines"]) == lines
        )
        fitting = [costs for costs in ours if costs[1] <= sets[title]["fleet"]]
        cells = (
            f"{found[0][0]:,.0f} ({found[0][1]})" if found else "none" for found in (fitting, ours)
        )
        row(lines, title, f"{sets[title]['passenger_cost']:,.0f}", sets[title]["fleet"], *cells)


def plot_fronts(
    published: list[Point], fronts: Mapping[str, tuple[list[Point], list[Point]]]
) -> None:
    def draw(ax: Any, points: list[Point], style: str, label: str) -> None:
        fleets, costs = ([point[key] for point in points] for key in ("fleet", "passenger_cost"))
        ax.plot(fleets, costs, style, label=label, markersize=4)

    figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    draw(axes[0], published, "k+", "published sets, max load")
    for ax, (title, (by_paper, by_hybrid)) in zip(axes, fronts.items(), strict=True):
        draw(ax, by_paper, "C1.", "de-pso")
        draw(ax, by_hybrid, "C0-", "hybrid, one run")
        ax.set(title=title, xlabel="Buses", ylabel="Passenger cost, minutes an hour")
        ax.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "pictures" / "fronts.png", dpi=90)


def hybrid_against_anneal(runs: int) -> None:
    cases: dict[str, Case] = {
        "Mandl, 8 lines": ("mandl", Rules(lines=8, fleet=85), 4),
        "Rivera": ("rivera", Rules(fleet=86), 6),
        "Mumford0": ("mumford0", Rules(), 12),
        "Mumford2": ("mumford2", Rules(), 6),
    }
    with ProcessPoolExecutor() as pool:
        contest(pool, ("hybrid", "anneal"), cases, {"mean_cost": 4}, runs)


def main(runs: int) -> None:
    scored = {
        title: evaluate(benchmark("mandl"), network).to_dict()
        for title, network in published_sets().items()
    }
    published = {title: point for title, point in scored.items() if point["feasible"]}
    with ProcessPoolExecutor() as pool:
        cases: dict[str, Case] = {
            f"Mandl, {lines} lines": ("mandl", Rules(lines=lines), None) for lines in LINES
        }
        paper = contest(pool, ("de-pso", "pso-de"), cases, {"passenger_cost": 0, "fleet": 1}, runs)
        beside_published(published, paper)
        jobs = [
            pool.submit(front, ("rivera", Rules(), None), "de-pso", 1),
            pool.submit(front, ("mandl", Rules(fleet=(60, 110)), 30), "hybrid", 1),
            pool.submit(front, ("rivera", Rules(fleet=(50, 130)), 60), "hybrid", 1),
        ]
        rivera, mandl_hybrid, rivera_hybrid = (job.result() for job in jobs)
    for title, points in (
        ("Rivera, de-pso", rivera),
        ("Mandl, hybrid", mandl_hybrid),
        ("Rivera, hybrid", rivera_hybrid),
    ):
        ends = (
            f"{point['passenger_cost']:,.0f} with {point['fleet']} buses"
            for point in (points[0], points[-1])
        )
        row(title, f"{len(points)} networks", *ends)
    plot_fronts(
        list(published.values()),
        {"Mandl": (paper, mandl_hybrid), "Rivera": (rivera, rivera_hybrid)},
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--population", action="store_true", help="Only `hybrid` against `anneal`.")
    arguments = parser.parse_args()
    (hybrid_against_anneal if arguments.population else main)(arguments.runs)
