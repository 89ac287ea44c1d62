"""The toolkit's process that keeps a city loaded for the panel."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Callable
from typing import Any

from qgis.PyQt.QtCore import QProcess, QProcessEnvironment

from .processes import child_environment

Answer = Callable[[dict[str, Any]], None]


class ScoringProcess:
    """Asks the toolkit questions without holding QGIS up.

    Answers come in the order of the questions.
    """

    def __init__(self, command: list[str], city: str, result: str) -> None:
        self.waiting: deque[Answer] = deque()
        self.process = QProcess()
        environment = QProcessEnvironment()
        for name, value in child_environment().items():
            environment.insert(name, value)
        self.process.setProcessEnvironment(environment)
        self.process.readyReadStandardOutput.connect(self._read)
        self.process.finished.connect(self._ended)
        self.process.errorOccurred.connect(self._ended)
        self.is_running = True
        self.process.start(
            command[0],
            [*command[1:], "serve-panel", city, *([f"--result={result}"] if result else [])],
        )

    def ask(self, request: dict[str, Any], answer: Answer) -> None:
        self.waiting.append(answer)
        if self.is_running:
            self.process.write(json.dumps(request).encode() + b"\n")
        else:
            self._ended()

    def _read(self) -> None:
        while self.process.canReadLine() and self.waiting:
            self.waiting.popleft()(json.loads(bytes(self.process.readLine())))

    def _ended(self, *_: object) -> None:
        self.is_running = False
        printed = (
            bytes(self.process.readAllStandardError())
            .decode("utf-8", "replace")
            .strip()
            .splitlines()
        )
        message = printed[-1].removeprefix("Error: ") if printed else self.process.errorString()
        while self.waiting:
            self.waiting.popleft()({"error": message})

    def close(self) -> None:
        self.waiting.clear()
        self.process.kill()
        self.process.waitForFinished(2000)
