"""Everything that touches files, maps and the screen."""

from typing import TYPE_CHECKING

from gtfs_utndp._lazy import lazy_exports

if TYPE_CHECKING:
    from .city.build import build_city
    from .city.model import City
    from .city.store import load_city, write_city
    from .geopackage.network import write_geopackage
    from .gtfs.settings import FeedSettings
    from .gtfs.write import write_gtfs
    from .networks import read_network
    from .outputs import write_outputs
    from .plan.view import Plan
    from .saved_result import read_result

__all__ = [
    "City",
    "FeedSettings",
    "Plan",
    "build_city",
    "load_city",
    "read_network",
    "read_result",
    "write_city",
    "write_geopackage",
    "write_gtfs",
    "write_outputs",
]

__getattr__ = lazy_exports(
    __name__,
    **{
        "city.build": "build_city",
        "city.model": "City",
        "city.store": "load_city write_city",
        "geopackage.network": "write_geopackage",
        "gtfs.settings": "FeedSettings",
        "gtfs.write": "write_gtfs",
        "networks": "read_network",
        "outputs": "write_outputs",
        "plan.view": "Plan",
        "saved_result": "read_result",
    },
)
