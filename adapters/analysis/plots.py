"""A plan's map and front, in matplotlib."""

from __future__ import annotations

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gtfs_utndp.problem.network import INBOUND
from gtfs_utndp.search.result import Result

from ..city.city import City
from .styling import DrawnLine, front_measure, front_point

LANE_SHARE_OF_MAP = 0.004
MOST_LABELLED_LINES = 40


def plot_map(city: City, lines: Sequence[DrawnLine], ax: Axes | None) -> Axes:
    """Draw lines on the city's streets.

    They lie side by side where they share a street, and are wider the more often they run.
    """
    ax = ax or plt.subplots(figsize=(9, 8), layout="constrained")[1]
    ground = city.streets or city.links
    ax.add_collection(
        LineCollection(
            [shapely.get_coordinates(line) for line in ground.geometry],
            colors="#dcdcdc",
            linewidths=0.6,
        )
    )
    span = float(np.ptp(city.centres, axis=0).max())
    for drawn in lines:
        label = drawn.line.name.replace("$", r"\$") if len(lines) <= MOST_LABELLED_LINES else None
        for drawn_pattern in drawn.patterns:
            offset = (
                drawn.lane
                * LANE_SHARE_OF_MAP
                * span
                * (-1 if drawn_pattern.pattern.direction == INBOUND else 1)
            )
            along = np.linspace(0, drawn_pattern.path.length, 400)
            path = drawn_pattern.path
            step = path.at(along + span / 100) - path.at(along - span / 100)
            step_metres = np.maximum(np.hypot(*step.T), span / 100)
            to_the_right = step[:, ::-1] * (1, -1) / step_metres[:, None]
            points = path.at(along) + offset * to_the_right
            width = float(np.clip(0.7 * np.sqrt(drawn.line.buses_per_hour or 1), 1, 3))
            ax.plot(*points.T, color=f"#{drawn.colour}", linewidth=width, label=label)
            label = None
    west, south = city.centres.min(axis=0) - span / 20
    east, north = city.centres.max(axis=0) + span / 20
    ax.set(aspect="equal", xlim=(west, east), ylim=(south, north))
    title = city.about.name
    if city.about.schematic:
        title += " (schematic)"
    if city.about.demand_modelled:
        title += " (modelled demand)"
    ax.set_title(title, parse_math=False)
    ax.set_axis_off()
    if len(lines) <= MOST_LABELLED_LINES:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax


def plot_front(result: Result, ax: Axes | None) -> Axes:
    """Draw a result's front, with the chosen plan and today marked."""
    ax = ax or plt.subplots(figsize=(7, 4.5), layout="constrained")[1]
    for label, points, style in (
        ("front", result.front, ".-"),
        ("plan", [result.best], "o"),
        ("today", [result.today], "X"),
    ):
        if costs := [front_point(result, point) for point in points if point]:
            ax.plot(*np.array(costs).T, style, label=label)
    ax.set(xlabel=result.operator_cost_name, ylabel=front_measure(result))
    ax.legend(frameon=False)
    return ax
