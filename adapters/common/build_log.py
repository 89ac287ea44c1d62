"""What a build read, repaired and left out."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["read", "repaired", "left out", "warning"]
KINDS: tuple[Kind, ...] = ("read", "repaired", "left out", "warning")
logger = logging.getLogger(__name__)


@dataclass
class BuildLog:
    """Notes for the user, each once. The city file keeps them."""

    entries: list[tuple[Kind, str]] = field(default_factory=list)

    def note(self, kind: Kind, text: str) -> None:
        if (kind, text) not in self.entries:
            self.entries.append((kind, text))
            logger.info("%s: %s", kind.capitalize(), text)

    def warnings(self) -> list[str]:
        """List what was doubted when the city was built."""
        return [text for kind, text in self.entries if kind == "warning"]

    def lines_without_warnings(self) -> list[str]:
        """List what was read, repaired and left out."""
        return [line for line in self.lines() if not line.startswith("Warning")]

    def lines(self) -> list[str]:
        return [
            f"{kind.capitalize()}: {text}"
            for kind in KINDS
            for entry, text in self.entries
            if entry == kind
        ]
