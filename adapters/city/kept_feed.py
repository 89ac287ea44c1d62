"""Today's feed as the agency published it, kept so that an export loses nothing."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

# The quickest level. It still shrinks a feed about five times.
COMPRESSION_LEVEL = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class KeptFeed:
    """One feed's files, byte for byte, and how it was joined to a city's other feeds."""

    name: str
    files: Mapping[str, bytes]
    """By name, compressed with zlib."""
    city_ids: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By kind of id, such as `stop_id`: what the city calls each one that its day uses.

    It is empty where a city has only one feed.
    """
    repeated_trip_ids: Sequence[str] = ()
    """The trips that an earlier feed has too."""

    def content(self, name: str) -> bytes:
        """Give one file as it was published."""
        return zlib.decompress(self.files[name])

    def has_same_files(self, other: KeptFeed) -> bool:
        """Say whether two feeds are the same, wherever each was read from."""
        if self.files.keys() != other.files.keys():
            return False
        return all(self.content(name) == other.content(name) for name in self.files)
