"""Every flag, once. The same names are the keys of `plan.toml`. Nothing heavy is imported here."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text, show_default=False)


@dataclass(frozen=True)
class CheckOptions:
    """Parsed into `CheckSettings`. Given to `build`, they become the city's defaults."""

    opportunities: Annotated[str | None, flag("COLUMN", "The zone column to count within reach. Default: jobs.")] = None
    groups: Annotated[str | None, flag("COLUMN,...", "Zone columns that count groups of people.")] = None


@dataclass(frozen=True)
class BuildOptions(CheckOptions):
    """What to make a city from."""

    osm: Annotated[Path | None, flag("FILE", "Roads: .osm.pbf, .osm, .osm.gz, .osm.bz2 or osmnx GraphML.")] = None
    place: Annotated[str | None, flag("NAME", "Download this place's roads instead.")] = None
    gtfs: Annotated[list[Path] | None, flag("FEED", "Today's feed, a zip or a folder. Repeat it for several.")] = None
    zones: Annotated[Path | None, flag("FILE", "Zones: any vector file, or a CSV of points.")] = None
    zone_id: Annotated[str | None, flag("COLUMN", "The zones' id. Default: the column that matches the matrix.")] = None
    zone_layer: Annotated[str | None, flag("NAME", "The layer, if several fit.")] = None
    zone_crs: Annotated[str | None, flag("CRS", "The zones' coordinate system, if the file has none.")] = None
    population: Annotated[str | None, flag("COLUMN", "The zones' population, if it has an unusual name.")] = None
    od: Annotated[Path | None, flag("FILE", "Trips in the window: CSV, TSV, Excel, OMX or Visum O-format.")] = None
    od_scale: Annotated[float | None, flag("X", "Multiply the trips by this.")] = None
    od_columns: Annotated[str | None, flag("O,D,TRIPS", "The matrix's columns, if they have unusual names.")] = None
    od_where: Annotated[
        str | None, flag("COLUMN=VALUE,...", "The matrix's rows that count, such as hour=7,8,mode=bus.")
    ] = None
    od_table: Annotated[str | None, flag("NAME", "The sheet or OMX matrix, if there are several.")] = None
    decimal: Annotated[str | None, flag("point|comma", "The decimal mark, where a file leaves it in doubt.")] = None
    gravity: Annotated[str | None, flag("ORIGINS,DESTINATIONS", "Model demand from two zone columns.")] = None
    trips: Annotated[float | None, flag("N", "Bus trips in the window, for --gravity or --all-modes.")] = None
    counts: Annotated[Path | None, flag("FILE", "Boardings by stop or line: CSV, Excel or GTFS-ride.")] = None
    counts_scale: Annotated[
        float | None, flag("X", "Turns the counts into the window's. Default: by its share of service.")
    ] = None
    counts_columns: Annotated[str | None, flag("ROLE=COLUMN,...", "Such as stop=STOP_NO,line=ROUTE,boardings=ONS.")] = (
        None
    )
    all_modes: Annotated[bool, switch("--all-modes", "The matrix holds everyone's trips, not only those by bus.")] = (
        False
    )
    date: Annotated[str | None, flag("YYYY-MM-DD", "Default: the busiest weekday.")] = None
    window: Annotated[
        str | None, flag("HH:MM-HH:MM", "What to plan; with --day, what the trips are of. Default: 07:00-09:00.")
    ] = None
    day: Annotated[str | None, flag("auto|HH:MM-HH:MM,...", "Plan a whole day, in these periods.")] = None
    profile: Annotated[
        str | None, flag("SHARE,...", "Each period's share of the day's trips. Default: a usual day's.")
    ] = None
    stop_spacing: Annotated[float | None, flag("METRES", "Between nodes. Default: 400.")] = None
    places: Annotated[int | None, flag("N", "Of the door-to-door model, at most. Default: 400.")] = None
    timezone: Annotated[str | None, flag("ZONE", "Such as Europe/Lisbon. Default: the feed's.")] = None
    drives_on_left: Annotated[bool, switch("--drives-on-left", "For new stops. Default: as the feed's stops show.")] = (
        False
    )


@dataclass(frozen=True)
class ModelOptions:
    """Parsed into a `Model`."""

    model: Annotated[str | None, flag("NAME", "door-to-door (a city's default), strategies, baaj or shortest.")] = None
    objective: Annotated[
        str | None,
        flag(
            "balanced|minutes|access|riders",
            "Quick trips, jobs within reach, or both, which is a city's default. In a city of all modes, riders.",
        ),
    ] = None
    bus_capacity: Annotated[float | None, flag("N", "Passengers on a full bus. Default: 50.")] = None
    bus_types: Annotated[
        str | None,
        flag("NAME:CAPACITY:COST[:OWNED],...", "Sizes of bus to choose from, such as minibus:20:0.7,standard:50:1."),
    ] = None
    crowding: Annotated[
        float | None, flag("X", "What a minute on a full bus costs extra. Default: 0.5 with bus types, else 0.")
    ] = None
    cost_per_hour: Annotated[float | None, flag("MONEY", "Of a vehicle-hour.")] = None
    cost_per_km: Annotated[float | None, flag("MONEY", "Of a kilometre in service.")] = None
    cost_per_bus: Annotated[float | None, flag("MONEY", "A day, of each bus at the peak.")] = None
    layover: Annotated[str | None, flag("MINUTES|N%", "After each trip. Default: 10% in a city, else none.")] = None
    transfer_penalty: Annotated[float | None, flag("MINUTES", "Default: 5.")] = None
    unserved_penalty: Annotated[float | None, flag("MINUTES", "Default: 180.")] = None
    wait_weight: Annotated[float | None, flag("X", "Default: 2 in a city, else 1.")] = None
    walk_weight: Annotated[float | None, flag("X", "Default: 2 in a city, else 1.")] = None


@dataclass(frozen=True)
class RuleOptions:
    """Parsed into `Rules`."""

    fleet: Annotated[str | None, flag("N|MIN-MAX|today", "Buses. A range gives a front. A city's default: today.")] = (
        None
    )
    hours: Annotated[float | None, flag("N", "A whole day's vehicle-hours, on all bus lines. Default: today's.")] = None
    budget: Annotated[float | None, flag("MONEY", "A whole day's money, at the costs given.")] = None
    earlier_last_trips: Annotated[
        float | None, flag("MINUTES", "By which a line may end before it does today. Default: 0.")
    ] = None
    lines: Annotated[str | None, flag("N|MIN-MAX", "How many lines.")] = None
    nodes: Annotated[str | None, flag("MIN-MAX", "Nodes on a line.")] = None
    keep: Annotated[str | None, flag("ROUTE,...", "Today's lines, by name or route_id, that keep their streets.")] = (
        None
    )
    change: Annotated[
        str | None, flag("times|headways|routes", "The largest kind of change allowed. Default: routes.")
    ] = None
    max_changes: Annotated[int | None, flag("N", "Change at most N lines; 0 sets frequencies alone.")] = None
    min_headway: Annotated[float | None, flag("MINUTES", "The shortest headway.")] = None
    max_headway: Annotated[float | None, flag("MINUTES", "The longest headway.")] = None
    headways: Annotated[
        str | None,
        flag("MINUTES,...|any", "The only headways allowed. A city's default: round ones, for changed lines."),
    ] = None
    min_run_time: Annotated[float | None, flag("MINUTES", "The shortest line, one way.")] = None
    max_run_time: Annotated[float | None, flag("MINUTES", "The longest line, one way.")] = None
    max_detour: Annotated[float | None, flag("RATIO", "A line's time over the quickest path's, such as 1.4.")] = None
    terminals: Annotated[str | None, flag("STOP,...", "The only stops, or node:ID, where a new line may end.")] = None
    must_serve: Annotated[str | None, flag("STOP,...", "Stops, or node:ID, that must be served.")] = None
    keep_riders: Annotated[
        float | None, flag("PERCENT", "Of today's boardings, within 400 m of service. Default: 98.")
    ] = None
    keep_coverage: Annotated[
        str | None, flag("PERCENT|MIN-MAX", "Of today's people near a stop, and near frequent service. Default: 95.")
    ] = None
    max_losers: Annotated[float | None, flag("PERCENT", "Of trips, that may lose over 10 minutes. Default: 5.")] = None
    max_stop_distance: Annotated[
        float | None, flag("METRES", "From each of today's stops to one with a bus. Default: 1,200.")
    ] = None


@dataclass(frozen=True)
class SearchOptions:
    """The arguments of `solve` that become `SearchParams`."""

    algorithm: Annotated[str | None, flag("NAME", "hybrid (the default), de-pso, pso-de, de, pso or anneal.")] = None
    time_limit: Annotated[
        float | None, flag("SECONDS", "Default: 0.3 a node, from 5 to 600; for a day 0.5, from 10 to 420.")
    ] = None
    iterations: Annotated[int | None, flag("N", "Instead: candidates a worker, or the paper's generations.")] = None
    seed: Annotated[int | None, flag("N", "Default: 1.")] = None
    workers: Annotated[int | None, flag("N", "Default: the cores, up to 8.")] = None
    scheduler: Annotated[str | None, flag("ADDRESS", "Run on this Dask cluster.")] = None
    start: Annotated[Path | None, flag("NETWORK", "Start from a layer of lines, a saved result or a route set.")] = None
    front: Annotated[bool, switch("--front", "Under shortest, trade mean time against route minutes.")] = False


@dataclass(frozen=True)
class FeedOptions(CheckOptions):
    """Parsed into `FeedSettings`."""

    timetable: Annotated[
        bool | None, switch("--timetable/--no-timetable", "Write trips and blocks in place of frequencies.txt.")
    ] = None
    tiles: Annotated[str | None, flag("URL", "A tile server for the report, with {z}, {x} and {y}. Default: none.")] = (
        None
    )
    agency_name: Annotated[str | None, flag("NAME", "Default: today's agency's.")] = None
    agency_url: Annotated[str | None, flag("URL", "Default: today's agency's.")] = None
    start_date: Annotated[str | None, flag("YYYY-MM-DD", "The feed's first day. Default: today.")] = None
    end_date: Annotated[str | None, flag("YYYY-MM-DD", "Default: a year later.")] = None
    weekdays: Annotated[str | None, flag("DAYS", "Such as mon-fri,sun. Default: every day.")] = None
    other_days: Annotated[
        list[Path] | None, flag("FEED", "Today's feed, to run as now on the days outside --weekdays.")
    ] = None
    periods: Annotated[
        str | None,
        flag("today|WINDOW=FACTOR,...", "The whole day, or such as 06:00-09:00=1,09:00-22:00=2. Default: the window."),
    ] = None


@dataclass(frozen=True)
class LayerOptions:
    """How a layer of lines is read."""

    add: Annotated[bool, switch("--add", "A layer's lines join today's, and replace those of the same names.")] = False


@dataclass(frozen=True)
class SolveOptions(FeedOptions, LayerOptions, SearchOptions, ModelOptions, RuleOptions):
    """All the flags of `solve`."""


@dataclass(frozen=True)
class EvaluateOptions(FeedOptions, LayerOptions, RuleOptions, ModelOptions):
    """The flags of `evaluate`."""


@dataclass(frozen=True)
class ExportOptions(LayerOptions, FeedOptions):
    """The flags of `export`."""

    fleet: Annotated[int | None, flag("N", "The best network with at most N buses. Default: the chosen one.")] = None


@dataclass(frozen=True)
class CompareOptions(ModelOptions, LayerOptions, CheckOptions):
    """The flags of `compare`."""

    date: Annotated[str | None, flag("YYYY-MM-DD", "A feed's day. Default: the city's, else its busiest.")] = None
    window: Annotated[str | None, flag("HH:MM-HH:MM", "When the trips leave. Default: the city's window or day.")] = (
        None
    )
