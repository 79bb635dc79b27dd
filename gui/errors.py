"""An unexpected error becomes a dialog and a log entry. PyQt would otherwise abort the process."""

import logging
import sys
import traceback
from pathlib import Path
from types import TracebackType

from PyQt5.QtCore import QObject, Qt, pyqtSignal
from PyQt5.QtWidgets import QApplication, QMessageBox


class ErrorReporter(QObject):
    """It shows one dialog at a time, which names `log` as the place of the details."""

    _raised = pyqtSignal(str, str)  # carries an error from any thread to the window's

    def __init__(self, log: Path, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.dialog: QMessageBox | None = None
        self._log = log
        self._last_details = ""
        self._raised.connect(self._show)

    def install(self) -> None:
        """From now on it gets every error that nothing else catches."""
        sys.excepthook = self.report

    def report(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        """From any thread."""
        details = "".join(traceback.format_exception(kind, error, trace))
        if details == self._last_details and self._showing:  # a timer may fail at every tick
            return
        self._last_details = details
        logging.getLogger("arcontrol").error("Unexpected error\n%s", details)
        self._raised.emit(f"{kind.__name__}: {error}", details)

    @property
    def _showing(self) -> bool:
        return self.dialog is not None and self.dialog.isVisible()

    def _show(self, summary: str, details: str) -> None:
        if self._showing:
            return
        text = (
            f"{summary}\n\nThe readings so far are in the data file. The details are in {self._log}"
        )
        self.dialog = QMessageBox(QMessageBox.Icon.Critical, "Unexpected error", text)
        self.dialog.setParent(QApplication.activeWindow(), self.dialog.windowFlags())
        self.dialog.setTextFormat(Qt.TextFormat.PlainText)
        self.dialog.setDetailedText(details)
        self.dialog.setModal(False)  # Stop must stay within reach
        self.dialog.show()
