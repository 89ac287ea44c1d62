"""The two tables in which `city.gpkg` keeps today's feeds whole."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Sequence

from ..city.kept_feed import KeptFeed


def write_feeds(database: sqlite3.Connection, feeds: Sequence[KeptFeed]) -> None:
    """Make the tables `feeds` and `feed_files`."""
    database.execute(
        "CREATE TABLE feeds "
        "(feed INTEGER PRIMARY KEY, name TEXT, city_ids TEXT, repeated_trip_ids TEXT)"
    )
    database.execute("CREATE TABLE feed_files (feed INTEGER, name TEXT, content BLOB)")
    for number, feed in enumerate(feeds):
        row = (number, feed.name, json.dumps(feed.city_ids), json.dumps(feed.repeated_trip_ids))
        database.execute("INSERT INTO feeds VALUES (?, ?, ?, ?)", row)
        files = [(number, name, content) for name, content in feed.files.items()]
        database.executemany("INSERT INTO feed_files VALUES (?, ?, ?)", files)


def read_feeds(database: sqlite3.Connection) -> tuple[KeptFeed, ...]:
    """Read the feeds back. Their files stay compressed until an export needs them."""
    feeds = []
    rows = database.execute("SELECT * FROM feeds ORDER BY feed").fetchall()
    for number, name, city_ids, repeated_trip_ids in rows:
        files = database.execute("SELECT name, content FROM feed_files WHERE feed = ?", (number,))
        feeds.append(
            KeptFeed(
                name=name,
                files=dict(files),
                city_ids=json.loads(city_ids),
                repeated_trip_ids=json.loads(repeated_trip_ids),
            )
        )
    return tuple(feeds)
