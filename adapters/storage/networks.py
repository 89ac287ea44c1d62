"""A network from any file that can hold one."""

from __future__ import annotations

import logging
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Literal

from gtfs_utndp.errors import InputError, suggest
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import Network
from gtfs_utndp.problem.rules import Rules

from ..analysis.changes.effects import ChangeEffects
from ..analysis.changes.year import YearCounter
from ..build.networks import network_of_feed
from ..city.city import City
from ..common.text import StrPath, existing
from ..readers.route_sets import from_route_set, read_route_sets
from ..readers.vector_files import VECTOR_FILES
from ..scenarios.changes.change_list import ChangeList, with_growth
from ..scenarios.changes.context import EditContext
from ..scenarios.layer_network import LayerReader
from .changes_file import read_tables
from .result_file import SavedResult

Kind = Literal["result", "feed", "layer", "route set", "changes"]
_MORE_LAYERS = (
    ".gdb",
    ".gml",
    ".gpx",
    ".kmz",
    ".sqlite",
    ".tab",
    ".mif",
    ".dxf",
    ".geojsonl",
    ".geojsons",
)
HEAD_BYTES = 100_000
JSON_HEAD_BYTES = 2048
logger = logging.getLogger(__name__)


def _kind(path: Path) -> Kind:
    """Tell what a file or folder holds, by its name and its first bytes."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        raise InputError(f"{path}: GeoParquet cannot be read. Save the layer as a GeoPackage.")
    if suffix == ".toml":
        return "changes"
    if suffix in _MORE_LAYERS:
        return "layer"
    if path.is_dir() or suffix == ".zip":
        names = [str(one) for one in path.rglob("*")] if path.is_dir() else []
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if (path / "result.json").exists():
            return "result"
        is_feed = any(name.lower().endswith(("stop_times.txt", ".zip")) for name in names)
        if not is_feed and any(PurePath(name).suffix.lower() in VECTOR_FILES for name in names):
            return "layer"
        return "feed"
    head = b""
    with suppress(OSError), path.open("rb") as file:
        head = file.read(HEAD_BYTES).replace(b"\0", b"")
    if suffix == ".json":
        return (
            "layer" if re.search(rb'"(features|Feature\w*)"', head[:JSON_HEAD_BYTES]) else "result"
        )
    if suffix in VECTOR_FILES or re.search(rb"(?i)LINESTRING ?Z?M? ?\(", head):
        return "layer"
    return "route set"


@dataclass(frozen=True)
class NetworkSource:
    """A file that holds a network. `name` is a route set's title, or a layer's name."""

    path: Path
    kind: Kind
    name: str | None
    date: str | None = None
    """For a feed that was scored before: the date that it was to be read on."""

    @classmethod
    def at(cls, path: StrPath, name: str | None = None) -> NetworkSource:
        """Find what a path holds. A layer may be named as QGIS does it: FILE|layername=NAME."""
        file, _, layer = str(path).partition("|layername=")
        found = existing(file, "list of changes, line layer, result, route-set file or GTFS feed")
        kind = _kind(found)
        if kind == "result" and (feed := SavedResult(found).feed):
            return cls(feed[0], "feed", name, feed[1])
        return cls(found, kind, layer or name)

    @property
    def title(self) -> str:
        path = self.path.resolve()
        is_output = path.name in ("result.json", "network.gpkg", "gtfs.zip") or self.result_beside
        return self.name or (path.parent if is_output else path).stem

    @property
    def result_beside(self) -> Path | None:
        """For a plan's own layers or list of changes: the plan's result."""
        beside = self.path.with_name("result.json")
        is_own = self.path.name in ("network.gpkg", "changes.toml") and beside.exists()
        return beside if is_own else None

    def grown(self, city: City) -> City:
        """Give a city the growth that a list of changes has. Any other file leaves it as it is."""
        return with_growth(city, read_tables(self.path)) if self.kind == "changes" else city

    def changes(self, context: EditContext) -> ChangeList:
        return ChangeList.read(context, read_tables(self.path), self.path.name)

    def read(
        self,
        city: City,
        *,
        date: str | None = None,
        add: bool = False,
        rules: Rules | None = None,
        model: Model | None = None,
    ) -> tuple[Network, list[str]]:
        """Read the network, with any warnings.

        The rules and the model choose the headways that a layer leaves blank.
        """
        if self.kind == "layer":
            reader = LayerReader(city, rules, model)
            return reader.read(self.path, self.name, add=add), reader.warnings
        if add:
            raise InputError(f"--add is for a layer of lines, which {self.path} is not.")
        if self.kind == "changes":
            changes = self.changes(EditContext(city))
            return changes.network, changes.warnings
        if self.kind == "result":
            return SavedResult(self.path).start_for(city.instance), []
        if self.kind == "feed":
            return network_of_feed(city, self.path, date or self.date)
        return self._route_set(city), []

    def _route_set(self, city: City) -> Network:
        path = self.path
        sets = read_route_sets(self.path)
        if self.name is None and len(sets) > 1:
            raise InputError(
                f"{path} holds {len(sets)} route sets. Name one with --name, such as "
                f"'{next(iter(sets))}'."
            )
        title = self.name.strip() if self.name else next(iter(sets))
        if title not in sets:
            raise InputError(f"{path} has no route set '{title}'. {suggest(title, sets)}")
        try:
            return from_route_set(city.instance, title, sets[title])
        except InputError as error:
            raise InputError(f"{path}, '{title}': {error}") from error


def read_network(
    city: City,
    path: StrPath,
    *,
    name: str | None = None,
    date: str | None = None,
    add: bool = False,
) -> Network:
    """Read a network to score, or to start a search from.

    Args:
        city: Whose nodes and link times it gets.
        path: A `changes.toml`, a layer of lines, a route-set file, a GTFS feed as a zip or a
            folder, or a folder from `solve`.
        name: The route set's title, or the layer's name, if the file has several.
        date: The day to read a feed on. By default the city's date, else a typical weekday.
        add: A layer's lines join today's, and replace those of the same names. Else they are all
            the bus lines.

    Returns:
        The network, with the city's rail where the file leaves it out. A route set gets all the
            fixed lines.

    Raises:
        InputError: The file cannot be read, or its lines do not fit the city.
    """
    network, warnings = NetworkSource.at(path, name).read(city, date=date, add=add)
    for warning in warnings:
        logger.warning("%s", warning)
    return network


def evaluate_changes(
    city: City, path: StrPath, *, model: Model | str | None = None
) -> ChangeEffects:
    """Answer a list of changes in a board's units, as `gtfs-utndp evaluate` does.

    Args:
        city: Has today's timetable.
        path: A `changes.toml`.
        model: Has the costs and the fare. By default the city's usual model, which has neither.

    Returns:
        The changes with their effects. Its `city` has any growth, and goes with its `network`.

    Raises:
        InputError: The file cannot be read, or has mistakes. The message lists them all.
    """
    source = NetworkSource(existing(path, "list of changes"), "changes", None)
    context = EditContext(source.grown(city))
    changes = source.changes(context)
    for warning in changes.warnings:
        logger.warning("%s", warning)
    return ChangeEffects(
        changes, YearCounter(context, evaluator_for(context.city.instance, model=model))
    )
