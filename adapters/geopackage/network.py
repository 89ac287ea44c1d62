"""`network.gpkg`."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from gtfs_utndp.evaluation import Evaluation
from gtfs_utndp.network import Network
from gtfs_utndp.result import Result

from ..city.model import City
from ..geometry import WGS84
from ..plan.findings import warnings_of
from ..plan.layers import MappedPlan
from ..staging import staged
from ..text import StrPath
from .layers import desire_lines
from .write import write_layers


def write_geopackage(city: City, network: Result | Evaluation | Network, path: StrPath) -> None:
    """Write a network, or a result's best, as styled map layers."""
    with staged([Path(path)], city.inputs) as (draft,):
        draft_geopackage(MappedPlan(city, network), draft)


def draft_geopackage(plan: MappedPlan, path: Path) -> None:
    city = plan.city
    layers = {
        "lines": plan.lines,
        "stops": plan.stops,
        "link_loads": plan.link_loads,
        "desire_lines": desire_lines(city).to_crs(WGS84),
    }
    if city.instance.is_city:
        layers |= {"zones": plan.zones, "unserved_demand": plan.unserved}
    if city.instance.today:
        layers |= {"lines_today": plan.lines_today, "stops_lost": plan.stops_lost}
    notes = [*warnings_of(plan), *city.about.credits] or [city.about.name]
    write_layers(path, layers | {"notes": pd.DataFrame({"note": notes})}, "; ".join(plan.caveats))
