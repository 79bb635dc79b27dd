"""How smoothly the window draws. It uses the display if there is one; on a server, run it under xvfb-run."""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PyQt5.QtCore import QEvent, QEventLoop, QObject, QSettings, QTimer
from PyQt5.QtWidgets import QApplication

from arcontrol.plans.plan import one_step
from benchmarks.common import Figure, timed
from drivers.profile import Profile
from gui.window import Window
from protocols.basic.endurance import Endurance
from protocols.core.readings import READING

SECONDS = 10


class Paints(QObject):
    """Counts the paints that show new readings."""

    def __init__(self, window: Window) -> None:
        super().__init__()
        self.seen: set[str] = set()
        self._live = window.live

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Paint:
            self.seen.add(str(self._live.curves[0].getData()[0][-1]))
        return False


def spin(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def measure(folder: Path) -> Iterator[Figure]:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application = QApplication([])
    window = Window(QSettings(str(folder / "window.ini"), QSettings.Format.IniFormat))
    window.show()
    session, paints, ticks, timer = window.session, Paints(window), [], QTimer()
    session.connect_to("sim://tiox?speed=16.5", folder / "live.h5", Profile())
    while not session.ready:
        spin(0.1)
    session.start(
        lambda profile: one_step(Endurance(cycles=10**7, v_negative=-2.4), "w1b1", profile)
    )
    spin(1)
    window.live.canvas.viewport().installEventFilter(paints)
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    before = session.traces.cells[1, 1].count
    spin(SECONDS)
    frames, readings = len(paints.seen), session.traces.cells[1, 1].count - before
    window.views.setCurrentWidget(window.run)
    spin(SECONDS / 2)
    timer.stop()
    yield Figure(
        f"Readings that arrive (on {application.platformName()})",
        readings / SECONDS,
        "/s",
        least=7000,
    )
    yield Figure("Frames drawn meanwhile, each with new readings", frames / SECONDS, "/s", least=30)
    yield Figure(
        "Longest stall of the event loop, live plot or run figure",
        1000 * np.diff(ticks).max(),
        "ms",
        most=100,
    )
    asked = time.perf_counter()
    session.stop()
    while session.busy:
        spin(0.005)
    yield Figure(
        "From Stop until the run has ended", 1000 * (time.perf_counter() - asked), "ms", most=500
    )

    session.traces.clear()
    records = np.zeros(100_000, READING)
    records["word"] = records["bit"] = records["v_read"] = 1
    for n in range(100):
        records["resistance"] = np.random.default_rng(n).normal(1e4, 30, len(records))
        records["resistance"][123] = 1e6 if n == 40 else 1e4
        session.traces.add(records)
    window.views.setCurrentWidget(window.live)
    window.live.span.setCurrentText("Show everything")
    spin(0.3)

    def redraw() -> None:
        session.traces.version += 1
        window.live.refresh()
        window.live.canvas.viewport().repaint()

    yield Figure(
        "Redrawing 10 million readings, slowest of 20",
        1000 * max(timed(redraw) for _ in range(20)),
        "ms",
        most=50,
    )
    yield Figure(
        "Points drawn at the one outlier among them",
        (window.live.curves[0].getData()[1] == 6).sum(),
        least=1,
    )
    window.shut_down()
    while window.isVisible():
        spin(0.05)
