"""The commands and their help. The work is imported only once a command runs."""

import inspect
import logging
import os
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from gtfs_utndp import __version__
from gtfs_utndp.errors import InfeasibleError, InputError

from .console import DRIVEN, interrupt_when_input_ends, interrupting_on_sigterm
from .numba_version import advice_on_numba
from .options import (
    MAIN,
    OTHER,
    SECTIONS,
    BuildOptions,
    CompareOptions,
    EvaluateOptions,
    ExportOptions,
    ReviewOptions,
    SolveOptions,
    option,
)

EXIT_BAD_INPUT = 2
EXIT_INFEASIBLE = 3
app = typer.Typer(
    help=(
        "Redesign a city's bus routes, headways and timetable.\n\nExample: gtfs-utndp example -o "
        "town"
    ),
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def output_flag(metavar: str, text: str) -> Any:
    """Declare where a command writes."""
    return typer.Option("--output", "-o", metavar=metavar, help=text, rich_help_panel=MAIN)


Folder = Annotated[Path, output_flag("DIR", "The folder to write to.")]
OptionalFolder = Annotated[Path | None, output_flag("DIR", "A folder to write to.")]
AsJson = Annotated[bool, option(OTHER, "Print one JSON object in place of the summary.", "--json")]
InstanceName = Annotated[
    str,
    typer.Argument(
        metavar="INSTANCE", help="mandl, rivera, a benchmark folder, or a file from build."
    ),
]


VERBOSE = typer.Option(
    "--verbose", "-v", help="Add the model's figures to the summary, and log each step."
)


class SectionedCommand(TyperCommand):
    """A command whose help groups its flags by subject."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", *SECTIONS)
        }
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                if is_argument:
                    title = "Arguments"
                else:
                    title = getattr(parameter, "rich_help_panel", None) or OTHER
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def _log_steps(verbose: bool) -> None:
    if verbose:
        logging.basicConfig(format="%(relativeCreated)7.0f ms  %(message)s")
        logging.getLogger("gtfs_utndp").setLevel(logging.INFO)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gtfs-utndp {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    verbose: Annotated[bool, VERBOSE] = False,
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    _log_steps(verbose)


def command(function: Callable[..., None]) -> None:
    """Register a command, with a flag for each field of its `options` dataclass."""
    own = dict(inspect.signature(function).parameters)
    group: Any = own.pop("options").annotation if "options" in own else None
    flags = fields(group) if group else ()
    names = [flag.name for flag in flags]

    def run(verbose: bool, **values: Any) -> None:
        _log_steps(verbose)
        options = {"options": group(**{name: values.pop(name) for name in names})} if group else {}
        function(**values, **options)

    parameters = list(own.values())
    for flag in flags:
        parameter = inspect.signature(group).parameters[flag.name]
        hint = Annotated[flag.type, flag.metadata["option"]]  # type: ignore[name-defined]
        parameters.append(parameter.replace(annotation=hint))
    parameters.append(inspect.signature(_before_any_command).parameters["verbose"])
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(
        function.__name__.replace("_", "-"), cls=SectionedCommand, help=inspect.getdoc(function)
    )(run)


@command
def example(output: Folder, as_json: AsJson = False) -> None:
    """Copy the sample town's roads, feed and counts to a folder, and plan its whole day there.

    Example: gtfs-utndp example -o town
    """
    from . import commands

    commands.example(output, as_json)


@command
def demo(output: Folder = Path("out/demo"), as_json: AsJson = False) -> None:
    """Plan the benchmark of Rivera, Uruguay, and write every output.

    Example: gtfs-utndp demo -o out/demo
    """
    from . import commands

    commands.solve(
        "rivera",
        output,
        SolveOptions(lines="12", nodes="6-25", fleet="20-40", time_limit=10),
        as_json,
    )


@command
def build(
    output: Annotated[Path, output_flag("FILE", "The city file to write.")],
    options: BuildOptions,
    as_json: AsJson = False,
) -> None:
    """Make a city file from roads, today's feed and demand.

    Example: gtfs-utndp build --osm roads.osm.pbf --gtfs feed.zip --zones zones.gpkg --od trips.csv
    -o city.gpkg
    """
    from . import commands

    commands.build(output, options, as_json)


@command
def review(
    city: Annotated[
        str, typer.Argument(metavar="CITY", help="A file from build, or a GTFS feed alone.")
    ],
    output: Folder,
    options: ReviewOptions,
    date: Annotated[
        str | None, option(MAIN, "For a feed. Default: a typical weekday.", metavar="YYYY-MM-DD")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Review today's network: each line's riders, cost and headways, and what could be better.

    Example: gtfs-utndp review city.gpkg --standards standards.toml -o out/review
    """
    from . import review_command

    review_command.review(city, date, output, options, as_json)


@command
def solve(
    instance: InstanceName, output: Folder, options: SolveOptions, as_json: AsJson = False
) -> None:
    """Choose routes, headways and departure times, and write the plan.

    Example: gtfs-utndp solve city.gpkg --keep 1,X2 -o out/plan
    """
    from . import commands

    commands.solve(instance, output, options, as_json)


@command
def evaluate(
    instance: InstanceName,
    options: EvaluateOptions,
    network: Annotated[
        Path | None,
        typer.Argument(
            metavar="[NETWORK]",
            help="A changes.toml, a layer of lines, a route set, a feed or a result. Default: "
            "today's.",
        ),
    ] = None,
    name: Annotated[
        str | None,
        option(MAIN, "The route set or the layer, if the file has several.", metavar="TITLE"),
    ] = None,
    date: Annotated[
        str | None,
        option(
            MAIN,
            "For a feed. Default: the city's date, else a typical weekday.",
            metavar="YYYY-MM-DD",
        ),
    ] = None,
    output: OptionalFolder = None,
    as_json: AsJson = False,
) -> None:
    """Score a network, and list the rules that it breaks. With -o, write every output for it.

    Example: gtfs-utndp evaluate city.gpkg changes.toml --cost-per-hour 120 --fare 1.5
    """
    from . import scenario_commands

    scenario_commands.evaluate(instance, network, name, date, output, options, as_json)


@command
def compare(
    city: Annotated[str, typer.Argument(metavar="CITY", help="A file from build.")],
    scenarios: Annotated[
        list[Path],
        typer.Argument(
            metavar="SCENARIO...",
            help="Lists of changes, layers of lines, results, or feeds of a whole day.",
        ),
    ],
    options: CompareOptions,
    output: OptionalFolder = None,
    as_json: AsJson = False,
) -> None:
    """Route the city's trips from door to door, over today's timetable and over each scenario's.

    Example: gtfs-utndp compare city.gpkg out/plan sketch.geojson other.zip -o out/compared
    """
    from . import scenario_commands

    scenario_commands.compare(city, scenarios, output, options, as_json)


@command
def export(
    result: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE", help="A folder from solve, a changes.toml or a layer of lines."
        ),
    ],
    output: Folder,
    options: ExportOptions,
    city: Annotated[
        str | None,
        option(
            MAIN, "A layer's or a list's city; or a result's, if it has moved.", metavar="INSTANCE"
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write any network of a saved front, a list of changes or a layer, without solving.

    Example: gtfs-utndp export out/demo --fleet 35 --timetable -o out/35
    """
    from . import commands

    commands.export(result, output, city, options, as_json)


@command
def plan(
    settings: Annotated[
        Path, typer.Argument(metavar="PLAN.TOML", help="Its keys are the flags' names.")
    ],
    output: Folder,
    as_json: AsJson = False,
) -> None:
    """Build and solve from one settings file.

    Example: gtfs-utndp plan plan.toml -o out/plan
    """
    from . import commands

    commands.plan(settings, output, as_json)


@command
def qgis_plugin(
    output: Annotated[Path, output_flag("FILE.zip", "The zip to write.")],
) -> None:
    """Write the QGIS plugin, to install with Plugins > Install from ZIP.

    Example: gtfs-utndp qgis-plugin -o gtfs-utndp-qgis.zip
    """
    from .plugin_zip import write_plugin

    write_plugin(output)
    print(f"Wrote {output}")


@app.command(hidden=True)
def serve_panel(city: str, result: Path | None = None) -> None:
    """For the plugin's panel alone."""
    from .panel_service import serve

    serve(city, result)


def main() -> None:
    """Run the command line, and turn a refusal into a message and an exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    if DRIVEN in os.environ:
        interrupt_when_input_ends()
    try:
        with interrupting_on_sigterm():
            app(prog_name="gtfs-utndp")
    except (InputError, InfeasibleError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_INFEASIBLE)
    except Exception as error:
        if advice := advice_on_numba():
            sys.exit(f"Error: {advice}\nThe run failed with: {error!r}")
        raise
