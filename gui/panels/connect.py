"""The port, the bench profile, and the folder that readings go to."""

import json
from pathlib import Path

import tomlkit
from PyQt5.QtCore import QSettings, QStandardPaths
from PyQt5.QtWidgets import QFileDialog, QFormLayout, QLineEdit, QSpinBox, QWidget

from arcontrol.engine.bench import new_file_name
from arcontrol.plans.documents import load_profile
from drivers.arc_one.firmware import Firmware
from drivers.arc_one.ports import find_ports
from drivers.profile import Profile
from gui.forms import Form
from gui.state.session import Session
from gui.widgets import button, choose_file, column, combo, fill, label, reporting, row, scrolling
from sim_board.preset import DEFAULT, preset_names

_EMULATOR = "Emulator"
_SPEEDS = {"Real time": "&speed=1", "10 × real time": "&speed=10", "As fast as possible": ""}


class ConnectPanel(QWidget):
    def __init__(self, session: Session, settings: QSettings) -> None:
        super().__init__()
        self._session, self._settings = session, settings
        self.port, self.preset, self.speed, self.seed = (
            combo(),
            combo(preset_names()),
            combo(_SPEEDS),
            QSpinBox(),
        )
        self.port.setEditable(True)
        self.port.lineEdit().setPlaceholderText("Choose or type a port")
        self.preset.setEditable(True)
        self.preset.setCurrentText(settings.value("preset", DEFAULT))
        self.seed.setMaximum(10**9)
        documents = QStandardPaths.writableLocation(
            QStandardPaths.StandardLocation.DocumentsLocation
        )
        self.folder = QLineEdit(settings.value("folder", str(Path(documents, "arcontrol"))))
        self.folder.setToolTip("Each connection writes a new file here, from its first reading")
        self.form = Form(Profile)
        self.form.set_values(json.loads(settings.value("profile", "{}")))
        self.go = button("Connect", self._toggle)

        emulator = QFormLayout()
        for name, widget in ("Preset", self.preset), ("Speed", self.speed), ("Seed", self.seed):
            emulator.addRow(name, widget)
        self._emulator = fill(QWidget(), emulator, 0)
        self.port.currentTextChanged.connect(
            lambda text: self._emulator.setVisible(text == _EMULATOR)
        )
        browse = button("…", self._browse, "Browse")
        browse.setFixedWidth(28)
        self._inputs = fill(
            QWidget(),
            column(
                row(label("Port"), (self.port, 1), button("Refresh", self._list_ports)),
                self._emulator,
                row(label("Data folder"), (self.folder, 1), browse),
                row(
                    label("Bench profile", "heading"),
                    None,
                    button("Load…", self._load),
                    button("Save…", self._save),
                ),
                self.form,
                None,
            ),
            2,
        )
        fill(self, column((scrolling(self._inputs), 1), self.go))
        session.changed.connect(self._show_state)
        self._emulator.hide()
        self._list_ports()

    def connect_to(self, port: str, path: Path | None = None) -> None:
        if not (profile := self.form.settings()):
            self._session.message.emit(
                "The bench profile has an error; it is shown beside its field."
            )
        elif not port:
            self._session.message.emit("Choose a port, or the emulator.")
        else:
            for key, value in ("folder", self.folder.text()), ("preset", self.preset.currentText()):
                self._settings.setValue(key, value)
            self._settings.setValue("profile", json.dumps(self.form.values()))
            self._session.connect_to(
                port, path or new_file_name(Path(self.folder.text()).expanduser()), profile
            )

    def _toggle(self) -> None:
        port = self.port.currentText().split("  ")[0].strip()
        if self._session.bench:
            self._session.disconnect_board()
        elif port == _EMULATOR:
            self.connect_to(
                f"sim://{self.preset.currentText()}?seed={self.seed.value()}{_SPEEDS[self.speed.currentText()]}"
            )
        else:
            self.connect_to(port)

    def _list_ports(self) -> None:
        ports = find_ports(self.form.values().get("firmware", {}).get("usb_id", Firmware().usb_id))
        self.port.clear()
        self.port.addItems([*(f"{port.device}  {port.description}" for port in ports), _EMULATOR])
        if not (
            ports and ports[0].mbed
        ):  # neither another device nor the emulator is ever chosen unasked
            self.port.setCurrentIndex(-1)

    def _show_state(self) -> None:
        session = self._session
        self.go.setText("Disconnect" if session.bench else "Connect")
        self.go.setEnabled(not session.busy)
        self._inputs.setEnabled(not (session.bench or session.busy))

    def _browse(self) -> None:
        self.folder.setText(
            QFileDialog.getExistingDirectory(self, "Data folder", self.folder.text())
            or self.folder.text()
        )

    def _load(self) -> None:
        if path := choose_file(self, "Load a bench profile", "*.toml"):
            with reporting(self._session.message.emit):
                self.form.set_values(load_profile(path).model_dump())

    def _save(self) -> None:
        if self.form.settings() and (
            path := choose_file(self, "Save the bench profile", "*.toml", "bench.toml")
        ):
            with reporting(self._session.message.emit):
                path.write_text(tomlkit.dumps(self.form.values()), encoding="utf-8")
