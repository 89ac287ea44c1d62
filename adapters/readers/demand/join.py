"""Zones and trips together, joined by id."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some

from ...common.build_log import BuildLog
from ...common.geometry import Plane
from ...common.size_limits import LIMITS, check_size
from ..vector_files import FEATURE_ID
from .gravity import gravity_matrix
from .grid import is_number, plain
from .labelled import RIVAL_SHARE, Matrix, loose
from .zones import find_column, zone_areas, zone_figures

_POPULATION = (
    "population",
    "pop",
    "totpop",
    "totalpop",
    "totalpopulation",
    "residents",
    "inhabitants",
    "poblacion",
    "populacao",
    "einwohner",
)
MOST_UNMAPPED_SHARE = 0.9
MOSTLY_NUMBERS_SHARE = 0.5
MOST_COLUMNS_NAMED = 5
_ID = ("zoneid", "zone", "id", "tazid", "taz", "geoid", "code", "name")


@dataclass(frozen=True, eq=False)
class Demand:
    """Zones, and the trips between them."""

    zones: gpd.GeoDataFrame
    """zone_id, population (NaN if unknown) and geometry in metres."""
    trips: Floats
    """In the window, by origin and destination zone."""
    unmapped_trips: float
    """To or from zones that the map lacks."""
    columns: dict[str, Floats]
    """Each column of the zone file that holds counts or shares, in the order of `zones`."""
    by_period: Sequence[Floats] = ()
    """In a whole day. `trips` is their sum."""


def match_ids(labels: Sequence[str], zone_ids: Iterable[str]) -> dict[str, list[str]]:
    """List, for each label, the zones that it could mean. An exact match hides the others."""
    known = set(zone_ids) - {""}
    alike = defaultdict(list)
    for zone_id in sorted(known):
        alike[loose(zone_id)].append(zone_id)
    return {label: [label] if label in known else alike.get(loose(label), []) for label in labels}


def _id_column(rows: gpd.GeoDataFrame, path: Path, matrix: Matrix) -> str:
    """Find the zones' column that holds the matrix's ids. Refuse if two would do."""
    columns = [column for column in rows.columns if column != "geometry"]
    joins = {}
    for column in columns:
        matches = match_ids(matrix.labels, rows[column])
        rows_of = rows.groupby(column).indices
        joins[column] = {
            label: tuple(rows_of[found[0]]) for label, found in matches.items() if found
        }
    most = max(map(len, joins.values()), default=0)
    # Many programs number their features as they write them, so those ids count only where nothing
    # else does as well.
    if any(len(joins[column]) >= most for column in columns if column != FEATURE_ID):
        columns = [column for column in columns if column != FEATURE_ID]
    if most == 0:
        examples = some(f"{column} ({rows[column].iloc[0]})" for column in columns) or "none"
        raise InputError(
            f"No column of {path} has the zone ids of {matrix.path}, such as "
            f"{some(matrix.labels, 3)}. Its columns are: {examples}."
        )
    # A row number matches most of the ids by chance, so one that comes close is a rival too.
    fitting = [column for column in columns if len(joins[column]) >= RIVAL_SHARE * most]
    if any(joins[column] != joins[fitting[0]] for column in fitting):
        raise InputError(
            f"Several columns of {path} match the zone ids of {matrix.path}: {some(fitting)}. "
            "Name one with --zone-id."
        )
    return str(fitting[0])


def id_candidates(rows: gpd.GeoDataFrame, path: Path, zone_id: str | None) -> list[set[str]]:
    """Give the values of each column that could be the zones' id."""
    if zone_id:
        columns = [find_column(rows, path, zone_id)]
    else:
        columns = [name for name in rows.columns if name != "geometry"]
    return [set(rows[name]) for name in columns if zone_id or 4 * rows[name].nunique() > len(rows)]


def _rolled_up(
    rows: gpd.GeoDataFrame, matrix: Matrix, named: str | None, log: BuildLog
) -> tuple[Matrix, str | None]:
    """Sum a matrix into coarser zones.

    That is for labels which only begin with the zones' ids, as blocks' do with tracts'.

    Also give the column of those ids.
    """
    width = max(map(len, matrix.labels), default=0)
    labels = [label.zfill(width) if label.isdecimal() else label for label in matrix.labels]
    options = []
    for column in [named] if named else [name for name in rows.columns if name != "geometry"]:
        ids = set(rows[column]) - {""}
        if any(match_ids(matrix.labels, ids).values()):
            return matrix, named
        # Where the labels start with a zero, ids that were kept as numbers have lost it.
        longest = max(map(len, ids), default=0)
        for length in (
            (longest, longest + 1) if min(map(len, ids), default=0) >= max(longest - 1, 2) else ()
        ):
            if length < width and any(
                match_ids(list({label[:length] for label in labels}), ids).values()
            ):
                options.append((length, len(ids), column))
    if not options:
        return matrix, named
    length, _, column = max(options)
    codes, coarse = pd.factorize(np.array([label[:length] for label in labels], object))
    log.note(
        "repaired",
        f"{matrix.path.name}: {len(labels):,} finer ids are summed into the {len(coarse):,} zones "
        f"whose {column} they start with.",
    )
    return replace(
        matrix,
        labels=coarse.tolist(),
        origins=codes[matrix.origins],
        destinations=codes[matrix.destinations],
    ), column


def population_column(rows: gpd.GeoDataFrame) -> str | None:
    return next(
        (name for usual in _POPULATION for name in rows.columns if plain(name) == usual), None
    )


def _zones(
    rows: gpd.GeoDataFrame,
    path: Path,
    ids: pd.Series,
    plane: Plane,
    population: str | None,
    log: BuildLog,
) -> gpd.GeoDataFrame:
    """Make one zone of each id, with its area and its population."""
    check_size(path, ids.nunique(), "zones")
    areas = zone_areas(rows, path, ids, plane, log)
    column = population or population_column(rows)
    people = (
        zone_figures(rows, path, find_column(rows, path, column), ids, log) if column else np.nan
    )
    if column:
        log.note(
            "read",
            f"{path.name}: the people are those of the column {column}, {np.sum(people):,.0f} in "
            "all. --population names another.",
        )
    zones = gpd.GeoDataFrame(
        {"zone_id": areas.index, "population": people}, geometry=areas, index=areas.index
    )
    # By position, so that neither the order of rows nor the ids can change a plan.
    centres = shapely.get_coordinates(areas.centroid.to_numpy()).round(1)
    return zones.iloc[np.lexsort(centres.T)]


def _numeric_columns(
    rows: gpd.GeoDataFrame, path: Path, ids: pd.Series, order: pd.Index, log: BuildLog
) -> dict[str, Floats]:
    """Read each column that holds counts or shares, and name those that only nearly do."""
    columns = {}
    doubts = BuildLog()
    unread = []
    for name in rows.columns:
        if name in ("geometry", FEATURE_ID) or rows[name].equals(ids):
            continue
        try:
            columns[str(name)] = zone_figures(rows, path, name, ids, doubts)[order].to_numpy(float)
        except InputError as error:
            if rows[name].map(is_number).mean() > MOSTLY_NUMBERS_SHARE:
                unread.append(str(error).removeprefix(f"{path}, ").rstrip("."))
    # A census file may have hundreds of columns, of which few are ever used.
    for text in doubts.warnings()[:MOST_COLUMNS_NAMED]:
        log.note("warning", text)
    if more := doubts.warnings()[MOST_COLUMNS_NAMED:]:
        log.note("warning", f"{path.name}: {len(more)} more columns have such missing values.")
    if unread:
        log.note(
            "left out",
            f"{path.name}: some columns cannot be used as jobs or as a group ({some(unread)}).",
        )
    return columns


def join_matrix(
    rows: gpd.GeoDataFrame,
    path: Path,
    matrix: Matrix,
    plane: Plane,
    log: BuildLog,
    *,
    zone_id: str | None,
    population: str | None,
    scale: float,
) -> Demand:
    """Join a matrix's labels to the zones, and account for every trip that has no zone."""
    named = find_column(rows, path, zone_id) if zone_id else None
    matrix, named = _rolled_up(rows, matrix, named, log)
    column = named or _id_column(rows, path, matrix)
    matches = match_ids(matrix.labels, rows[column])
    for label, found in matches.items():
        if len(found) > 1:
            raise InputError(
                f"{matrix.path}: zone '{label}' could be any of {some(found)} in {path}. Write "
                "the id in full, as text."
            )
    mended = [
        f"{label} as {found[0]}" for label, found in matches.items() if found and found[0] != label
    ]
    if mended:
        log.note(
            "repaired",
            f"{matrix.path.name}: {len(mended)} ids were matched loosely: {some(mended, 3)}.",
        )
    used = rows[column].isin({found[0] for found in matches.values() if found})
    if not used.any():
        raise InputError(
            f"Column {column} of {path} has none of the zone ids of {matrix.path}, such as "
            f"{some(matrix.labels, 3)}."
        )
    if not used.all():
        # A list of pairs leaves out a zone with no trips. A whole region's zones are another
        # matter.
        regional = rows[column].nunique() > LIMITS["zones"]
        fate = "are left out" if regional else "are taken to have no trips"
        log.note(
            "repaired",
            f"{path.name}: {(~used).sum():,} zones that the matrix does not name {fate}: "
            f"{some(rows[column][~used], 4)}.",
        )
        used = used if regional else rows[column] != ""
    zones = _zones(rows[used], path, rows[column][used], plane, population, log)
    indexes = zones.index.get_indexer([found[0] if found else "" for found in matches.values()])
    origins = indexes[matrix.origins]
    destinations = indexes[matrix.destinations]
    values = matrix.trips * scale
    mapped = (origins >= 0) & (destinations >= 0)
    shares = np.ones((1, len(values))) if matrix.period_shares is None else matrix.period_shares
    trips = np.zeros((len(shares), len(zones), len(zones)))
    for own, share in zip(trips, shares, strict=True):
        np.add.at(own, (origins[mapped], destinations[mapped]), (values * share)[mapped])
    values = values * shares.sum(axis=0)
    total = float(values.sum())
    unmapped = float(values[~mapped].sum())
    if total == 0:
        raise InputError(f"{matrix.path} holds no trips.")
    if (indexes < 0).any():
        within = values * (matrix.origins != matrix.destinations)
        held = np.bincount(matrix.origins, values, len(indexes)) + np.bincount(
            matrix.destinations, within, len(indexes)
        )
        lacking = sorted(np.flatnonzero(indexes < 0), key=lambda index: -held[index])
        text = (
            f"{path.name} lacks {len(lacking)} zones of {matrix.path.name}, which hold "
            f"{unmapped:,.1f} of {total:,.1f} trips: "
            f"{some(f'{matrix.labels[index]} ({held[index]:,.1f})' for index in lacking)}."
        )
        if unmapped > MOST_UNMAPPED_SHARE * total:
            raise InputError(f"{text} Are these the right zones, and is {column} their id?")
        log.note("warning", text)
    log.note(
        "read",
        f"{matrix.path.name}: {total:,.1f} trips in the window, between {len(zones):,} zones, "
        f"joined by {column}.",
    )
    return Demand(
        zones.reset_index(drop=True),
        trips.sum(axis=0),
        unmapped,
        _numeric_columns(rows[used], path, rows[column][used], zones.index, log),
        () if matrix.period_shares is None else list(trips),
    )


def model_demand(
    rows: gpd.GeoDataFrame,
    path: Path,
    columns: Sequence[str],
    trips: float | None,
    plane: Plane,
    log: BuildLog,
    *,
    zone_id: str | None,
    population: str | None,
    scale: float,
) -> Demand:
    """Model demand by gravity, from two columns of the zones.

    With no `trips`, the first column gives their number.
    """
    usual = (
        name
        for key in _ID
        for name in rows.columns
        if plain(name) == key and (rows[name] != "").all()
    )
    column = find_column(rows, path, zone_id) if zone_id else next(usual, None)
    ids = rows[column] if column else pd.Series(rows.index.astype(str), index=rows.index)
    zones = _zones(rows, path, ids, plane, population, log)
    ends = [
        zone_figures(rows, path, find_column(rows, path, name), ids, log)[zones.index].to_numpy()
        for name in columns
    ]
    for name, figures in zip(columns, ends, strict=True):
        if figures.sum() == 0:
            raise InputError(f"{path}: {name} is 0 or blank in every zone.")
    centres = shapely.get_coordinates(zones.centroid.to_numpy())
    return Demand(
        zones.reset_index(drop=True),
        gravity_matrix(
            centres, zones.area.to_numpy(), ends[0], ends[1], scale * (trips or ends[0].sum())
        ),
        0.0,
        _numeric_columns(rows, path, ids, zones.index, log),
    )
