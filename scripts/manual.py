"""The examples in the manual's pages."""

from __future__ import annotations

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))


def code_blocks(page: Path, language: str) -> list[str]:
    """List a page's blocks of code in one language."""
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page: Path) -> list[str]:
    """List the arguments of each `gtfs-utndp` command on a page, in order."""
    lines = "".join(code_blocks(page, "sh")).replace("\\\n", "")
    return re.findall(r"(?:^|&& )gtfs-utndp (.*)", lines, re.MULTILINE)
