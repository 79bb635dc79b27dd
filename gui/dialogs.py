"""Questions that the operator must answer before the window goes on."""

from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFileDialog, QMessageBox, QWidget

from arcontrol import Cell
from arcontrol.frontend import Plan, shown


def ask(parent: QWidget, question: str, verb: str, role: str = "") -> bool:
    """True if the button named `verb` is pressed. A stray Enter presses Cancel."""
    cancel = QMessageBox.StandardButton.Cancel
    box = QMessageBox(QMessageBox.Icon.Question, "arcontrol", question, cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    yes = box.addButton(verb, QMessageBox.ButtonRole.AcceptRole)
    yes.setProperty("role", role)
    box.setDefaultButton(cancel)
    box.exec()
    return box.clickedButton() is yes


def confirm_pulses(parent: QWidget, plan: Plan) -> bool:
    """Whether the plan may run. One that pulses more than one cell asks, and says how strongly."""
    pulsing = [step for step in plan.steps if step.protocol.pulses]
    cells: set[Cell] = set()
    for step in pulsing:
        cells.update(step.selection.most)
    count = len(cells) * len(plan.dies)
    if count <= 1:
        return True
    how_many = f"{count} cells"
    if any(step.selection.where for step in pulsing):  # earlier results may leave some out
        how_many = f"up to {how_many}"
    volts = float(plan.peak_voltage(pulsing))
    width = float(max(step.protocol.longest_pulse() for step in pulsing))
    strength = f"at up to {shown(volts, 'V')}"
    if width:
        strength += f" for {shown(width, 's')}"
    question = f"{plan.name}: pulse {how_many}, {strength}?\nA pulse cannot be taken back."
    return ask(parent, question, f"Pulse {count} cells", "pulse")


def file_to_read(parent: QWidget, title: str, kinds: str = "") -> Path | None:
    """None if the operator cancels. `kinds` is a filter such as *.toml."""
    name, _ = QFileDialog.getOpenFileName(parent, title, "", kinds)
    if not name:
        return None
    return Path(name)


def file_to_write(parent: QWidget, title: str, kinds: str, suggestion: Path) -> Path | None:
    """None if the operator cancels. A name with no ending gets the suggestion's."""
    dialog = QFileDialog(parent, title, str(suggestion), kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggestion.suffix)
    if not dialog.exec():
        return None
    return Path(dialog.selectedFiles()[0])
