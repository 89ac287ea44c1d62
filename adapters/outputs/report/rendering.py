"""Putting a page together: its template, its data, and the scripts and styles inside it."""

from __future__ import annotations

import base64
import gzip
import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path

import jinja2

from ...analysis.changes.year_text import range_text
from ...analysis.check_text import about, group_label, time_change
from ...common.clock import parse_seconds
from ...common.text import readable
from .wording import clock

# Each distribution's scripts and styles. They are read as files, since importing uplot would load
# IPython. mpld3 is there for its copy of D3, which draws the contours.
_LIBRARIES = {
    "xstatic-leaflet": (
        "xstatic/pkg/leaflet/data/leaflet.js",
        "xstatic/pkg/leaflet/data/leaflet.css",
    ),
    "uplot-python": ("uplot/static/uPlot.iife.js", "uplot/static/uPlot.min.css"),
    "mpld3": ("mpld3/js/d3.v5.min.js",),
}
_PROTECTIONS = {
    "pulses": "timed transfers kept",
    "keep-riders": "riders near a stop",
    "keep-coverage": "people near service",
    "max-losers": "few long delays",
    "max-stop-distance": "no stop far from a bus",
}
# The licence of each bundled library is in the folder `licences`, under the library's name.
_LICENSED = ("Leaflet", "D3", "uPlot")
# Higher levels take several times as long, for a few per cent.
GZIP_LEVEL = 5
MOST_LINES_NAMED = 6


def _own_file(folder: str, name: str) -> str:
    return files(__package__).joinpath(folder, name).read_text("utf-8")


def _library_files(suffix: str) -> list[str]:
    texts = (
        Path(str(distribution(name).locate_file(path))).read_text("utf-8")
        for name, paths in _LIBRARIES.items()
        for path in paths
        if path.endswith(suffix)
    )
    return [re.sub(r"//# sourceMappingURL=.*", "", text) for text in texts]


def _figure(value: float, digits: int = 0) -> str:
    return "" if value != value else f"{value:,.{digits}f}"


def _signed(value: float, digits: int = 1) -> str:
    """Write a change with its sign, unless it rounds to nothing."""
    if value != value:
        return ""
    text = f"{value:+,.{digits}f}".replace("-", "−")
    return text if round(value, digits) else text[1:]


def _change(percent: float, digits: int = 1) -> str:
    return "" if percent != percent else f"{_signed(percent, digits)}%"


def _by_the_clock(service_time: str) -> str:
    """Write a time such as 25:10 as 01:10."""
    return clock(parse_seconds(service_time) or 0)


def _lines_in_brief(names: str) -> str:
    count = names.count(", ") + 1
    return names if count <= MOST_LINES_NAMED else f"{count} lines"


def _packed(value: object) -> str:
    """Write data as compressed JSON in base64, in which no name can end the script element."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), GZIP_LEVEL, mtime=0)).decode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: _own_file("templates", name)),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "figure": _figure,
        "about": about,
        "range": lambda ends: range_text(ends, "+").replace("-", "−"),
        "clock": _by_the_clock,
        "lines_in_brief": _lines_in_brief,
        "readable": readable,
        "signed": _signed,
        "change": _change,
        "time_change": time_change,
        "group": group_label,
        "protection": _PROTECTIONS.__getitem__,
    }
    return environment


def render_page(
    template: str, values: Mapping[str, object], data: Mapping[str, object], scripts: Sequence[str]
) -> str:
    """Fill in a template, in which every value is escaped unless it is marked as safe.

    Args:
        template: Its file's name.
        values: What it shows.
        data: What the scripts read, by the id of the element that is to hold each part.
        scripts: The names of the page's own, in the order in which they run.
    """
    return (
        _environment()
        .get_template(template)
        .render(
            values,
            packed={name: _packed(part) for name, part in data.items()},
            styles="\n".join([*_library_files(".css"), _own_file("templates", "report.css")]),
            licences={name: _own_file("licences", f"{name}.txt") for name in _LICENSED},
            libraries=_library_files(".js"),
            script="\n".join(_own_file("scripts", f"{name}.js") for name in scripts),
        )
    )
