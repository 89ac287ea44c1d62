"""Which of the turns that are banned with no roads are really impossible: a city is built both
ways.
"""

from __future__ import annotations

import argparse

from scipy.spatial import cKDTree

from benchmark_cities import CITIES
from gtfs_utndp.adapters import build_city
from harness import row


def main(name: str) -> None:
    files = CITIES[name]()
    mapped, guessed = (build_city(**files | roads).instance for roads in ({}, {"osm": None}))
    metres, twin = cKDTree(mapped.positions_m).query(guessed.positions_m)
    verdicts: dict[bool, list[bool]] = {True: [], False: []}
    for turn in (
        (a, b, c)
        for a, b in guessed.link_minutes
        for via, c in guessed.link_minutes
        if via == b and c != a
    ):
        a, b, c = twin[list(turn)].tolist()
        if metres[list(turn)].max() < 50 and {(a, b), (b, c)} <= mapped.link_minutes.keys():
            verdicts[turn in guessed.banned_turns].append((a, b, c) in mapped.banned_turns)
    for banned, found in verdicts.items():
        row(
            "banned" if banned else "open",
            f"{len(found)} with no roads",
            f"{sum(found) / len(found):.0%} banned with them",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    main(parser.parse_args().city)
