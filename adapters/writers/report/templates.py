"""The pages' templates, and the filters that write their figures."""

from __future__ import annotations

from functools import cache
from importlib.resources import files

import jinja2

_PROTECTIONS = {
    "keep-riders": "riders near a stop",
    "keep-coverage": "people near service",
    "max-losers": "few long delays",
    "max-stop-distance": "no stop far from a bus",
}


def own_file(name: str) -> str:
    """Read one of the report's templates, scripts or styles."""
    return files(__package__).joinpath(name).read_text("utf-8")


def _figure(value: float, digits: int = 0) -> str:
    return "" if value != value else f"{value:,.{digits}f}"


def _signed(value: float, digits: int = 1) -> str:
    """Write a change with its sign, unless it rounds to nothing."""
    text = f"{value:+,.{digits}f}".replace("-", "−")
    return text if round(value, digits) else text[1:]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(own_file),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "figure": _figure,
        "signed": _signed,
        "change": lambda percent: f"{_signed(percent)}%",
        "protection": _PROTECTIONS.__getitem__,
    }
    return environment


def template(name: str) -> jinja2.Template:
    """Give a template, in which every value is escaped unless it is marked as safe."""
    return _environment().get_template(name)
