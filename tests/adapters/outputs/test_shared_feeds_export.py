"""Real agencies' feeds come through an export with no change just as they were published."""

import pytest

from feed_text import differences, files_of
from gtfs_utndp.adapters import FeedSettings, build_city, load_city, write_city, write_gtfs
from samples import SHARED, needs_shared

FEEDS = sorted([*SHARED.glob("feeds/*.zip"), *SHARED.glob("cities/*/gtfs*.zip")])
# Caltrain's only buses run at weekends, in the middle of the day.
WHEN = {"caltrain_deep_nested_bom": {"date": "2017-08-05", "window": "09:00-18:00"}}


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("feed", FEEDS, ids=lambda path: path.stem)
def test_an_export_with_no_change_is_the_feed(feed, tmp_path):
    # Nodes far apart make the build quick, and have no bearing on the feed.
    built = build_city(gtfs=feed, stop_spacing=2000, **WHEN.get(feed.stem, {}))
    write_city(built, tmp_path / "city.gpkg")
    city = load_city(tmp_path / "city.gpkg")
    settings = FeedSettings(other_days=[feed], weekdays=["sat-sun"] if feed.stem in WHEN else ())
    write_gtfs(city, city.instance.today, path := tmp_path / "same.zip", settings)
    assert differences(feed, path) == []
    assert files_of(path).keys() == files_of(feed).keys() | {"feed_info.txt"}
