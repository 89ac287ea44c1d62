"""Writing a command's outputs, and saying what they hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gtfs_utndp.errors import InputError

from ..analysis.findings import summary_of
from ..analysis.mapped_plan import MappedPlan
from ..common.text import StrPath
from ..outputs.obstacles import write_obstacles
from ..outputs.output_folder import write_plan
from ..scenarios.layer_network import UndrivableError
from ..storage.result_file import path_from
from .console import is_verbose, show, stage


@contextmanager
def showing_obstacles(folder: Path) -> Iterator[None]:
    """Write the places where drawn lines cannot be driven, and name that file in the error."""
    try:
        yield
    except UndrivableError as error:
        try:
            where = f"Look at {write_obstacles(error.obstacles, folder)} on the map."
        except InputError as unwritten:
            where = str(unwritten)
        raise InputError(f"{error} {where}") from error


def deliver(
    drawn: MappedPlan,
    output: Path,
    flags: Mapping[str, object],
    as_json: bool,
    inputs: Sequence[StrPath],
    leaves_out: Sequence[str],
) -> None:
    """Write a plan's files as `write_plan` does, and print its summary."""
    flags = {
        **flags,
        "other_days": [path_from(output, one) for one in drawn.feed.other_days] or None,
    }
    with stage("Writing", delivers=True) as progress:
        names = write_plan(
            drawn, output, flags, inputs=inputs, leaves_out=leaves_out, progress=progress
        )
    result = drawn.searched()
    extra = drawn.impact_figures

    def content() -> dict[str, Any]:
        return {
            "plan": result.best.to_dict() | extra["plan"],
            "today": result.today and result.today.to_dict() | extra["today"],
            "check": drawn.check,
            "year": drawn.year and drawn.year.to_dict(),
            "changes": drawn.changes and drawn.changes.to_dict()["changes"],
            "riders_gain_percent": drawn.riders_gain_percent,
            "coverage_curve": [point.to_dict() for point in result.coverage_curve],
            "budget_curve": drawn.budget_curve and drawn.budget_curve.to_dict(),
            "frequencies_alone_cost": result.frequencies_alone
            and result.frequencies_alone.passenger_cost,
            "gains_by_change": result.gains_by_change,
            "demand_modelled": drawn.city.about.demand_modelled,
            "seconds": result.seconds,
            "candidates": result.candidates,
            "interrupted": result.interrupted,
        }

    summary = summary_of(drawn, with_model=is_verbose())
    show(
        as_json,
        content,
        f"{summary}\n\nWrote to {output}: {', '.join(names)}. Open report.html first.",
    )
