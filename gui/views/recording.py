"""A look at a recording before it is played."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDialog, QWidget

from arcontrol.frontend import Preview
from gui.layout import SPACE, Stretched, column, fill, row
from gui.views.cursor import Cursor
from gui.views.figure import FigureView
from gui.widgets import button, label

_SIZE = (800, 480)  # pixels


class RecordingDialog(QDialog):
    """The work goes on beside it."""

    def __init__(self, parent: QWidget, preview: Preview) -> None:
        super().__init__(parent.window())
        self.setWindowTitle("The recording")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.text = label(preview.recording, wrap=True)
        self.figure = FigureView()
        for _ in self.figure.draw(preview.signal):
            pass
        cursor = Cursor(self.figure, lambda: self.figure.plots)
        bottom = row(Stretched(cursor.readout), SPACE, button("Close", self.accept))
        fill(self, column(self.text, Stretched(self.figure), bottom))
        self.resize(*_SIZE)
