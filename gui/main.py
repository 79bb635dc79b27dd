"""The arcontrol-gui command."""

import argparse
import logging
import signal
import sys
from collections.abc import Sequence
from logging.handlers import RotatingFileHandler
from pathlib import Path

from gui.preflight import why_qt_cannot_start


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="arcontrol-gui", description="The operator's window.")
    parser.add_argument(
        "file", nargs="?", type=Path, help="a data file to open; with --port, a new one to write"
    )
    parser.add_argument(
        "--port", help="connect at once: COM5, /dev/ttyACM0, socket://127.0.0.1:N or sim://PRESET"
    )
    parser.add_argument(
        "--trace", type=Path, metavar="FILE", help="record the bytes to and from the board"
    )
    arguments = parser.parse_args(argv)
    if reason := why_qt_cannot_start():
        print(f"arcontrol-gui: {reason}", file=sys.stderr)
        return 1

    from PyQt5.QtCore import QSettings, QStandardPaths, Qt
    from PyQt5.QtWidgets import QApplication

    from drivers.arc_one.trace import tracing
    from drivers.base.errors import InputError
    from gui.errors import ErrorReporter
    from gui.window import Window

    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
    QApplication.setApplicationName("arcontrol")
    application = QApplication(sys.argv[:1])
    application.setStyle("Fusion")
    log = Path(
        QStandardPaths.writableLocation(QStandardPaths.StandardLocation.AppLocalDataLocation),
        "window.log",
    )
    log.parent.mkdir(parents=True, exist_ok=True)
    handler = RotatingFileHandler(log, maxBytes=2**20, backupCount=2, encoding="utf-8", delay=True)
    logging.basicConfig(handlers=[handler], format="%(asctime)s %(levelname)s %(message)s")
    ErrorReporter(log, application).install()

    window = Window(
        QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "arcontrol", "window")
    )
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: window.shut_down())
    window.show()
    try:
        with tracing(arguments.trace):
            if arguments.port:
                window.connect_panel.connect_to(arguments.port, arguments.file)
            elif arguments.file:
                window.open_file(arguments.file)
            return application.exec()
    except InputError as error:
        print(f"arcontrol-gui: {error}", file=sys.stderr)
        return error.exit_status
