"""What each command does: a thin shell over the library."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

import gtfs_utndp
from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.model import MODEL_NAMES
from gtfs_utndp.problem.network import Network
from gtfs_utndp.result import format_rows, measure_rows
from gtfs_utndp.search.compiling import finish_compiling, must_compile, start_compiling

from ..build.networks import read_network, read_timetable
from ..city.city import City
from ..common.clock import parse_window
from ..common.staging import check_targets
from ..common.text import StrPath
from ..plan.check import check_timetable
from ..plan.check_text import check_cautions, check_detail, check_headline, check_rows, group_warnings
from ..plan.findings import summary_of
from ..plan.layers import MappedPlan
from ..plan.other_days import check_other_days
from ..plan.planned_timetable import check_periods
from ..storage import output_folder
from ..storage.city_file import load_city, write_city
from ..storage.result_file import SavedResult, city_source, path_from
from ..storage.settings_file import search_flags, settings_record
from . import parsing, plan_file
from .options import BuildOptions, CheckOptions, EvaluateOptions, FeedOptions, SolveOptions


@contextmanager
def stage(title: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, which pulses until the first share is known; elsewhere, one line."""
    console = Console(stderr=True)
    if not console.is_terminal:
        print(f"{title}...", file=sys.stderr)
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)


def _show(as_json: bool, content: Callable[[], dict[str, Any]], summary: str) -> None:
    if as_json:
        print(json.dumps(content()))
        warnings = [line for line in summary.split("\n") if line.startswith("Warning: ")]
        print(*warnings, sep="\n", end="\n" * bool(warnings), file=sys.stderr)
    else:
        print(summary)


def _built(options: BuildOptions, targets: list[Path], model: str = "door-to-door") -> City:
    check_targets(
        targets,
        [path for path in (options.osm, options.zones, options.od, options.counts, *(options.gtfs or ())) if path],
    )
    if model in MODEL_NAMES:
        start_compiling(model, is_city=True)
    with stage("Building the city") as progress:
        # Only building needs osmnx, which is slow to import.
        from ..build.build_city import build_city

        return build_city(**parsing.build_arguments(options), progress=progress)


def build(output: Path, options: BuildOptions, as_json: bool) -> None:
    if output.suffix.lower() != ".gpkg":
        raise InputError(f"{output}: a city file's name must end in .gpkg.")
    city = _built(options, [output])
    with stage("Saving"):
        write_city(city, output)
    _show(as_json, city.figures, f"{city.summary()}\nWrote {output}")


def solve(instance: str, output: Path, options: SolveOptions, as_json: bool) -> None:
    _solve(load_city(instance), output, options, as_json, [])


def plan(settings: Path, output: Path, as_json: bool) -> None:
    source, options = plan_file.read_plan(settings)
    parsing.feed_from(options)
    if isinstance(source, str):
        city = load_city(source)
    else:
        city = _built(
            source,
            [output / "city.gpkg", *output_folder.output_paths(output, has_today=bool(source.gtfs))],
            options.model or "door-to-door",
        )
        print(city.summary(), file=sys.stderr)
    _solve(city, output, options, as_json, [settings])


@contextmanager
def _cluster(address: str | None) -> Iterator[tuple[Executor | None, int | None]]:
    """An executor, and how many tasks it runs at once."""
    if address is None:
        yield None, None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package with its [dask] extra.") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error}).") from error
    with client:
        if not (threads := sum(client.nthreads().values())):
            raise InputError(f"--scheduler: the cluster at {address} has no workers.")
        yield client.get_executor(pure=False), threads


def _start(city: City, path: Path | None) -> Network | None:
    if path is None:
        return None
    is_result = path.suffix.lower() == ".json" or (path / "result.json").exists()
    return SavedResult(path).start_for(city.instance) if is_result else read_network(city, path)


def _solve(city: City, output: Path, options: SolveOptions, as_json: bool, settings_files: list[Path]) -> None:
    city = replace(city, must_call=frozenset(parsing.items(options.must_serve)))
    check = parsing.check_from(options, city)
    instance, algorithm, feed = city.instance, options.algorithm or "hybrid", parsing.feed_from(options)
    check_periods(city, feed)
    check_other_days(city, feed)
    rules, model = parsing.rules_from(options, city), parsing.model_from(options, instance)
    stop, start = parsing.stop_from(options), _start(city, options.start)
    inputs: list[StrPath] = [
        *city.inputs,
        *settings_files,
        *feed.other_days,
        *([options.start, options.start / "result.json"] if options.start else []),
    ]
    check_targets(output_folder.output_paths(output, has_today=instance.today is not None), inputs)
    if must_compile(model.name, is_city=instance.is_city):
        with stage("Compiling the search for this machine. Only a first run does that"):
            finish_compiling(model.name, is_city=instance.is_city)
    with _cluster(options.scheduler) as (executor, threads), stage("Searching") as progress:
        result = gtfs_utndp.solve(
            instance,
            rules,
            model=model,
            algorithm=algorithm,
            stop=stop,
            seed=1 if options.seed is None else options.seed,
            workers=threads if options.workers is None else options.workers,
            executor=executor,
            start=start,
            front=options.front,
            progress=progress,
        )
    flags = asdict(options) | search_flags(result) | {"start": options.start and path_from(output, options.start)}
    flags["other_days"] = [path_from(output, path) for path in feed.other_days] or None
    settings = settings_record(city_source(city, output) or "city.gpkg", flags)
    drawn = MappedPlan(city, result, feed, check)
    writers = output_folder.result_writers(drawn, output, settings)
    writers |= output_folder.plan_writers(drawn, settings)
    if "plan.toml" in writers and (output / "plan.toml").resolve() in map(Path.resolve, settings_files):
        del writers["plan.toml"]
    _deliver(drawn, output, writers, inputs, as_json)


def _deliver(
    drawn: MappedPlan, output: Path, writers: dict[str, output_folder.Writer], inputs: list[StrPath], as_json: bool
) -> None:
    with stage("Writing") as progress:
        output_folder.write_files(output, writers, inputs, progress)
    result, extra = drawn.searched(), drawn.impact_figures

    def content() -> dict[str, Any]:
        return {
            "plan": result.best.to_dict() | extra["plan"],
            "today": result.today and result.today.to_dict() | extra["today"],
            "check": drawn.check,
            "riders_gain_percent": drawn.riders_gain_percent,
            "coverage_curve": [point.to_dict() for point in result.coverage_curve],
            "frequencies_alone_cost": result.frequencies_alone and result.frequencies_alone.passenger_cost,
            "demand_modelled": drawn.city.about.demand_modelled,
            "seconds": result.seconds,
            "candidates": result.candidates,
            "interrupted": result.interrupted,
        }

    _show(as_json, content, f"{summary_of(drawn)}\n\nWrote to {output}: {', '.join(writers)}. Open report.html first.")


def export(
    source: Path, output: Path, fleet: int | None, instance: str | None, options: FeedOptions, as_json: bool
) -> None:
    saved = SavedResult(source)
    overrides = {name.replace("_", "-"): value for name, value in asdict(options).items() if value is not None}
    overrides |= {"other-days": [str(path.resolve()) for path in options.other_days]} if options.other_days else {}
    settings = saved.settings | overrides
    options = plan_file.options_from(FeedOptions, settings, saved.path)
    feed = parsing.feed_from(options)
    with stage("Reading the result"):
        city = saved.city(load_city(instance) if instance else None)
        result = saved.result(city)
    if fleet is not None and (chosen := result.within_fleet(fleet)).network != result.best.network:
        result = replace(result, best=chosen, frequencies_alone=None, convergence=())
    drawn = MappedPlan(city, result, feed, parsing.check_from(options, city))
    _deliver(drawn, output, output_folder.plan_writers(drawn, settings), [*city.inputs, saved.path], as_json)


def evaluate(
    instance: str, source: Path | None, name: str | None, date: str | None, options: EvaluateOptions, as_json: bool
) -> None:
    with stage("Scoring"):
        city = load_city(instance)
        network = read_network(city, source, name=name, date=date) if source else None
        model = parsing.model_from(options, city.instance)
        scored = gtfs_utndp.evaluate(city.instance, network, parsing.rules_from(options, city), model=model)
    text = [f"{scored.network.title} on {city.about.name}, under {model.name}", format_rows(measure_rows(scored))]
    text += [f"Breaks {violation}" for violation in scored.violations] or ["It keeps every rule."]
    text += ["Warning: this city has no demand, so only its service is described."] * (city.instance.total_trips == 0)
    text += ["Warning: demand is modelled, not observed."] * city.about.demand_modelled
    _show(as_json, lambda: scored.to_dict() | {"demand_modelled": city.about.demand_modelled}, "\n".join(text))


def compare(
    instance: str, feed: Path, date: str | None, window: str | None, options: CheckOptions, as_json: bool
) -> None:
    with stage("Routing over both timetables"):
        city = load_city(instance)
        settings = parsing.check_from(options, city)
        timetable, warnings = read_timetable(city, feed, date)
        check = check_timetable(city, timetable, settings, window=parse_window(window) if window else None)
    text = [
        check_headline(check),
        check_detail(check),
        *check_cautions(check),
        "",
        format_rows([("", "today", feed.name[-13:]), *check_rows(check)]),
    ]
    _show(
        as_json,
        lambda: check,
        "\n".join([*text, *(f"Warning: {warning}" for warning in warnings + group_warnings(check))]),
    )
