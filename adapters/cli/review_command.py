"""The command that reviews today's network."""

from __future__ import annotations

import zipfile
from pathlib import Path

from gtfs_utndp.errors import InputError

from ..analysis.changes.year_text import wrapped
from ..analysis.review.review_text import findings, headline, missing_data
from ..build.build_city import build_city
from ..city.city import City
from ..outputs.review_folder import review_figures, review_of, write_review_files
from ..storage.city_file import load_city
from . import parsing
from .console import show, stage
from .options import ModelOptions, ReviewOptions


def _city(source: str, date: str | None) -> City:
    """Open a city, or make one of a feed alone."""
    path = Path(source).expanduser()
    if zipfile.is_zipfile(path) or any(path.glob("**/stop_times.txt")):
        return build_city(gtfs=path, date=date)
    if date:
        raise InputError(
            "--date is for a feed. A city is reviewed on the date that it was built for."
        )
    return load_city(source)


def review(
    source: str, date: str | None, output: Path, options: ReviewOptions, as_json: bool
) -> None:
    with stage("Reviewing") as progress:
        city = _city(source, date)
        costs = ModelOptions(options.cost_per_hour, options.cost_per_km, options.cost_per_bus)
        model = parsing.model_from(costs, city.instance, None)
        found = review_of(city, model, options.standards)
        names = write_review_files(found, output, progress)
    paragraphs = [
        wrapped(headline(found)),
        "\n".join(wrapped(f"- {sentence}", indent="  ") for sentence in findings(found)),
        wrapped(" ".join(missing_data(found))),
        "\n".join(f"Warning: {text}" for text in found.city.log.warnings()),
        f"Wrote to {output}: {', '.join(names)}. Open review.html first.",
    ]
    show(as_json, lambda: review_figures(found), "\n\n".join(filter(None, paragraphs)))
