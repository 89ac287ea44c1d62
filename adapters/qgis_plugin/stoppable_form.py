"""A Processing form whose Cancel button ends a search early, as a run that succeeded.

QGIS logs every cancelled task as a failure, whatever it has written. So this form leaves the task
alone, and only tells the algorithm that the user has seen enough.
"""

from __future__ import annotations

from typing import Any

from .processes import STOP_ASKED

try:
    from processing.gui.algorithm_widget import AlgorithmWidget
except ImportError:
    # Its name before QGIS 4.2.
    from processing.gui.AlgorithmDialog import AlgorithmDialog as AlgorithmWidget


class StoppableForm(AlgorithmWidget):
    """Processing's usual form, but for what Cancel does."""

    def createFeedback(self) -> Any:
        feedback = super().createFeedback()
        pressed = self.cancelButton().clicked
        pressed.disconnect()
        pressed.connect(self._ask_to_stop)
        return feedback

    def _ask_to_stop(self, *_: object) -> None:
        if self.feedback is not None:
            self.feedback.setProperty(STOP_ASKED, True)
