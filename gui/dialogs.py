"""Dialogs that the operator must answer before the window goes on, and that never block Stop.

None is modal, since Qt would then keep every click from the window. The window's work area is
disabled instead, and the strip with Stop is left as it is.
"""

from pathlib import Path

from PyQt5 import sip
from PyQt5.QtCore import QEventLoop, QObject, Qt, pyqtSignal
from PyQt5.QtWidgets import (
    QApplication,
    QDialog,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QMainWindow,
    QPlainTextEdit,
    QWidget,
)

from gui.layout import SPACE, column, fill, row
from gui.widgets import button, label

_MARGIN = 14  # pixels
_WIDTH = 460  # pixels; a question's lines are then of a readable length


class Host(QMainWindow):
    """A window that can have such dialogs."""

    dialog_open = pyqtSignal(bool)

    def __init__(self) -> None:
        super().__init__()
        self._waiting = 0  # dialogs; one may come up while another is open

    def count_dialog(self, change: int) -> None:
        """1 as one opens, and -1 as it closes."""
        self._waiting += change
        self.dialog_open.emit(self._waiting > 0)

    def withdraw_questions(self) -> None:
        """As if the operator had said no. Fields and file dialogs keep what was typed."""
        for question in self.findChildren(Question):
            question.reject()

    def close_dialogs(self) -> None:
        """As if the operator had cancelled them."""
        for dialog in self.findChildren(QDialog):
            dialog.reject()


class Question(QDialog):
    """Cancel has the focus, so a stray Enter or Space agrees to nothing."""

    def __init__(
        self, parent: QWidget | None, text: str, verb: str, role: str, refusal: str
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("arcontrol")
        self.text = label(text, wrap=True)
        self.text.setMinimumWidth(_WIDTH)
        self.yes = button(verb, self.accept, role=role)
        self.no = button(refusal, self.reject)
        self.no.setDefault(True)
        self.yes.setAutoDefault(True)
        fill(self, column(self.text, row(SPACE, self.no, self.yes)), _MARGIN)
        self.layout().setSpacing(_MARGIN)
        self.no.setFocus()


def ask(parent: QWidget, text: str, verb: str, role: str = "", refusal: str = "Cancel") -> bool:
    """True if the button named `verb` is pressed."""
    return _answered(Question(parent.window(), text, verb, role, refusal))


def tell(parent: QWidget, title: str, text: str) -> None:
    """Show a page of text, beside which the work goes on."""
    dialog = QDialog(parent.window())
    dialog.setWindowTitle(title)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    close = button("Close", dialog.accept)
    close.setDefault(True)
    fill(dialog, column(label(text), row(SPACE, close)), _MARGIN)
    dialog.show()


class Entries(QDialog):
    """A few fields of text. `fields` has their editors, by their captions."""

    def __init__(
        self, parent: QWidget | None, title: str, texts: dict[str, str], long: str
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setMinimumWidth(_WIDTH)
        self.fields: dict[str, QLineEdit | QPlainTextEdit] = {}
        form = QFormLayout()
        for caption, text in texts.items():
            editor: QLineEdit | QPlainTextEdit = QLineEdit(text)
            if caption == long:
                editor = QPlainTextEdit(text)
                editor.setTabChangesFocus(True)
            self.fields[caption] = editor
            form.addRow(caption, editor)
        self.yes = button("OK", self.accept)
        self.yes.setDefault(True)
        fill(self, column(form, row(SPACE, button("Cancel", self.reject), self.yes)), _MARGIN)

    def texts(self) -> dict[str, str]:
        """As they now stand."""
        return {caption: _text_of(editor).strip() for caption, editor in self.fields.items()}


def enter(
    parent: QWidget, title: str, texts: dict[str, str], long: str = ""
) -> dict[str, str] | None:
    """The texts as edited; None if the operator cancels. That named `long` has several lines."""
    dialog = Entries(parent.window(), title, texts, long)
    if not _answered(dialog):
        return None
    return dialog.texts()


def file_to_read(parent: QWidget, title: str, kinds: str = "", folder: str = "") -> Path | None:
    """None if the operator cancels. `kinds` is a filter such as *.toml."""
    dialog = QFileDialog(parent.window(), title, folder, kinds)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _chosen(dialog)


def file_to_write(parent: QWidget, title: str, kinds: str, suggestion: Path) -> Path | None:
    """None if the operator cancels. A name with no ending gets the suggestion's."""
    dialog = QFileDialog(parent.window(), title, str(suggestion), kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggestion.suffix)
    dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # its own question is modal
    path = _chosen(dialog)
    if path and path.exists() and not ask(parent, f"{path.name} exists.", "Replace it"):
        return None
    return path


def folder_to_use(parent: QWidget, title: str, start: str) -> Path | None:
    """None if the operator cancels."""
    dialog = QFileDialog(parent.window(), title, start)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    return _chosen(dialog)


def _chosen(dialog: QFileDialog) -> Path | None:
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog)  # the system's own is always modal
    if not _answered(dialog):
        return None
    return Path(dialog.selectedFiles()[0])


def _answered(dialog: QDialog) -> bool:
    """Show it and wait. True if it is accepted."""
    host: QObject | None = dialog.parent()
    focus = QApplication.focusWidget()
    loop = QEventLoop()
    dialog.finished.connect(loop.exit)
    if isinstance(host, Host):
        host.count_dialog(1)
    dialog.show()
    dialog.activateWindow()
    result = loop.exec()
    dialog.deleteLater()
    if isinstance(host, Host):
        host.count_dialog(-1)
        host.activateWindow()
    if focus and not sip.isdeleted(focus) and focus.isEnabled():
        focus.setFocus()
    return result == QDialog.DialogCode.Accepted


def _text_of(editor: QLineEdit | QPlainTextEdit) -> str:
    if isinstance(editor, QLineEdit):
        return editor.text()
    return editor.toPlainText()
