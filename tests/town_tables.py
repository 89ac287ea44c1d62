"""The town's feed as rows to edit, with any calendar, and what a plan exports from it."""

from datetime import date

from change_files import written

from feed_text import WEEK, tables_of, trips_on, write_tables
from gtfs_utndp.adapters import FeedSettings, build_city, read_network, write_gtfs
from gtfs_utndp.adapters.common.clock import format_seconds, parse_seconds, parse_weekdays
from samples import TOWN_FILES

TUESDAY = "2026-03-03"
HOURLY = range(6 * 60, 12 * 60, 60)
HALF_HOURLY = range(6 * 60, 12 * 60, 30)
MORE_OFTEN = {"kind": "headway", "line": "1", "minutes": 15}


def service(service_id, days, start="20260105", end="20261231"):
    flags = {name: int(number in parse_weekdays(days)) for number, name in enumerate(WEEK)}
    return {"service_id": service_id, **flags, "start_date": start, "end_date": end}


def town_running(*services):
    """List the town's trips. Each service is its calendar row, and the minutes when trips leave."""
    town = tables_of(TOWN_FILES["gtfs"])
    feed = {name: town[name] for name in ("agency", "stops", "routes", "shapes")}
    feed |= {"calendar": [row for row, _ in services], "trips": [], "stop_times": []}
    for row, minutes in services:
        for model in town["trips"]:
            visits = [one for one in town["stop_times"] if one["trip_id"] == model["trip_id"]]
            for minute in minutes:
                own = {"trip_id": f"{row['service_id']}-{model['trip_id']}-{minute}"}
                feed["trips"].append(model | own | {"service_id": row["service_id"]})
                later = 60 * minute - parse_seconds(visits[0]["departure_time"])
                for visit in visits:
                    time = format_seconds(parse_seconds(visit["departure_time"]) + later)
                    times = {"arrival_time": time, "departure_time": time}
                    feed["stop_times"].append(visit | own | times)
    return feed


def weekday_town():
    return town_running((service("week", "mon-fri"), HALF_HOURLY))


def built(folder, feed, **arguments):
    """Build the town's whole day with a feed, which is left in `folder / "feed"`."""
    usual = {"gtfs": write_tables(folder / "feed", feed), "date": TUESDAY, "day": "auto"}
    return build_city(**TOWN_FILES | usual | {"places": 20} | arguments)


def exported(city, folder, *changes, **settings):
    """Write the feed of some changes to `folder / "plan.zip"`, and give its tables."""
    network = read_network(city, written(folder, *changes))
    write_gtfs(city, network, folder / "plan.zip", FeedSettings(**settings))
    return tables_of(folder / "plan.zip")


def line_trips(tables, day, name):
    """List a date's trips on all the routes of one short name."""
    route_ids = {row["route_id"] for row in tables["routes"] if row["route_short_name"] == name}
    day = str(day) if isinstance(day, date) else day
    return [trip for trip in trips_on(tables, day) if trip["route_id"] in route_ids]


def log_of(city):
    return "\n".join(city.log.lines())
