"""Every flag, once. The same names are the keys of `plan.toml`. Nothing heavy is imported here."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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
    *(MAIN, WHEN, DEMAND, FILES, MAP, DRAWN, RIDERS),
    *(LINES, BUSES, ACCESS, FEED, SEARCH, MODEL, OTHER),
)


def option(section: str, text: str, *names: str, metavar: str | None = None) -> Any:
    """Describe a flag to typer."""
    return typer.Option(
        *names, metavar=metavar, help=text, show_default=False, rich_help_panel=section
    )


def flag(section: str, metavar: str, text: str) -> Any:
    """Declare a field whose flag takes a value. The field is None if the flag is not given."""
    return field(default=None, metadata={"option": option(section, text, metavar=metavar)})


def switch(section: str, name: str, text: str) -> Any:
    """Declare a field whose flag takes no value. A pair such as --x/--no-x may be left as None."""
    default = None if "/" in name else False
    return field(default=default, metadata={"option": option(section, text, name)})


@dataclass(frozen=True)
class CheckOptions:
    """Parsed into `CheckSettings`. Given to `build`, they become the city's defaults."""

    opportunities: str | None = flag(
        ACCESS, "COLUMN", "The zone column that counts what residents want to reach. Default: jobs."
    )
    groups: str | None = flag(
        ACCESS,
        "COLUMN,...",
        "Zone columns that count groups of people, to protect and to report on. Add :count, "
        ":percent or :fraction to a column to settle what it holds.",
    )


@dataclass(frozen=True)
class ReportOptions(CheckOptions):
    """The agency's own thresholds, which are parsed into `CheckSettings` too."""

    equity_threshold: float | None = flag(
        ACCESS,
        "POINTS",
        "Mark a group whose service changes so much less than everyone else's. Default: 10.",
    )
    major_change: float | None = flag(
        ACCESS,
        "PERCENT",
        "A change to this share of a line's hours or length is a major one. Default: 25.",
    )


@dataclass(frozen=True)
class BuildOptions(CheckOptions):
    """What to make a city from."""

    osm: Path | None = flag(
        MAIN, "FILE", "The roads: .osm.pbf, .osm, .osm.gz, .osm.bz2 or osmnx GraphML."
    )
    place: str | None = flag(MAP, "NAME", "Download this place's roads, in place of --osm.")
    gtfs: list[Path] | None = flag(
        MAIN, "FEED", "Today's feed, as a zip or a folder. Repeat it for several."
    )
    zones: Path | None = flag(
        MAIN, "FILE", "The zones, with their people and jobs: a vector file, or a CSV of points."
    )
    zone_id: str | None = flag(
        FILES, "COLUMN", "The zones' id. Default: the column that matches the matrix."
    )
    zone_layer: str | None = flag(FILES, "NAME", "The zones' layer, if several fit.")
    zone_crs: str | None = flag(
        FILES, "CRS", "The zones' coordinate system, if the file names none."
    )
    population: str | None = flag(
        FILES, "COLUMN", "The zones' population, if it has an unusual name."
    )
    od: Path | None = flag(
        MAIN,
        "FILE",
        "Trips between the zones in the window: CSV, TSV, Excel, OMX or Visum O-format.",
    )
    od_scale: float | None = flag(DEMAND, "X", "Multiply the matrix's trips by this.")
    od_columns: str | None = flag(
        FILES, "O,D,TRIPS", "The matrix's columns, if they have unusual names."
    )
    od_where: str | None = flag(
        FILES, "COLUMN=VALUE,...", "The matrix's rows that count, such as hour=7,8,mode=bus."
    )
    od_table: str | None = flag(FILES, "NAME", "The sheet or OMX matrix, if there are several.")
    decimal: str | None = flag(
        FILES, "point|comma", "The decimal mark, where a file leaves it in doubt."
    )
    gravity: str | None = flag(
        DEMAND, "ORIGINS,DESTINATIONS", "Model the demand from two zone columns, in place of --od."
    )
    trips: float | None = flag(
        DEMAND, "N", "The bus trips in the window, for --gravity or --all-modes."
    )
    counts: Path | None = flag(
        MAIN, "FILE", "Boardings by stop or by line: CSV, Excel or GTFS-ride."
    )
    counts_scale: float | None = flag(
        DEMAND,
        "X",
        "Multiply the counts by this to give the window's. Default: its share of the service.",
    )
    counts_columns: str | None = flag(
        FILES,
        "ROLE=COLUMN,...",
        "What the counts' columns mean, such as stop=STOP_NO,boardings=ONS,average=SEASON.",
    )
    all_modes: bool = switch(
        DEMAND, "--all-modes", "The matrix holds everyone's trips, and not only those by bus."
    )
    date: str | None = flag(
        WHEN, "YYYY-MM-DD", "The day of the feed to plan. Default: a typical weekday."
    )
    window: str | None = flag(
        WHEN,
        "HH:MM-HH:MM",
        "The hours to plan or, with --day, those of the matrix. Default: 07:00-09:00.",
    )
    day: str | None = flag(MAIN, "auto|HH:MM-HH:MM,...", "Plan a whole day, in these periods.")
    week: bool = switch(MAIN, "--week", "Plan every type of day together, on one set of routes.")
    working_days: str | None = flag(
        WHEN, "DAYS", "The working week, such as sun-thu. Default: as the feed shows."
    )
    line_routes: str | None = flag(
        FILES,
        "ID+ID,...",
        "The route_ids that make up each of some lines. Default: routes of one name on the same "
        "streets are one line.",
    )
    garage: list[str] | None = flag(
        BUSES,
        "LON,LAT|FILE",
        "Where the buses are kept: a point, or a layer of points. Default: central to the line "
        "ends. Repeat it for several.",
    )
    profile: str | None = flag(
        WHEN, "SHARE,...", "Each period's share of the day's trips. Default: a usual day's."
    )
    stop_spacing: float | None = flag(
        MAP, "METRES", "The distance between nodes. More is coarser and quicker. Default: 400."
    )
    places: int | None = flag(
        MAP, "N", "The most analysis zones. More is finer and slower. Default: 400."
    )
    timezone: str | None = flag(
        WHEN, "ZONE", "For exported feeds, such as Europe/Lisbon. Default: the feed's."
    )
    drives_on_left: bool = switch(
        MAP, "--drives-on-left", "Put new stops on the left. Default: as the feed's stops show."
    )


@dataclass(frozen=True)
class CostOptions:
    """What the buses cost."""

    cost_per_hour: float | None = flag(
        BUSES, "MONEY", "The cost of a platform hour or, in a window, of a vehicle-hour."
    )
    cost_per_km: float | None = flag(BUSES, "MONEY", "The cost of a kilometre in service.")
    cost_per_bus: float | None = flag(BUSES, "MONEY", "The daily cost of each bus at the peak.")


@dataclass(frozen=True)
class ModelOptions(CostOptions):
    """Parsed into a `Model`."""

    model: str | None = flag(
        MODEL, "NAME", "door-to-door (a city's default), strategies, baaj or shortest."
    )
    objective: str | None = flag(
        MAIN,
        "balanced|minutes|access|riders",
        "What to seek: quick trips and jobs within reach, which is a city's "
        "default; either alone; or, in a city of all modes, riders.",
    )
    bus_capacity: float | None = flag(BUSES, "N", "The passengers on a full bus. Default: 50.")
    bus_types: str | None = flag(
        BUSES,
        "NAME:CAPACITY:COST[:OWNED],...",
        "Sizes of bus to choose from, such as minibus:20:0.7,standard:50:1.",
    )
    crowding: float | None = flag(
        MODEL, "X", "What a minute on a full bus costs extra. Default: 0.5 with bus types, else 0."
    )
    fare: float | None = flag(BUSES, "MONEY", "The mean fare for a trip, to estimate revenue.")
    driver_hours: float | None = flag(
        BUSES, "HOURS", "The platform hours that one driver works in a year. Default: 1,700."
    )
    layover: str | None = flag(
        BUSES,
        "MINUTES|N%",
        "The rest after each trip. A city's default: what is usual on the line, and at least 10%.",
    )
    transfer_penalty: float | None = flag(
        MODEL, "MINUTES", "What a transfer costs, beyond its wait. Default: 5."
    )
    unserved_penalty: float | None = flag(
        MODEL, "MINUTES", "The cost of a trip that cannot be made. Default: 180."
    )
    wait_weight: float | None = flag(
        MODEL,
        "X",
        "What a minute's wait costs, in minutes of riding. Default: 2 in a city, else 1.",
    )
    walk_weight: float | None = flag(
        MODEL,
        "X",
        "What a minute's walk costs, in minutes of riding. Default: 2 in a city, else 1.",
    )


@dataclass(frozen=True)
class RuleOptions:
    """Parsed into `Rules`."""

    fleet: str | None = flag(
        MAIN,
        "N|MIN-MAX|today",
        "The buses to use. A range gives a plan for each size. A city's default: today.",
    )
    hours: str | None = flag(
        MAIN,
        "N|85%|70%-120%",
        "A whole day's vehicle-hours, or a week's for a year. A range gives a plan for each "
        "of several levels. Platform hours are held to the same share. Default: today's.",
    )
    platform_hours: str | None = flag(
        MAIN,
        "N|85%|70%-120%",
        "Likewise the hours from pull-out to pull-in, with running hours left free.",
    )
    budget: str | None = flag(
        BUSES, "MONEY|85%|70%-120%", "Likewise the money, at the costs given."
    )
    earlier_last_trips: float | None = flag(
        RIDERS, "MINUTES", "How much earlier than today a line may end. Default: 0."
    )
    lines: str | None = flag(LINES, "N|MIN-MAX", "How many lines there may be.")
    nodes: str | None = flag(LINES, "MIN-MAX", "How many nodes a designed line may have.")
    keep: str | None = flag(
        MAIN,
        "ROUTE,...",
        "Today's lines, by name or route_id, that must keep their streets. Their times may "
        "change: see --freeze.",
    )
    freeze: str | None = flag(
        MAIN, "ROUTE,...", "Today's lines that must stay exactly as they are, trip for trip."
    )
    max_lines_changed: int | None = flag(
        MAIN, "N", "At most N lines may be new, dropped or different in any way."
    )
    change: str | None = flag(
        MAIN, "times|headways|routes", "The largest kind of change allowed. Default: routes."
    )
    max_changes: int | None = flag(
        LINES,
        "N",
        "Redraw, drop or add at most N lines. To count any change, see --max-lines-changed.",
    )
    min_headway: float | None = flag(LINES, "MINUTES", "The shortest headway.")
    max_headway: float | None = flag(LINES, "MINUTES", "The longest headway.")
    headways: str | None = flag(
        LINES,
        "MINUTES,...|any",
        "The only headways allowed. A city's default: round ones, for changed lines.",
    )
    min_run_time: float | None = flag(LINES, "MINUTES", "The shortest designed line, one way.")
    max_run_time: float | None = flag(LINES, "MINUTES", "The longest designed line, one way.")
    max_detour: float | None = flag(
        LINES, "RATIO", "The most that a line may take over the quickest path, such as 1.4."
    )
    terminals: str | None = flag(
        LINES, "STOP,...", "The only stops, or node:ID, at which a designed line may end."
    )
    must_serve: str | None = flag(RIDERS, "STOP,...", "Stops, or node:ID, that must be served.")
    keep_riders: float | None = flag(
        RIDERS,
        "PERCENT",
        "The share of today's boardings to keep within 400 m of service. Default: 98.",
    )
    keep_coverage: str | None = flag(
        RIDERS,
        "PERCENT|MIN-MAX",
        "The people to keep near a stop, and near frequent service, against today. Default: 95.",
    )
    max_losers: float | None = flag(
        RIDERS, "PERCENT", "The share of trips that may lose over 10 minutes. Default: 5."
    )
    max_stop_distance: float | None = flag(
        RIDERS, "METRES", "How far any of today's stops may end up from a bus. Default: 1,200."
    )
    free_pulses: bool = switch(
        RIDERS, "--free-pulses", "Let a plan break up today's timed transfers."
    )


@dataclass(frozen=True)
class SearchOptions:
    """The arguments of `solve` that become `SearchParams`."""

    algorithm: str | None = flag(
        SEARCH, "NAME", "hybrid (the default), anneal, or the paper's de-pso, pso-de, de or pso."
    )
    time_limit: float | None = flag(
        MAIN, "SECONDS", "How long to search. Default: by the city's size, at most 10 minutes."
    )
    iterations: int | None = flag(
        SEARCH,
        "N",
        "Stop after so many candidates a worker, or generations, so that a seed repeats a run.",
    )
    seed: int | None = flag(SEARCH, "N", "The seed of the random numbers. Default: 1.")
    workers: int | None = flag(
        SEARCH, "N", "How many tasks to run at once. Default: the cores, up to 8."
    )
    scheduler: str | None = flag(SEARCH, "ADDRESS", "Run on this Dask cluster.")
    start: Path | None = flag(
        SEARCH,
        "NETWORK",
        "Start from a changes.toml, a layer of lines, a saved result or a route set.",
    )
    front: bool = switch(
        SEARCH, "--front", "Under the model shortest, trade mean time against route minutes."
    )


@dataclass(frozen=True)
class FeedOptions(ReportOptions):
    """Parsed into `FeedSettings`."""

    timetable: bool | None = switch(
        FEED,
        "--timetable/--no-timetable",
        "Write each trip and its block, in place of frequencies.txt.",
    )
    tiles: str | None = flag(
        FEED, "URL", "A tile server for the report's map, with {z}, {x} and {y}. Default: none."
    )
    tiles_credit: str | None = flag(
        FEED, "TEXT", "Whom the map is to credit for those tiles, as their provider asks."
    )
    agency_name: str | None = flag(
        FEED, "NAME", "The agency's name. Default: today's, marked as proposed."
    )
    agency_url: str | None = flag(FEED, "URL", "The agency's address. Default: today's.")
    start_date: str | None = flag(FEED, "YYYY-MM-DD", "The feed's first day. Default: today.")
    end_date: str | None = flag(FEED, "YYYY-MM-DD", "The feed's last day. Default: a year later.")
    weekdays: str | None = flag(
        FEED,
        "DAYS",
        "The days on which the plan runs, such as mon-fri,sun. Default: every day "
        "or, with --other-days, the working days.",
    )
    other_days: list[Path] | None = flag(
        FEED, "FEED", "Today's feed, to run as it does now on the days outside --weekdays."
    )
    periods: str | None = flag(
        FEED,
        "today|WINDOW=FACTOR,...",
        "When a window's plan runs: all day, or such as 06:00-09:00=1,09:00-22:00=2. "
        "Default: the window.",
    )


@dataclass(frozen=True)
class LayerOptions:
    """How a layer of lines is read."""

    add: bool = switch(
        DRAWN, "--add", "A layer's lines join today's, and replace those of the same names."
    )


@dataclass(frozen=True)
class SolveOptions(FeedOptions, LayerOptions, SearchOptions, ModelOptions, RuleOptions):
    """The flags of `solve`."""


@dataclass(frozen=True)
class EvaluateOptions(FeedOptions, LayerOptions, RuleOptions, ModelOptions):
    """The flags of `evaluate`."""


@dataclass(frozen=True)
class ExportOptions(LayerOptions, FeedOptions):
    """The flags of `export`."""

    fleet: int | None = flag(
        MAIN, "N", "Write the best network with at most N buses. Default: the chosen one."
    )
    hours: str | None = flag(MAIN, "N|90%", "Likewise, with at most so many vehicle-hours.")
    platform_hours: str | None = flag(
        MAIN, "N|90%", "Likewise, with at most so many platform hours."
    )
    budget: str | None = flag(MAIN, "MONEY|90%", "Likewise, for at most so much money.")


@dataclass(frozen=True)
class CompareOptions(ModelOptions, LayerOptions, ReportOptions):
    """The flags of `compare`."""

    date: str | None = flag(
        MAIN,
        "YYYY-MM-DD",
        "The day to read a feed on. Default: the city's, else a typical weekday.",
    )
    window: str | None = flag(
        MAIN, "HH:MM-HH:MM", "When the trips leave. Default: the city's window or day."
    )


@dataclass(frozen=True)
class ReviewOptions(CostOptions):
    """The flags of `review`."""

    standards: Path | None = flag(
        MAIN, "FILE", "The agency's service standards, as TOML. The sample town has an example."
    )
