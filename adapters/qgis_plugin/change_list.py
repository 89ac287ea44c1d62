"""The panel's list of changes, with a tick box for each."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QFileSystemWatcher, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QListWidget, QListWidgetItem

# An editor may save a file in several steps.
SETTLING_MILLISECONDS = 100
FIRST_TEXT = """\
# Add changes here, and save the file. For example, without the # marks:
# [[change]]
# kind = "headway"
# line = "1"
# minutes = 10
# during = "07:00-19:00"
"""


class ChangeList(QListWidget):
    """Shows the changes of one file, and says when a box is ticked or the file is saved."""

    ticked = pyqtSignal(int, bool)
    saved = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.path = ""
        self._text = b""
        self.setWordWrap(True)
        self.itemChanged.connect(self._item_changed)
        self._watcher = QFileSystemWatcher(self)
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.timeout.connect(self._check_file)
        self._watcher.fileChanged.connect(lambda _: self._settling.start(SETTLING_MILLISECONDS))
        self.hide()

    def open(self, path: str) -> None:
        """Follow a file, which is started if it does not exist. A blank path closes the list."""
        if self._watcher.files():
            self._watcher.removePaths(self._watcher.files())
        self.path = path
        self.clear()
        self.setVisible(bool(path))
        if path and not Path(path).exists():
            Path(path).write_text(FIRST_TEXT, "utf-8")
        self.note_file()

    def note_file(self) -> None:
        """Take the file as it is now to be known, so that only a later edit counts as a save."""
        if self.path and Path(self.path).is_file():
            self._text = Path(self.path).read_bytes()
            # A file that is saved by replacing it drops out of the watcher.
            self._watcher.addPath(self.path)

    def _check_file(self) -> None:
        known = self._text
        self.note_file()
        if self._text != known:
            self.saved.emit()

    def show_changes(self, changes: list[list[Any]]) -> None:
        """List some titles, each with whether it is accepted. The chosen row stays chosen."""
        row = self.currentRow()
        self.blockSignals(True)
        self.clear()
        for number, (title, is_accepted) in enumerate(changes, start=1):
            item = QListWidgetItem(f"{number}. {title}")
            item.setCheckState(Qt.CheckState.Checked if is_accepted else Qt.CheckState.Unchecked)
            self.addItem(item)
        self.setCurrentRow(row)
        self.blockSignals(False)

    def _item_changed(self, item: Any) -> None:
        self.ticked.emit(self.row(item), item.checkState() == Qt.CheckState.Checked)
