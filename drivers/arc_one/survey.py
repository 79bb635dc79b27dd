"""Trying a board out, and measuring what is not known of its firmware. Pulses go to a known resistor only."""

from collections.abc import Callable
from statistics import median

from drivers.arc_one.driver import ArcOne
from drivers.arc_one.recovery import RELAXATION_STARTING
from drivers.board import Cell
from drivers.requests import Approach, Loop, Pulse, Ramp, Search, Train

_VOLTS, _WIDTH = 0.2, 100e-6  # far under any threshold, for the neighbours' sake
_LONG = 0.3  # s; long enough to time from the host
_QUEUED_READS = 100  # a buffer that takes them all is larger than anything that we need
_READ_BYTES = 6
_LEAST_BUFFER = 4  # bytes, for a board that cannot queue even one read


class Survey(ArcOne):
    def read_time(self, cell: Cell) -> float:
        """Of one read at 50 cycles. Two averagings are compared, which takes the link's own time out."""
        times = []
        for cycles in 10, 110:
            with self.averaging(cycles):
                self.read(cell)
                times.append(median(self._timed(lambda: self.read(cell)) for _ in range(15)))
        return (times[1] - times[0]) / 2

    def keeps_time(self, cell: Cell) -> bool:
        """False for an emulator that does not wait out board time."""
        return self._timed(lambda: self._long_pulse_of_nothing(cell)) > 0.9 * _LONG

    def trials(self, cell: Cell, ohms: float) -> dict[str, Callable[[], object]]:
        """A short, gentle use of each job, by its number."""
        ramp = Ramp(_VOLTS / 2, _VOLTS, _WIDTH, step=_VOLTS / 2)

        def with_ramp_job(job: str) -> None:
            profile, self.profile = self.profile, self.profile.with_firmware(ramp_job=job)
            try:
                self.ramp(cell, ramp)
            finally:
                self.profile = profile

        def write() -> None:
            self.write(cell, _VOLTS, _WIDTH)
            self.read(cell)  # it has no reply of its own

        def search(fast: bool) -> object:
            return self.search(
                cell,
                Search(_VOLTS, _VOLTS, _WIDTH, fast=fast, count=1, reads=1, r_highest=2 * ohms),
            )

        trials: dict[str, Callable[[], object]] = {
            "2 (read some)": lambda: self.read_many([cell]),
            "3 (pulse and read)": lambda: self.pulse(cell, _VOLTS, _WIDTH),
            "02, 04 (select and pulse)": write,
            "14 (ramp)": lambda: with_ramp_job("14"),
            "141 (ramp, newer)": lambda: with_ramp_job("141"),
            "191 (endurance)": lambda: self.cycle(
                cell, Train(_VOLTS, _WIDTH), Train(-_VOLTS, _WIDTH), 2
            ),
            "201 (I-V)": lambda: self.sweep(cell, Loop(_VOLTS, _VOLTS, 0.1, 0.1, 2e-3)),
            "15 (fast search)": lambda: search(True),
            "152 (slow search)": lambda: search(False),
            "21 (converge)": lambda: self.approach(cell, Approach(ramp, 2 * ohms)),
            "220 (constant bias)": lambda: self.bias(cell, _VOLTS, 0.01, 2),
            "33 (relaxation)": lambda: self.relax(
                cell, Pulse(_VOLTS, _WIDTH), 100, 100, lambda *_: False
            ),
            "40 (waveform)": lambda: self.play(cell, [Pulse(_VOLTS, _WIDTH)]),
            "50 (bit line)": lambda: (
                self.read_line(cell.bit, [cell.word]),
                self.write_line(cell.bit, [cell.word], _VOLTS, _WIDTH),
            ),
        }
        if not self.version:  # it would take that job's numbers for other jobs
            del trials["141 (ramp, newer)"]
        return trials

    def relaxation(self, cell: Cell) -> tuple[float, bool]:
        """The unit of job 33's timestamps, and whether its first reading precedes its pulse."""
        with self._job(cell):
            start = self.now()
            self._note(RELAXATION_STARTING, _LONG + 1)
            self._wire.send("33", 0.0, _LONG, 500.0, 100.0, 1, *cell)
            self._wire.number(_LONG)
            first = self.now() - start
            stamps, _ = self._wire.stamped(500, 1 + _LONG)
            took = self.now() - start - _LONG
            self._wire.send(1)
            self._wire.number(self._read_time)
        span = max(stamps[-1] - stamps[0], 1)
        return min(
            (1e-9, 1e-6, 1e-3), key=lambda unit: max(span * unit / took, took / span / unit)
        ), first < _LONG / 2

    def waveform_points(self, cell: Cell) -> int:
        """How many of the assumed number are played. More are never tried: that could overrun the board's memory."""
        points, step = self.profile.firmware.waveform_points, 0.04
        with self._job(cell):
            self._open("40", self._read_time, 1, *cell)
            self._wire.triplet(self._read_time)
            self._send_waveform([(number * step, 0.0) for number in range(points)])
            self._wire.triplet(self._read_time)
            took = self._timed(lambda: self._wire.triplet(points * step))
            self._wire.triplet(self._read_time)
        return min(round((took - self._read_time) / step) + 1, points)

    def input_buffer(self, cell: Cell) -> int:
        """Reads of w1b1 are queued while the board is busy. Their lines are all 1, so a cut leaves only a read.

        Its size is given to a whole read, rounded down.
        """
        with self._job(cell):
            self._open("3", 2 * _LONG, *cell, 0.0, _LONG)
            self._wire.pause(0.02)
            for _ in range(_QUEUED_READS):
                self._wire.send(1, 1, 1)
            answered = len(self._wire.drain(quiet=2 * _LONG)) // 4 - 1
        self.connect()  # the last read may lack its address
        return max(answered * _READ_BYTES, _LEAST_BUFFER)

    def _long_pulse_of_nothing(self, cell: Cell) -> None:
        with self._job(cell):
            self._open("3", _LONG + self._read_time, *cell, 0.0, _LONG)
            self._wire.number(_LONG)

    def _timed(self, action: Callable[[], object]) -> float:
        start = self._wire.link.now()
        action()
        return self._wire.link.now() - start
