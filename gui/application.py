"""The process around the window: Qt, the log of unexpected errors, and signals."""

import logging
import signal
import sys
from logging.handlers import RotatingFileHandler
from pathlib import Path

from PyQt5.QtCore import QSettings, QStandardPaths, Qt, QTimer
from PyQt5.QtWidgets import QApplication

from arcontrol.frontend import tracing
from gui.errors import ErrorReporter
from gui.window import Window

# The log is cut into pieces, so that an error that keeps coming cannot fill the disk.
_LOG_BYTES = 2**20
_OLD_LOGS = 2


def run_window(file: Path | None, port: str | None, trace: Path | None) -> int:
    """Show a window until it is closed. With a `port`, `file` is the one to write."""
    application = _start_qt()
    ErrorReporter(_start_log(), application).install()
    settings = QSettings(
        QSettings.Format.IniFormat, QSettings.Scope.UserScope, "arcontrol", "window"
    )
    window = Window(settings)
    for number in signal.SIGINT, signal.SIGTERM:
        # By way of the event loop, since a signal may come in the middle of starting a run.
        signal.signal(number, lambda *_: QTimer.singleShot(0, window.shut_down))
    window.show()
    with tracing(trace):
        if port:
            window.start.board.connect_to(port, file)
        elif file:
            window.open_file(file)
        return application.exec()


def _start_qt() -> QApplication:
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
    QApplication.setApplicationName("arcontrol")
    application = QApplication(sys.argv[:1])
    application.setStyle("Fusion")
    return application


def _start_log() -> Path:
    folder = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.AppLocalDataLocation)
    path = Path(folder, "window.log")
    path.parent.mkdir(parents=True, exist_ok=True)
    handler = RotatingFileHandler(
        path, maxBytes=_LOG_BYTES, backupCount=_OLD_LOGS, encoding="utf-8", delay=True
    )
    logging.basicConfig(handlers=[handler], format="%(asctime)s %(levelname)s %(message)s")
    return path
