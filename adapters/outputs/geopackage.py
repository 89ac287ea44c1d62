"""`network.gpkg`."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import Network
from gtfs_utndp.search.result import Result

from ..analysis.check import can_check
from ..analysis.findings import warnings_of
from ..analysis.mapped_plan import MappedPlan
from ..city.city import City
from ..common.geometry import WGS84
from ..common.staging import staged
from ..common.text import StrPath
from ..storage.geopackage.desire_lines import desire_lines
from ..storage.geopackage.write import write_layers


def write_geopackage(city: City, network: Result | Evaluation | Network, path: StrPath) -> None:
    """Write a network as styled map layers.

    Args:
        city: What the network runs in.
        network: A `Result`, whose chosen network is taken, an `Evaluation` or a `Network`.
        path: The GeoPackage to write.

    Raises:
        InputError: The network does not fit the city, or the path holds a file that this program
            did not write.
    """
    with staged([Path(path)], city.inputs) as (draft,):
        draft_geopackage(MappedPlan(city, network), draft)


def draft_geopackage(plan: MappedPlan, path: Path) -> None:
    city = plan.city
    layers = {
        "lines": plan.editable_lines,
        "stops": plan.stops,
        "link_loads": plan.link_loads,
        "desire_lines": desire_lines(city).to_crs(WGS84),
    }
    if city.instance.is_city:
        layers |= {"zones": plan.zones, "unserved_demand": plan.unserved}
    if city.instance.today:
        layers |= {"lines_today": plan.lines_today, "stops_lost": plan.stops_lost}
    if can_check(city):
        layers |= {"accessibility": plan.accessibility, "paratransit_area": plan.paratransit_area}
    notes = [*warnings_of(plan), *city.about.credits] or [city.about.name]
    write_layers(path, layers | {"notes": pd.DataFrame({"note": notes})}, "; ".join(plan.caveats))
