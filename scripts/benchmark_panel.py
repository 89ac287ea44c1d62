"""Seconds from saving an edit in real QGIS to the panel's figures.

Each edit redraws one of today's lines roughly.
"""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from benchmark_sketches import TOLERANCE_METRES, city_file
from harness import ROOT, row

# isort: split
import shutil
from statistics import median

import shapely

from gtfs_utndp.adapters import load_city
from qgis_launch import in_qgis


def main(name: str, day: bool) -> None:
    shutil.rmtree(folder := ROOT / "out" / f"{name}_panel", ignore_errors=True)
    folder.mkdir(parents=True)
    path = shutil.copy(
        ROOT / "out" / f"{name}_day" / "city.gpkg" if day else city_file(name), folder
    )
    city = load_city(path)
    edits = []
    for own in (own for own in city.lines_today if own.line.mode == "bus"):
        way = shapely.LineString(
            own.timed[own.line.patterns.index(own.line.main_pattern)].path.points
        )
        edits.append(
            (own.line.name, shapely.get_coordinates(way.simplify(TOLERANCE_METRES)).tolist())
        )
    first, *later = in_qgis("time_edits", folder, city=path, crs=city.about.crs, edits=edits)
    row(
        f"first figures {first:.1f} s",
        f"{len(later)} edits: median {median(later):.2f} s, most {max(later):.2f} s",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument(
        "--day", action="store_true", help="On the city that benchmark_day.py built."
    )
    arguments = parser.parse_args()
    main(arguments.city, arguments.day)
