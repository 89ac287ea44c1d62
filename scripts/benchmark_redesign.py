"""Write up Anchorage's real redesign as a scenario, and set its figures beside the scorecard's.
The outputs go into out/anchorage_redesign.
"""

from __future__ import annotations

from benchmark_cities import CITIES
from benchmark_day import run_scorecard
from harness import ROOT, row, shared

# isort: split
import json
import subprocess
import sys
from pathlib import Path

from gtfs_utndp.adapters import build_city, write_city
from gtfs_utndp.adapters.analysis.check_text import reach_change_percent

REDESIGN_DATE = "2018-01-30"
# The scorecard's riders leave in these hours.
PERIODS = ["06:00-09:00", "09:00-15:00", "15:00-18:00", "18:00-20:00"]
SCORECARD_SEEDS = (1, 2, 3)


def main() -> None:
    folder = ROOT / "out" / "anchorage_redesign"
    feed = shared("cities", "anchorage", "gtfs_redesigned.zip")
    write_city(build_city(**CITIES["anchorage"](), day=PERIODS), folder / "city.gpkg")
    program = Path(sys.executable).with_name("gtfs-utndp")
    command = [program, "evaluate", folder / "city.gpkg", feed, "--date", REDESIGN_DATE]
    printed = subprocess.run([*command, "-o", folder, "--json"], capture_output=True, check=True)
    check = json.loads(printed.stdout)["check"]
    row("", "jobs within 45 minutes", "within 60")
    row("the report", *(f"{reach_change_percent(check, place):+.1f}%" for place in (1, 2)))
    for seed in SCORECARD_SEEDS:
        _, figures = run_scorecard("anchorage", [f"{feed}@{REDESIGN_DATE}"], seed=seed)
        row(
            f"scorecard, seed {seed}", *(f"{figures[f'jobs_{own}_gain']:+.1f}%" for own in (45, 60))
        )


if __name__ == "__main__":
    main()
