"""Every flag, once. The same names are the keys of `plan.toml`. Nothing heavy is imported here."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

# The sections of `--help`.
MAIN = "What most runs need"
WHEN = "When"
DEMAND = "Demand"
FILES = "Files that leave doubt"
MAP = "The map"
DRAWN = "Drawn lines"
RIDERS = "Protecting today's riders"
LINES = "Lines and headways"
BUSES = "Buses and costs"
ACCESS = "Accessibility"
FEED = "The exported feed and the report"
SEARCH = "The search"
MODEL = "The headway model"
OTHER = "Other"
SECTIONS = (
    MAIN,
    WHEN,
    DEMAND,
    FILES,
    MAP,
    DRAWN,
    RIDERS,
    LINES,
    BUSES,
    ACCESS,
    FEED,
    SEARCH,
    MODEL,
    OTHER,
)


def flag(section: str, metavar: str, text: str) -> Any:
    """Declare a flag that takes a value."""
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=section)


def switch(section: str, name: str, text: str) -> Any:
    """Declare a flag that takes none."""
    return typer.Option(name, help=text, show_default=False, rich_help_panel=section)


@dataclass(frozen=True)
class CheckOptions:
    """Parsed into `CheckSettings`. Given to `build`, they become the city's defaults."""

    opportunities: Annotated[
        str | None,
        flag(
            ACCESS,
            "COLUMN",
            "The zone column that counts what residents want to reach. Default: jobs.",
        ),
    ] = None
    groups: Annotated[
        str | None,
        flag(
            ACCESS,
            "COLUMN,...",
            "Zone columns that count groups of people, to protect and to report on.",
        ),
    ] = None


@dataclass(frozen=True)
class ReportOptions(CheckOptions):
    """The agency's own thresholds, which are parsed into `CheckSettings` too."""

    equity_threshold: Annotated[
        float | None,
        flag(
            ACCESS,
            "POINTS",
            "Mark a group whose service changes so much less than everyone else's. Default: 10.",
        ),
    ] = None
    major_change: Annotated[
        float | None,
        flag(
            ACCESS,
            "PERCENT",
            "A change to this share of a line's hours or length is a major one. Default: 25.",
        ),
    ] = None


@dataclass(frozen=True)
class BuildOptions(CheckOptions):
    """What to make a city from."""

    osm: Annotated[
        Path | None,
        flag(MAIN, "FILE", "The roads: .osm.pbf, .osm, .osm.gz, .osm.bz2 or osmnx GraphML."),
    ] = None
    place: Annotated[
        str | None, flag(MAP, "NAME", "Download this place's roads, in place of --osm.")
    ] = None
    gtfs: Annotated[
        list[Path] | None,
        flag(MAIN, "FEED", "Today's feed, as a zip or a folder. Repeat it for several."),
    ] = None
    zones: Annotated[
        Path | None,
        flag(
            MAIN,
            "FILE",
            "The zones, with their people and jobs: a vector file, or a CSV of points.",
        ),
    ] = None
    zone_id: Annotated[
        str | None,
        flag(FILES, "COLUMN", "The zones' id. Default: the column that matches the matrix."),
    ] = None
    zone_layer: Annotated[str | None, flag(FILES, "NAME", "The zones' layer, if several fit.")] = (
        None
    )
    zone_crs: Annotated[
        str | None, flag(FILES, "CRS", "The zones' coordinate system, if the file names none.")
    ] = None
    population: Annotated[
        str | None, flag(FILES, "COLUMN", "The zones' population, if it has an unusual name.")
    ] = None
    od: Annotated[
        Path | None,
        flag(
            MAIN,
            "FILE",
            "Trips between the zones in the window: CSV, TSV, Excel, OMX or Visum O-format.",
        ),
    ] = None
    od_scale: Annotated[float | None, flag(DEMAND, "X", "Multiply the matrix's trips by this.")] = (
        None
    )
    od_columns: Annotated[
        str | None,
        flag(FILES, "O,D,TRIPS", "The matrix's columns, if they have unusual names."),
    ] = None
    od_where: Annotated[
        str | None,
        flag(FILES, "COLUMN=VALUE,...", "The matrix's rows that count, such as hour=7,8,mode=bus."),
    ] = None
    od_table: Annotated[
        str | None, flag(FILES, "NAME", "The sheet or OMX matrix, if there are several.")
    ] = None
    decimal: Annotated[
        str | None,
        flag(FILES, "point|comma", "The decimal mark, where a file leaves it in doubt."),
    ] = None
    gravity: Annotated[
        str | None,
        flag(
            DEMAND,
            "ORIGINS,DESTINATIONS",
            "Model the demand from two zone columns, in place of --od.",
        ),
    ] = None
    trips: Annotated[
        float | None,
        flag(DEMAND, "N", "The bus trips in the window, for --gravity or --all-modes."),
    ] = None
    counts: Annotated[
        Path | None, flag(MAIN, "FILE", "Boardings by stop or by line: CSV, Excel or GTFS-ride.")
    ] = None
    counts_scale: Annotated[
        float | None,
        flag(
            DEMAND,
            "X",
            "Multiply the counts by this to give the window's. Default: its share of the service.",
        ),
    ] = None
    counts_columns: Annotated[
        str | None,
        flag(
            FILES,
            "ROLE=COLUMN,...",
            "What the counts' columns mean, such as stop=STOP_NO,boardings=ONS,average=SEASON.",
        ),
    ] = None
    all_modes: Annotated[
        bool,
        switch(
            DEMAND, "--all-modes", "The matrix holds everyone's trips, and not only those by bus."
        ),
    ] = False
    date: Annotated[
        str | None,
        flag(WHEN, "YYYY-MM-DD", "The day of the feed to plan. Default: a typical weekday."),
    ] = None
    window: Annotated[
        str | None,
        flag(
            WHEN,
            "HH:MM-HH:MM",
            "The hours to plan or, with --day, those of the matrix. Default: 07:00-09:00.",
        ),
    ] = None
    day: Annotated[
        str | None, flag(MAIN, "auto|HH:MM-HH:MM,...", "Plan a whole day, in these periods.")
    ] = None
    week: Annotated[
        bool, switch(MAIN, "--week", "Plan every type of day together, on one set of routes.")
    ] = False
    profile: Annotated[
        str | None,
        flag(WHEN, "SHARE,...", "Each period's share of the day's trips. Default: a usual day's."),
    ] = None
    stop_spacing: Annotated[
        float | None,
        flag(
            MAP, "METRES", "The distance between nodes. More is coarser and quicker. Default: 400."
        ),
    ] = None
    places: Annotated[
        int | None,
        flag(MAP, "N", "The most analysis zones. More is finer and slower. Default: 400."),
    ] = None
    timezone: Annotated[
        str | None,
        flag(WHEN, "ZONE", "For exported feeds, such as Europe/Lisbon. Default: the feed's."),
    ] = None
    drives_on_left: Annotated[
        bool,
        switch(
            MAP, "--drives-on-left", "Put new stops on the left. Default: as the feed's stops show."
        ),
    ] = False


@dataclass(frozen=True)
class ModelOptions:
    """Parsed into a `Model`."""

    model: Annotated[
        str | None,
        flag(MODEL, "NAME", "door-to-door (a city's default), strategies, baaj or shortest."),
    ] = None
    objective: Annotated[
        str | None,
        flag(
            MAIN,
            "balanced|minutes|access|riders",
            "What to seek: quick trips and jobs within reach, which is a city's "
            "default; either alone; or, in a city of all modes, riders.",
        ),
    ] = None
    bus_capacity: Annotated[
        float | None, flag(BUSES, "N", "The passengers on a full bus. Default: 50.")
    ] = None
    bus_types: Annotated[
        str | None,
        flag(
            BUSES,
            "NAME:CAPACITY:COST[:OWNED],...",
            "Sizes of bus to choose from, such as minibus:20:0.7,standard:50:1.",
        ),
    ] = None
    crowding: Annotated[
        float | None,
        flag(
            MODEL,
            "X",
            "What a minute on a full bus costs extra. Default: 0.5 with bus types, else 0.",
        ),
    ] = None
    cost_per_hour: Annotated[float | None, flag(BUSES, "MONEY", "The cost of a vehicle-hour.")] = (
        None
    )
    cost_per_km: Annotated[
        float | None, flag(BUSES, "MONEY", "The cost of a kilometre in service.")
    ] = None
    cost_per_bus: Annotated[
        float | None, flag(BUSES, "MONEY", "The daily cost of each bus at the peak.")
    ] = None
    layover: Annotated[
        str | None,
        flag(BUSES, "MINUTES|N%", "The rest after each trip. Default: 10% in a city, else none."),
    ] = None
    transfer_penalty: Annotated[
        float | None,
        flag(MODEL, "MINUTES", "What a transfer costs, beyond its wait. Default: 5."),
    ] = None
    unserved_penalty: Annotated[
        float | None,
        flag(MODEL, "MINUTES", "The cost of a trip that cannot be made. Default: 180."),
    ] = None
    wait_weight: Annotated[
        float | None,
        flag(
            MODEL,
            "X",
            "What a minute's wait costs, in minutes of riding. Default: 2 in a city, else 1.",
        ),
    ] = None
    walk_weight: Annotated[
        float | None,
        flag(
            MODEL,
            "X",
            "What a minute's walk costs, in minutes of riding. Default: 2 in a city, else 1.",
        ),
    ] = None


@dataclass(frozen=True)
class RuleOptions:
    """Parsed into `Rules`."""

    fleet: Annotated[
        str | None,
        flag(
            MAIN,
            "N|MIN-MAX|today",
            "The buses to use. A range gives a plan for each size. A city's default: today.",
        ),
    ] = None
    hours: Annotated[
        str | None,
        flag(
            MAIN,
            "N|85%|70%-120%",
            "A whole day's vehicle-hours, or a week's for a year. A range gives a plan for each "
            "of several levels. Default: today's.",
        ),
    ] = None
    budget: Annotated[
        str | None, flag(BUSES, "MONEY|85%|70%-120%", "Likewise the money, at the costs given.")
    ] = None
    earlier_last_trips: Annotated[
        float | None,
        flag(RIDERS, "MINUTES", "How much earlier than today a line may end. Default: 0."),
    ] = None
    lines: Annotated[str | None, flag(LINES, "N|MIN-MAX", "How many lines there may be.")] = None
    nodes: Annotated[
        str | None, flag(LINES, "MIN-MAX", "How many nodes a designed line may have.")
    ] = None
    keep: Annotated[
        str | None,
        flag(
            MAIN, "ROUTE,...", "Today's lines, by name or route_id, that must keep their streets."
        ),
    ] = None
    change: Annotated[
        str | None,
        flag(MAIN, "times|headways|routes", "The largest kind of change allowed. Default: routes."),
    ] = None
    max_changes: Annotated[int | None, flag(LINES, "N", "Redraw, drop or add at most N lines.")] = (
        None
    )
    min_headway: Annotated[float | None, flag(LINES, "MINUTES", "The shortest headway.")] = None
    max_headway: Annotated[float | None, flag(LINES, "MINUTES", "The longest headway.")] = None
    headways: Annotated[
        str | None,
        flag(
            LINES,
            "MINUTES,...|any",
            "The only headways allowed. A city's default: round ones, for changed lines.",
        ),
    ] = None
    min_run_time: Annotated[
        float | None, flag(LINES, "MINUTES", "The shortest designed line, one way.")
    ] = None
    max_run_time: Annotated[
        float | None, flag(LINES, "MINUTES", "The longest designed line, one way.")
    ] = None
    max_detour: Annotated[
        float | None,
        flag(LINES, "RATIO", "The most that a line may take over the quickest path, such as 1.4."),
    ] = None
    terminals: Annotated[
        str | None,
        flag(LINES, "STOP,...", "The only stops, or node:ID, at which a designed line may end."),
    ] = None
    must_serve: Annotated[
        str | None, flag(RIDERS, "STOP,...", "Stops, or node:ID, that must be served.")
    ] = None
    keep_riders: Annotated[
        float | None,
        flag(
            RIDERS,
            "PERCENT",
            "The share of today's boardings to keep within 400 m of service. Default: 98.",
        ),
    ] = None
    keep_coverage: Annotated[
        str | None,
        flag(
            RIDERS,
            "PERCENT|MIN-MAX",
            "The people to keep near a stop, and near frequent service, against today. Default: "
            "95.",
        ),
    ] = None
    max_losers: Annotated[
        float | None,
        flag(RIDERS, "PERCENT", "The share of trips that may lose over 10 minutes. Default: 5."),
    ] = None
    max_stop_distance: Annotated[
        float | None,
        flag(
            RIDERS, "METRES", "How far any of today's stops may end up from a bus. Default: 1,200."
        ),
    ] = None


@dataclass(frozen=True)
class SearchOptions:
    """The arguments of `solve` that become `SearchParams`."""

    algorithm: Annotated[
        str | None,
        flag(
            SEARCH,
            "NAME",
            "hybrid (the default), anneal, or the paper's de-pso, pso-de, de or pso.",
        ),
    ] = None
    time_limit: Annotated[
        float | None,
        flag(
            MAIN, "SECONDS", "How long to search. Default: by the city's size, at most 10 minutes."
        ),
    ] = None
    iterations: Annotated[
        int | None,
        flag(
            SEARCH,
            "N",
            "Stop after so many candidates a worker, or generations, so that a seed repeats a run.",
        ),
    ] = None
    seed: Annotated[
        int | None, flag(SEARCH, "N", "The seed of the random numbers. Default: 1.")
    ] = None
    workers: Annotated[
        int | None,
        flag(SEARCH, "N", "How many tasks to run at once. Default: the cores, up to 8."),
    ] = None
    scheduler: Annotated[str | None, flag(SEARCH, "ADDRESS", "Run on this Dask cluster.")] = None
    start: Annotated[
        Path | None,
        flag(SEARCH, "NETWORK", "Start from a layer of lines, a saved result or a route set."),
    ] = None
    front: Annotated[
        bool,
        switch(
            SEARCH, "--front", "Under the model shortest, trade mean time against route minutes."
        ),
    ] = False


@dataclass(frozen=True)
class FeedOptions(ReportOptions):
    """Parsed into `FeedSettings`."""

    timetable: Annotated[
        bool | None,
        switch(
            FEED,
            "--timetable/--no-timetable",
            "Write each trip and its block, in place of frequencies.txt.",
        ),
    ] = None
    tiles: Annotated[
        str | None,
        flag(
            FEED, "URL", "A tile server for the report's map, with {z}, {x} and {y}. Default: none."
        ),
    ] = None
    agency_name: Annotated[
        str | None,
        flag(FEED, "NAME", "The agency's name. Default: today's, marked as proposed."),
    ] = None
    agency_url: Annotated[
        str | None, flag(FEED, "URL", "The agency's address. Default: today's.")
    ] = None
    start_date: Annotated[
        str | None, flag(FEED, "YYYY-MM-DD", "The feed's first day. Default: today.")
    ] = None
    end_date: Annotated[
        str | None, flag(FEED, "YYYY-MM-DD", "The feed's last day. Default: a year later.")
    ] = None
    weekdays: Annotated[
        str | None,
        flag(
            FEED,
            "DAYS",
            "The days on which the plan runs, such as mon-fri,sun. Default: every day.",
        ),
    ] = None
    other_days: Annotated[
        list[Path] | None,
        flag(FEED, "FEED", "Today's feed, to run as it does now on the days outside --weekdays."),
    ] = None
    periods: Annotated[
        str | None,
        flag(
            FEED,
            "today|WINDOW=FACTOR,...",
            "When a window's plan runs: all day, or such as 06:00-09:00=1,09:00-22:00=2. "
            "Default: the window.",
        ),
    ] = None


@dataclass(frozen=True)
class LayerOptions:
    """How a layer of lines is read."""

    add: Annotated[
        bool,
        switch(
            DRAWN, "--add", "A layer's lines join today's, and replace those of the same names."
        ),
    ] = False


@dataclass(frozen=True)
class SolveOptions(FeedOptions, LayerOptions, SearchOptions, ModelOptions, RuleOptions):
    """The flags of `solve`."""


@dataclass(frozen=True)
class EvaluateOptions(FeedOptions, LayerOptions, RuleOptions, ModelOptions):
    """The flags of `evaluate`."""


@dataclass(frozen=True)
class ExportOptions(LayerOptions, FeedOptions):
    """The flags of `export`."""

    fleet: Annotated[
        int | None,
        flag(MAIN, "N", "Write the best network with at most N buses. Default: the chosen one."),
    ] = None
    hours: Annotated[
        str | None, flag(MAIN, "N|90%", "Likewise, with at most so many vehicle-hours.")
    ] = None
    budget: Annotated[
        str | None, flag(MAIN, "MONEY|90%", "Likewise, for at most so much money.")
    ] = None


@dataclass(frozen=True)
class CompareOptions(ModelOptions, LayerOptions, ReportOptions):
    """The flags of `compare`."""

    date: Annotated[
        str | None,
        flag(
            MAIN,
            "YYYY-MM-DD",
            "The day to read a feed on. Default: the city's, else a typical weekday.",
        ),
    ] = None
    window: Annotated[
        str | None,
        flag(MAIN, "HH:MM-HH:MM", "When the trips leave. Default: the city's window or day."),
    ] = None
