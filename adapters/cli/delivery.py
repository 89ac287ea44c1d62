"""Writing a command's outputs, and saying what they hold."""

from __future__ import annotations

import os
import secrets
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import platformdirs

from gtfs_utndp.errors import InputError
from gtfs_utndp.search.shared.scheduler import halting_on_interrupt

from ..analysis.findings import summary_of
from ..analysis.mapped_plan import MappedPlan
from ..common.text import StrPath
from ..outputs.obstacles import write_obstacles
from ..outputs.output_folder import save_result, write_plan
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


def _flags_in(folder: Path, flags: Mapping[str, object]) -> dict[str, object]:
    """Write the flags' paths as they are seen from a folder, so that both can be moved together."""
    start = cast(StrPath | None, flags.get("start"))
    other_days = cast(Sequence[StrPath], flags.get("other_days") or ())
    return {
        **flags,
        "start": start and path_from(folder, start),
        "other_days": [path_from(folder, one) for one in other_days] or None,
    }


def deliver_search(
    drawn: MappedPlan,
    output: Path,
    flags: Mapping[str, object],
    as_json: bool,
    inputs: Sequence[StrPath],
    leaves_out: Sequence[str],
) -> None:
    """Save a search's result, and then `deliver` the plan. If that fails, say how to finish."""
    saved_in: Path | None = None
    saved_names = []
    # If the disk is full, or an earlier file is in use, the user's own folder may still do.
    spare = platformdirs.user_data_path("gtfs-utndp") / f"search-{secrets.token_hex(4)}"
    save = partial(save_result, drawn.city, drawn.searched(), inputs=inputs)
    # A second Ctrl-C must not cost the search that the first one ended.
    with halting_on_interrupt(np.zeros(1, np.int32)), suppress(InputError):
        try:
            saved_names = save(output, _flags_in(output, flags), leaves_out=leaves_out)
            saved_in = output
        except InputError:
            save(spare, _flags_in(spare, flags), leaves_out=())
            saved_in = spare
    try:
        deliver(drawn, output, flags, as_json, inputs, leaves_out, saved_names)
    except BaseException as error:
        if saved_in is None:
            raise
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        command = join(["gtfs-utndp", "export", str(saved_in), "-o", str(output)])
        advice = f"The search is saved in {saved_in / 'result.json'}. To finish, run: {command}"
        if isinstance(error, InputError):
            raise InputError(f"{error} {advice}") from error
        cause = "was interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        print(f"Writing {cause}. {advice}", file=sys.stderr)
        raise
    shutil.rmtree(spare, ignore_errors=True)


def deliver(
    drawn: MappedPlan,
    output: Path,
    flags: Mapping[str, object],
    as_json: bool,
    inputs: Sequence[StrPath],
    leaves_out: Sequence[str],
    saved_names: Sequence[str] = (),
) -> None:
    """Write a plan's files as `write_plan` does, and print its summary.

    The files with `saved_names` are in the folder already, and stay.
    """
    with stage("Writing", delivers=True) as progress:
        written = write_plan(
            drawn,
            output,
            _flags_in(output, flags),
            inputs=[*inputs, *(output / name for name in saved_names)],
            leaves_out=[*leaves_out, *saved_names],
            progress=progress,
        )
    names = [*saved_names, *written]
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
