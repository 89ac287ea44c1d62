"""The largest inputs accepted. Each is checked before the memory that it guards is taken."""

from __future__ import annotations

from gtfs_utndp.errors import InputError

LIMITS = {
    "unpacked bytes": 3_000_000_000,
    "files in an archive": 5_000,
    "rows": 40_000_000,
    "bytes of matrix text": 500_000_000,
    "zones": 8_000,
    "departures": 1_000_000,
    "road points": 5_000_000,
}


def check_size(source: object, count: float, what: str, mend: str = "Cut it to the study area.") -> None:
    if count > LIMITS[what]:
        raise InputError(f"{source} has over {LIMITS[what]:,} {what}, which is the limit. {mend}")
