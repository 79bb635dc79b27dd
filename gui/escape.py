"""Esc stops every run of this program, whichever of its windows, dialogs or menus has the keys."""

from collections.abc import Callable

from PyQt5.QtCore import QEvent, QObject, Qt, pyqtSignal
from PyQt5.QtGui import QKeyEvent, QWindow
from PyQt5.QtWidgets import QApplication, QShortcut, QWidget


class _Key(QObject):
    """Looks at the keys of the system's windows, ahead of any menu or field that would take Esc.

    A filter on the whole application would do too, but would slow every frame down.
    """

    pressed = pyqtSignal()

    def __init__(self, application: QApplication) -> None:
        super().__init__(application)
        application.focusWindowChanged.connect(self._listen_to)

    def eventFilter(self, a0: QObject | None, a1: QEvent | None) -> bool:
        is_escape = isinstance(a1, QKeyEvent) and a1.key() == Qt.Key.Key_Escape
        if is_escape and a1.type() != QEvent.Type.KeyRelease:
            self.pressed.emit()
        return False

    def _listen_to(self, window: QWindow | None) -> None:
        if window:
            window.installEventFilter(self)


def on_escape(window: QWidget, stop: Callable[[], None]) -> QShortcut:
    """Gives a shortcut. While it is enabled, Esc does nothing else, such as closing a dialog."""
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    key = application.findChild(_Key) or _Key(application)
    key.pressed.connect(stop)
    shortcut = QShortcut(Qt.Key.Key_Escape, window)
    shortcut.setContext(Qt.ShortcutContext.ApplicationShortcut)
    shortcut.activated.connect(key.pressed)
    shortcut.activatedAmbiguously.connect(key.pressed)
    return shortcut
