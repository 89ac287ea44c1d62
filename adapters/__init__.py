"""Everything that touches files, maps and the screen."""

from typing import TYPE_CHECKING

from gtfs_utndp._lazy import lazy_exports

if TYPE_CHECKING:
    from .analysis.changes.effects import ChangeEffects
    from .analysis.feed_settings import FeedSettings
    from .analysis.view import Plan
    from .build.build_city import build_city
    from .city.city import City
    from .outputs.geopackage import write_geopackage
    from .outputs.gtfs.write import write_gtfs
    from .outputs.output_folder import write_outputs
    from .outputs.review_folder import write_review
    from .storage.city_file import load_city, write_city
    from .storage.networks import evaluate_changes, read_network
    from .storage.result_file import read_result

__all__ = [
    "ChangeEffects",
    "City",
    "FeedSettings",
    "Plan",
    "build_city",
    "evaluate_changes",
    "load_city",
    "read_network",
    "read_result",
    "write_city",
    "write_geopackage",
    "write_gtfs",
    "write_outputs",
    "write_review",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "build.build_city": "build_city",
        "city.city": "City",
        "storage.city_file": "load_city write_city",
        "outputs.geopackage": "write_geopackage",
        "analysis.feed_settings": "FeedSettings",
        "outputs.gtfs.write": "write_gtfs",
        "storage.networks": "evaluate_changes read_network",
        "analysis.changes.effects": "ChangeEffects",
        "outputs.output_folder": "write_outputs",
        "outputs.review_folder": "write_review",
        "analysis.view": "Plan",
        "storage.result_file": "read_result",
    },
)
