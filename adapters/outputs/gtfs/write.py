"""A plan as a GTFS feed."""

from __future__ import annotations

import csv
import io
import logging
import zipfile
from pathlib import Path

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import Network
from gtfs_utndp.search.result import Result

from ...analysis.drawn_plan import DrawnPlan
from ...analysis.feed_settings import FeedSettings
from ...city.city import City
from ...common.own_files import ZIP_COMMENT
from ...common.staging import staged
from ...common.text import StrPath
from ...readers.gtfs.tables import keep_feed
from .exported_feed import export_feed

logger = logging.getLogger(__name__)


def write_gtfs(
    city: City,
    network: Result | Evaluation | Network,
    path: StrPath,
    settings: FeedSettings | None = None,
) -> None:
    """Write a network as a GTFS feed: today's, with the network's changes applied.

    Args:
        city: What the network runs in.
        network: A `Result`, whose chosen network is taken, an `Evaluation` or a `Network`.
        path: The zip to write.
        settings: The agency, dates and periods.

    Raises:
        InputError: The network does not fit the city, or the path holds a file that this program
            did not write.
    """
    settings = settings or FeedSettings()
    with staged([Path(path)], [*city.inputs, *settings.other_days]) as (draft,):
        draft_gtfs(DrawnPlan(city, network), draft, settings)


def draft_copy(source: Path, path: Path) -> None:
    """Write a feed's files as they are, in a zip that a later run may replace."""
    feed = keep_feed(source)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.comment = ZIP_COMMENT
        for name in feed.files:
            archive.writestr(name, feed.content(name))


def draft_gtfs(plan: DrawnPlan, path: Path, settings: FeedSettings) -> None:
    """Write a plan's feed straight to a path, with no staging, and leave its notes on the plan."""
    feed = export_feed(plan, settings)
    plan.feed_notes = feed.notes
    for note in feed.notes:
        logger.info(note)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, table in feed.tables.items():
            with io.TextIOWrapper(archive.open(f"{name}.txt", "w"), "utf-8", newline="") as text:
                writer = csv.writer(text, lineterminator="\n")
                writer.writerow(table.columns)
                writer.writerows(table.to_numpy().tolist())
        for name, content in feed.attachments.items():
            if name.lower().removesuffix(".txt") not in feed.tables:
                archive.writestr(name, content)
