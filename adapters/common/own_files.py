"""Telling this program's outputs, from any release, from a user's files of the same names."""

from __future__ import annotations

import re
import sqlite3
import zipfile
import zlib
from contextlib import closing
from pathlib import Path

HEAD_BYTES = 4096
PLUGIN_FOLDER = "gtfs_utndp_qgis"
ZIP_COMMENT = b"Copied by gtfs-utndp"
SETTINGS_HEADER = "# Written by gtfs-utndp. To repeat the run: gtfs-utndp plan plan.toml -o DIR\n"
_CHECKSUM_LINE = (
    "# Written by gtfs-utndp, which replaces this file only if it is unedited: {:08x}\n"
)
# How each kind of text file starts.
_OPENINGS = re.compile(
    "|".join(
        [
            re.escape(SETTINGS_HEADER.rstrip()),
            r'\{\s*"format_version": \d+,\s*"instance": \{',
            r"[^\n]* plan(, modelled demand)?(, schematic map)?\r?\n\d+\r?\n",
            r"(?s:<!doctype html>.*<title>Bus network (plan|review): )",
            r'\{"type": "FeatureCollection", "name": "undrivable"',
            "scenario,minutes,gain_percent,",
            "fleet,passenger_cost,mean_cost,",
            "network,percent,vehicle_hours,",
            "block_id,day,kind,line,",
            "step,line,period,change,",
            "group,people,people_trips_today,",
            "line,name,route_id,status,mode,fixed,",
            "zone_id,population,trips_per_hour,cost_min,",
            "stop_id,name,outside_zones,calls_per_hour_today,",
            "line,(name|period),trips,boardings,boardings_source,",
            "line,direction_id,to,period,trips,headway_min",
            "stop_id,stop,lines,trips,boardings,boardings_source",
            "rank,from_stop,to_stop,lines,length_m,",
            "rank,stop,stop_id,lines,gap_before_m,",
            "line,other_line,shared_percent,",
            "centre,from_line,to_line,towards,",
            "standard,day,rule,line,has",
        ]
    )
)
# Tables that only a city file has, only a plan's layers, and only a review's.
_LAYERS = (
    {"about", "zone_trips", "kerbs"},
    {"notes", "link_loads", "desire_lines"},
    {"notes", "line_figures", "slow_stretches"},
)


def with_checksum(text: str) -> str:
    """Mark a text that is meant to be edited, so that `may_replace` can tell if it has been."""
    return _CHECKSUM_LINE.format(zlib.crc32(text.encode())) + text


def may_replace(path: Path) -> bool:
    """Say whether a file can be replaced with nothing of the user's lost.

    That is so if it is absent, empty, or one of this program's.
    """
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if head.startswith(_CHECKSUM_LINE.partition("{")[0].encode()):
            text = path.read_text("utf-8", "replace")
            return text == with_checksum(text.partition("\n")[2])
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                is_plugin = f"{PLUGIN_FOLDER}/forms.json" in archive.namelist()
                if is_plugin or archive.comment == ZIP_COMMENT:
                    return True
                with archive.open("feed_info.txt") as info:
                    return b"gtfs-utndp plan " in info.read(HEAD_BYTES)
        if head.startswith(b"SQLite format 3"):
            with closing(sqlite3.connect(path)) as database:
                tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            return any(tables >= own for own in _LAYERS)
    except FileNotFoundError:
        return True
    except (OSError, KeyError, zipfile.BadZipFile, sqlite3.Error):
        return False
    return not head or bool(_OPENINGS.match(head.decode("utf-8-sig", "replace")))
