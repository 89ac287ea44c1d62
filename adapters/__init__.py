"""Everything that touches files, maps and the screen."""

from typing import TYPE_CHECKING

from gtfs_utndp._lazy import lazy_exports

if TYPE_CHECKING:
    from .build.build_city import build_city
    from .city.city import City
    from .plan.feed_settings import FeedSettings
    from .plan.view import Plan
    from .storage.city_file import load_city, write_city
    from .storage.networks import read_network
    from .storage.output_folder import write_outputs
    from .storage.result_file import read_result
    from .writers.geopackage.network import write_geopackage
    from .writers.gtfs import write_gtfs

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
    {
        "build.build_city": "build_city",
        "city.city": "City",
        "storage.city_file": "load_city write_city",
        "writers.geopackage.network": "write_geopackage",
        "plan.feed_settings": "FeedSettings",
        "writers.gtfs": "write_gtfs",
        "storage.networks": "read_network",
        "storage.output_folder": "write_outputs",
        "plan.view": "Plan",
        "storage.result_file": "read_result",
    },
)
