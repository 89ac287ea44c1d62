"""The commands that build, search and export: a thin shell over the library."""

from __future__ import annotations

import filecmp
import shutil
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import gtfs_utndp
from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.problem.model import MODEL_NAMES, Model
from gtfs_utndp.problem.network import Network
from gtfs_utndp.problem.rules import ALLOWANCES, Rules
from gtfs_utndp.search.network.compiling import finish_compiling, must_compile, start_compiling
from gtfs_utndp.search.result import Result

from ..analysis.feed_plan import FeedPlan
from ..analysis.mapped_plan import MappedPlan
from ..city.city import City
from ..common.staging import check_targets
from ..common.text import StrPath
from ..outputs import output_folder
from ..outputs.gtfs.exported_feed import check_export
from ..storage.city_file import load_city, write_city
from ..storage.networks import NetworkSource
from ..storage.result_file import SavedResult
from ..storage.settings_file import search_flags
from . import parsing, plan_file
from .console import show, stage
from .delivery import deliver, deliver_search, showing_obstacles
from .options import BuildOptions, ExportOptions, FeedOptions, SolveOptions
from .scenario_commands import export_network


def _built(options: BuildOptions, targets: list[Path], model: str = "door-to-door") -> City:
    """Build a city. Its outputs' paths are checked first, and the search is compiled meanwhile."""
    check_targets(
        targets,
        [
            path
            for path in (
                options.osm,
                options.zones,
                options.od,
                options.counts,
                *(options.gtfs or ()),
            )
            if path
        ],
    )
    if model in MODEL_NAMES and not options.day:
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
    show(as_json, city.figures, f"{city.summary()}\nWrote {output}")


def solve(instance: str, output: Path, options: SolveOptions, as_json: bool) -> None:
    with stage("Reading the city"):
        city = load_city(instance)
    _solve(city, output, options, as_json, [])


def plan(settings: Path, output: Path, as_json: bool) -> None:
    source, options = plan_file.read_plan(settings)
    parsing.feed_from(options)
    if isinstance(source, str):
        city = load_city(source)
    else:
        city = _built(
            source,
            [
                output / "city.gpkg",
                *output_folder.output_paths(
                    output,
                    has_today=bool(source.gtfs),
                    is_whole_day=bool(source.day or source.week),
                ),
            ],
            options.model or "door-to-door",
        )
        print(city.summary(), file=sys.stderr)
    _solve(city, output, options, as_json, [settings])


def example(folder: Path, as_json: bool) -> None:
    """Copy the sample town into a folder, and plan it into `plan` there.

    A file that has been edited is kept.
    """
    with as_file(files("gtfs_utndp.data").joinpath("town", "plan.toml")) as settings:
        sources = [path for path in sorted(settings.parent.rglob("*")) if path.is_file()]
        try:
            for source in sources:
                target = folder / source.relative_to(settings.parent)
                if not target.exists():
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(source, target)
                elif not filecmp.cmp(source, target, shallow=False):
                    raise InputError(
                        f"{target} differs from the sample town's, and is left alone. Choose "
                        "another folder or, to plan with your edits, run: gtfs-utndp plan "
                        f"{folder / 'plan.toml'} -o {folder / 'plan'}"
                    )
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
    plan(folder / "plan.toml", folder / "plan", as_json)


@contextmanager
def _cluster(address: str | None) -> Iterator[tuple[Executor | None, int | None]]:
    """Connect to a Dask cluster, if one is named.

    Give its executor, and how many tasks it runs at once.
    """
    if address is None:
        yield None, None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install this package with its [dask] extra."
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error})."
        ) from error
    with client:
        if not (threads := sum(client.nthreads().values())):
            raise InputError(f"--scheduler: the cluster at {address} has no workers.")
        yield client.get_executor(pure=False), threads


def _start(
    city: City, options: SolveOptions, output: Path, rules: Rules, model: Model
) -> tuple[Network | None, list[str]]:
    """Read the network that `--start` names, with any warnings."""
    if options.start is None:
        if options.add:
            raise InputError("--add needs a layer of lines, given with --start.")
        return None, []
    with showing_obstacles(output):
        return NetworkSource.at(options.start).read(city, add=options.add, rules=rules, model=model)


def _solve(
    city: City, output: Path, options: SolveOptions, as_json: bool, settings_files: list[Path]
) -> None:
    """Check every flag and path, search, and write the plan."""
    if options.start:
        city = NetworkSource.at(options.start).grown(city)
    city = replace(city, must_serve=frozenset(parsing.items(options.must_serve)))
    check = parsing.check_from(options, city)
    columns = parsing.given({"opportunities": check.opportunities, "groups": check.groups or None})
    city = replace(city, about=replace(city.about, **columns))
    instance = city.instance
    algorithm = options.algorithm or "hybrid"
    feed = parsing.feed_from(options)
    check_export(city, feed)
    rules = parsing.rules_from(options, city)
    model = parsing.model_from(options, instance)
    stop = parsing.stop_from(options)
    start, warnings = _start(city, options, output, rules, model)
    inputs: list[StrPath] = [*city.inputs, *settings_files, *feed.other_days]
    if options.start:
        start_path = NetworkSource.at(options.start).path
        inputs += [start_path, start_path / "result.json"]
    has_curve = bool(city.periods and rules.ranges)
    targets = output_folder.output_paths(
        output,
        is_whole_day=bool(city.periods),
        has_today=instance.today is not None,
        has_curve=has_curve,
    )
    check_targets(targets, inputs)
    if not instance.day and must_compile(model.name, is_city=instance.is_city):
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
    flags = asdict(options) | search_flags(result)
    drawn = MappedPlan(city, result, feed, check)
    drawn.warnings += warnings
    is_own_settings = (output / "plan.toml").resolve() in map(Path.resolve, settings_files)
    deliver_search(drawn, output, flags, as_json, inputs, ["plan.toml"] if is_own_settings else [])


def export(
    source: Path, output: Path, instance: str | None, given: ExportOptions, as_json: bool
) -> None:
    picked = parsing.given({name: getattr(given, name) for name in ("fleet", *ALLOWANCES)})
    if len(picked) > 1:
        raise InputError(f"Give only one of --{' and --'.join(picked)}.")
    options = FeedOptions(**{one.name: getattr(given, one.name) for one in fields(FeedOptions)})
    if (source.exists() or "|" in source.name) and (layer := NetworkSource.at(source)).kind in (
        "layer",
        "changes",
    ):
        for name in picked:
            raise InputError(
                f"--{name} picks from a saved front, and {source.name} is one network."
            )
        export_network(layer, output, instance, given.add, options, as_json)
        return
    saved = SavedResult(source)
    overrides = {
        name.replace("_", "-"): value
        for name, value in asdict(options).items()
        if value is not None
    }
    if options.other_days:
        overrides["other-days"] = [str(path.resolve()) for path in options.other_days]
    settings = saved.settings | overrides
    options = plan_file.options_from(FeedOptions, settings, saved.path)
    feed = parsing.feed_from(options)
    with stage("Reading the result"):
        city = saved.city(load_city(instance) if instance else None)
        result = saved.result(city)
    check = parsing.check_from(options, city)
    is_own_folder = saved.path.resolve() == (output / "result.json").resolve()
    for name, most in picked.items():
        result = _picked(result, name, most, keeps_levels=is_own_folder)
    drawn = MappedPlan(city, result, feed, check)
    if saved.feed:
        evaluator = evaluator_for(city.instance, result.rules, result.best.model)
        drawn = FeedPlan(city, evaluator, *saved.feed, check)
    # plan.toml repeats a whole search, so it does not describe a plan that is picked out of one.
    is_repeatable = (result.candidates or result.seconds) and not picked
    leaves_out = [] if is_repeatable else ["plan.toml"]
    staying = []
    if is_own_folder:
        is_up_to_date = not (picked or overrides or instance)
        staying = ["result.json", "plan.toml"] if is_up_to_date else ["plan.toml"]
        staying = [name for name in staying if (output / name).exists()]
    flags = _saved_flags(saved, settings) | {"other_days": feed.other_days}
    deliver(drawn, output, flags, as_json, [], leaves_out, staying)


def _picked(result: Result, name: str, most: Any, *, keeps_levels: bool) -> Result:
    """Choose the best of a result's plans that takes at most so much of the fleet or the budget.

    With `keeps_levels`, a range's other levels stay in the result, which may then replace its own
    file with no loss.
    """
    if name != "fleet" or result.budget_curve:
        level = result.at_level(name, most)
        if not keeps_levels:
            return level
        return replace(
            level, front=result.front, rules=result.rules, budget_curve=result.budget_curve
        )
    chosen = result.within_fleet(most)
    if chosen.network == result.best.network:
        return result
    return replace(result, best=chosen, frequencies_alone=None, convergence=())


def _saved_flags(saved: SavedResult, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a result's settings back into flags, whose paths do not depend on its folder."""
    flags = {key.replace("-", "_"): value for key, value in settings.items()}
    flags["start"] = flags.get("start") and saved.path.parent / flags["start"]
    return {name: flags[name] for name in flags if name not in ("format_version", "instance")}
