"""A first meeting with a board: each check in words, and what was measured for its bench profile."""

import math
from collections.abc import Callable

import numpy as np

from arcontrol.engine.connection import Connection
from drivers.arc_one.ports import find_ports, serial_number
from drivers.arc_one.survey import Survey
from drivers.base.errors import InputError, LinkError
from drivers.base.units import show
from drivers.board import Cell
from drivers.profile import Profile
from protocols.core.statistics import change, level, spread


class Doctor:
    def __init__(
        self,
        port: str,
        profile: Profile,
        say: Callable[[str, str], object],
        after_reset: bool = False,
    ) -> None:
        """`say` gets ok, note or FAIL, and the finding."""
        self.measured: dict[str, object] = {}
        self.failures = 0
        self._say, self._profile = say, profile
        self._connection = Connection(port, profile, driver=Survey, after_reset=after_reset)
        assert isinstance(self._connection.board, Survey)
        self._board = self._connection.board

    def close(self) -> None:
        self._board.close()

    def look(self, cell: Cell) -> float:
        """With no pulse. Returns the cell's resistance."""
        board, port = self._board, self._connection.port
        self._say(
            "ok",
            f"{port} opened, and answered the handshake{' (EMULATED)' * self._connection.emulated}",
        )
        if number := serial_number(port):
            mbed = any(
                p.mbed and p.serial_number == number
                for p in find_ports(self._profile.firmware.usb_id)
            )
            self._say(
                "ok" if mbed else "note",
                f"USB serial number {number}{'' if mbed else '; it is not an mbed port'}",
            )
        version = ".".join(map(str, board.version or ()))
        self._say(
            "ok" if version else "note",
            f"firmware {version}" if version else "no version came: old firmware",
        )
        if self._profile.routing == "matrix":
            return math.nan
        self._learn("read_time", max(float(f"{board.read_time(cell):.3g}"), 0), "s", 1e-4)
        readings = np.array([board.read(cell) for _ in range(50)])
        ohms, noise = level(readings), spread(change(readings[:-1], readings[1:])) / math.sqrt(2)
        if 0 < ohms < 10e6:
            self._say(
                "ok" if noise < 0.02 else "note",
                f"{cell} reads {show(ohms, 'Ω')}, with noise of {noise:.2%}",
            )
        else:
            self._say(
                "note",
                f"{cell} is open or unformed ({show(ohms, 'Ω')}); to see the noise, name a --cell under 10 MΩ",
            )
        return ohms

    def try_jobs(self, cell: Cell, found: float, resistor: float) -> None:
        board = self._board
        doubled = self._profile.routing == "bnc" and math.isclose(found, 2 * resistor, rel_tol=0.05)
        if not (doubled or math.isclose(found, resistor, rel_tol=0.05)):
            raise InputError(
                f"{cell} reads {show(found, 'Ω')}, not {show(resistor, 'Ω')}; it may be a device, so it gets no pulse"
            )
        if self._profile.routing == "bnc":
            self._learn("halve_bnc_readings", doubled or self._profile.firmware.halve_bnc_readings)
        if board.keeps_time(cell):
            self._attempt(
                "filling the input buffer",
                lambda: self._learn("input_buffer", board.input_buffer(cell)),
            )
            board.use_profile(
                self._profile.with_firmware(**self.measured)
            )  # a small one must pace all that follows
            self._attempt("timing job 33", lambda: self._relaxation(cell))
            self._attempt(
                "timing job 40",
                lambda: self._learn("waveform_points", board.waveform_points(cell), least=6),
            )
        else:
            self._say(
                "note", "this emulator does not wait out board time, so nothing more can be timed"
            )
        board.use_profile(self._profile.with_firmware(**self.measured))
        for name, trial in board.trials(cell, found).items():
            worked = self._attempt(f"job {name}", trial)
            if worked:
                self._say("ok", f"job {name}")
            if name.startswith("14"):
                self.measured |= {"ramp_job": name.split()[0]} if worked else {}
        self._say(
            "note",
            "not measured: more waveform points than assumed, whether job 40 interpolates, waveform_edge, "
            "break_resets, and textbook_v3, which takes a voltmeter",
        )

    def _relaxation(self, cell: Cell) -> None:
        unit, early = self._board.relaxation(cell)
        self._learn("timestamp_unit", unit, "s")
        self._learn("reads_before_relaxation", early)

    def _attempt(self, what: str, action: Callable[[], object]) -> bool:
        try:
            action()
            self._board.confirm(patient=True)
        except InputError as error:
            self._say("note", f"{what} was not tried: {error}")
        except LinkError as error:
            self.failures += 1
            self._say("FAIL", f"{what}: {error}")
            self._connection.reconnect()
        else:
            return True
        return False

    def _learn(self, key: str, value: float, unit: str = "", least: float = 0) -> None:
        assumed = getattr(self._profile.firmware, key)
        words = [show(v, unit, 3) if unit else str(v).lower() for v in (value, assumed)]
        if value < least:
            self._say("note", f"{key} could not be measured")
        else:
            self.measured[key] = value
            self._say(
                "ok" if math.isclose(value, assumed, rel_tol=0.25) else "note",
                f"{key} is {words[0]} (assumed: {words[1]})",
            )
