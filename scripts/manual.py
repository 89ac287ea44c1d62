"""The examples in the manual's pages."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))


def code_blocks(page: Path, language: str) -> list[str]:
    """List a page's blocks of code in one language."""
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def _commands_in(script: str) -> list[str]:
    return re.findall(r"(?:^|&& )gtfs-utndp (.*)", script.replace("\\\n", ""), re.MULTILINE)


def follow(page: Path, run: Callable[[str], object]) -> None:
    """Do what a page says, in order, in the current folder.

    `run` is given the arguments of each `gtfs-utndp` command. A block of TOML is saved under the
    last such file name before it.
    """
    text = page.read_text("utf-8")
    for block in re.finditer(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        language, code = block.groups()
        if language == "toml":
            name = re.findall(r"`(\S+\.toml)`", text[: block.start()])[-1]
            Path(name).write_text(code, "utf-8")
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            for arguments in _commands_in(code):
                run(arguments)
