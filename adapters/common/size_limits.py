"""The largest inputs accepted. Each is checked before the memory that it guards is taken."""

from __future__ import annotations

from gtfs_utndp.errors import InputError

LIMITS = {
    "garages": 50,
    "unpacked bytes": 3_000_000_000,
    "files in an archive": 5_000,
    "rows": 40_000_000,
    "bytes of matrix text": 500_000_000,
    "zones": 8_000,
    "lines": 20_000,
    "departures": 1_000_000,
    "road points": 5_000_000,
}
_MENDS = {
    "garages": "Is it a layer of something else?",
    "zones": "Merge small zones.",
    "bytes of matrix text": "Save it as OMX, or leave out the zeros.",
}


def check_size(source: object, count: float, what: str, mend: str | None = None) -> None:
    """Refuse an input that has more of something than its limit, and say what to do."""
    if count > LIMITS[what]:
        mend = mend or _MENDS.get(what, "Cut it to the study area.")
        raise InputError(f"{source} has over {LIMITS[what]:,} {what}, which is the limit. {mend}")
