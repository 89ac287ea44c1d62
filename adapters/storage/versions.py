"""Format versions of stored files."""

from __future__ import annotations

from pathlib import Path

from gtfs_utndp.errors import InputError


def check_version(path: Path, found: object, known: int) -> None:
    """Refuse a file with no version, or one from a later release."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path} has no valid format version.")
    if found > known:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {known}. Upgrade "
            "gtfs-utndp."
        )
