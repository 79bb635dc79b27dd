"""The files that were written or opened lately, to carry on in or to look at."""

import json
from datetime import datetime
from pathlib import Path

from PyQt5.QtCore import QSettings, Qt, pyqtSignal
from PyQt5.QtWidgets import QListWidget, QListWidgetItem, QWidget

from gui.dialogs import file_to_read
from gui.layout import Stretched, column, fill, row
from gui.state.session import Session
from gui.widgets import button, html_safe, label

_MOST = 12
_PATH = Qt.ItemDataRole.UserRole  # where an item keeps it
_DATA_FILES = "Data files (*.h5 *.h5.journal)"
_ANY_FILES = (
    "Data files and logs (*.h5 *.h5.journal *.csv *.csv.gz *.txt *.dat *.xls *.xlsx);;"
    "Files of arc2control (*.h5 *.hdf5);;"
    "All files (*)"
)


class RecentFiles(QWidget):
    """The newest is first, and is chosen."""

    carry_on_wanted = pyqtSignal(object)  # a Path
    open_wanted = pyqtSignal(object)  # likewise

    def __init__(self, session: Session, settings: QSettings) -> None:
        super().__init__()
        self._session = session
        self._settings = settings
        self.list = QListWidget()
        self.list.setAccessibleName("Recent files")
        tip = "Connect, and add to this file. A few cells are first compared with their readings."
        self.carry_on = button("Carry on in it", self._carry_on, tip)
        self.look = button("Look at it", self._open, "With no board")
        buttons = row(self.carry_on, self.look, button("Another file…", self.choose_to_open))
        fill(self, column(label("Recent files", "title"), Stretched(self.list), buttons), margin=0)
        self.list.itemActivated.connect(self._open)
        session.described.connect(self._note)
        session.changed.connect(self._show_state)
        self._list()

    def choose_to_open(self) -> None:
        """Any file, by a dialog."""
        path = self._choose("Open a file", _ANY_FILES)
        if path:
            self.open_wanted.emit(path)

    def choose_to_carry_on(self) -> None:
        """Any data file, by a dialog."""
        path = self._choose("Carry on in a data file", _DATA_FILES)
        if path:
            self.carry_on_wanted.emit(path)

    def _choose(self, title: str, kinds: str) -> Path | None:
        path = file_to_read(self, title, kinds, self._settings.value("folder", ""))
        if path is None:
            return None
        return path.with_name(path.name.removesuffix(".journal"))

    def _stored(self) -> dict[str, str]:
        """Each file's chip, by its path."""
        return dict(json.loads(self._settings.value("recent", "{}")))

    def _note(self) -> None:
        session = self._session
        if session.file is None or session.imported:
            return
        path = str(session.file.path.absolute())
        others = [entry for entry in self._stored().items() if entry[0] != path]
        recent = dict([(path, session.chip_name), *others][:_MOST])
        self._settings.setValue("recent", json.dumps(recent))
        self._list()

    def _list(self) -> None:
        self.list.clear()
        for path, chip in self._stored().items():
            written = _last_written(Path(path))
            if written:
                parts = [f"{written:%Y-%m-%d %H:%M}", chip, Path(path).name]
                item = QListWidgetItem("   ".join(filter(None, parts)), self.list)
                item.setData(_PATH, path)
                item.setToolTip(html_safe(path))
        self.list.setCurrentRow(0)
        self._show_state()

    def _show_state(self) -> None:
        session = self._session
        has_files = self.list.count() > 0
        self.look.setEnabled(has_files)
        self.carry_on.setEnabled(has_files and not (session.bench or session.busy))

    def _carry_on(self) -> None:
        self.carry_on_wanted.emit(Path(self.list.currentItem().data(_PATH)))

    def _open(self) -> None:
        self.open_wanted.emit(Path(self.list.currentItem().data(_PATH)))


def _last_written(path: Path) -> datetime | None:
    """None if it is gone. One that was never finished is only a journal."""
    for each in path.with_name(f"{path.name}.journal"), path:
        if each.exists():
            return datetime.fromtimestamp(each.stat().st_mtime)
    return None
