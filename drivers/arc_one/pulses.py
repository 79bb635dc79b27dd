"""The ArC ONE's jobs whose every pulse the host names. Each is checked against the limits first."""

import math
from array import array
from collections.abc import Callable, Iterable, Sequence
from itertools import product

import numpy as np

from drivers.arc_one.capabilities import POINT_TIME
from drivers.arc_one.recovery import RELAXATION, RELAXATION_STARTING
from drivers.arc_one.session import NO_PULSE, Session
from drivers.arc_one.waveform import points_of
from drivers.base.errors import InputError, LinkError
from drivers.base.units import check_cutoff, show
from drivers.board import Cell, Floats
from drivers.requests import Pulse, Ramp, Train
from drivers.timing import SHORT_JOB

SERIES_RESISTORS = (0.0, 1e3, 1e4, 1e5, 1e6)
_SERIES_CODES = dict(zip(SERIES_RESISTORS, (7, 1, 2, 3, 4), strict=True))
_SAMPLE_TIME = 5e-6  # s; the relaxation job samples at 200 kS/s
_READING_OVERHEAD = 0.5e-3  # s; 1000 readings of 100 samples take about a second
_SMALLEST_PIECE = (
    4  # a piece is at least this fraction of a short job, or the gaps would outweigh it
)
_END = (0.0, 0.0, 0.0)


class PulseJobs(Session):
    def read(self, cell: Cell) -> float:
        with self._job(cell):
            self._open("1", self._read_time, *cell)
            return self._record(cell, self._wire.number(self._read_time))

    def peek(self, cell: Cell) -> float:
        """A reading for the engine's own use, which is no part of a measurement and is not stored."""
        with self._job(cell):
            self._open("1", self._read_time, *cell)
            ohms = self._wire.number(self._read_time)
        return ohms / 2 if self._halve else ohms

    def read_many(self, cells: Sequence[Cell]) -> Floats:
        for cell in cells:
            self.profile.check_cell(cell)
        readings = []
        most = max(1, int(SHORT_JOB / (self._read_time + 2e-3)))  # with a USB round trip for each
        for start in range(0, len(cells), most):
            some = cells[start : start + most]
            with self._job(None):
                size = self.profile.words, self.profile.bits
                self._open("2", self._read_time, 2, *size, len(some), zeros=2 * most)
                for cell in some:
                    self._wire.send(*cell)
                    readings.append(self._record(cell, self._wire.number(self._read_time)))
        return np.array(readings)

    def read_all(self) -> Floats:
        """The whole array as one job, which cannot be stopped: words × bits readings."""
        words, bits = self.profile.words, self.profile.bits
        with self._job(None):
            self._open("2", self._read_time, 1, words, bits)
            readings = [
                self._record(Cell(*cell), self._wire.number(self._read_time))
                for cell in product(range(1, words + 1), range(1, bits + 1))
            ]
        return np.reshape(readings, (words, bits))

    def pulse(self, cell: Cell, amplitude: float, width: float) -> float:
        pulse = self._allowed(amplitude, width)
        with self._job(cell, pulse):
            self._open("3", width + self._read_time, *cell, *pulse)
            return self._record(cell, self._wire.number(width + self._read_time), pulse)

    def write(self, cell: Cell, amplitude: float, width: float) -> None:
        pulse = self._allowed(amplitude, width)
        selected = self._selected == cell and (self._board_v_read, self._board_cycles) == (
            self._v_read,
            self._cycles,
        )
        with self._job(cell, pulse):
            self._note("04", width)
            if not selected:
                self._tell("02", *cell)
            self._tell("04", *pulse, duration=width)
            self._record(cell, math.nan, pulse, volts=0.0)
        self._selected = cell

    def ramp(self, cell: Cell, ramp: Ramp) -> Floats:
        first, last = (
            self._allowed(ramp.first, ramp.width),
            self._allowed(ramp.last, ramp.last_width or ramp.width),
        )
        pulses = ramp.pulses()
        if ramp.series not in SERIES_RESISTORS:
            raise InputError(f"the board has no series resistor of {show(ramp.series, 'Ω')}")
        job = self.profile.firmware.ramp_job.replace("auto", "141" if self.version else "14")
        volts = first.amplitude, math.copysign(ramp.step, ramp.last), last.amplitude
        widths = first.width, 100.0 * ramp.width_growth, last.width, float(ramp.gap)
        stops = float(ramp.stop_below), 100.0 * ramp.stop_change
        mode = [0] if job == "141" else []
        with self._job(cell, first):
            seconds = sum(pulse.width + ramp.gap + self._read_time for pulse in pulses)
            self._open(
                job,
                seconds,
                *volts,
                *widths,
                *stops,
                *mode,
                _SERIES_CODES[ramp.series],
                ramp.count,
                1,
                *cell,
            )
            least = 2 if not any(stops) else 1
            readings = self._stream(cell, [NO_PULSE, *pulses], least, ramp.gap)
        return np.array(readings)

    def cycle(self, cell: Cell, positive: Train, negative: Train, cycles: int) -> Floats:
        if (
            not positive.amplitude > 0 > negative.amplitude
            or min(positive.count, negative.count) < 1
        ):
            raise InputError(
                "cycling needs a positive and a negative train, of a pulse or more each"
            )
        up, down = (self._allowed(train.amplitude, train.width) for train in (positive, negative))
        cutoffs = cutoff(positive.cutoff), cutoff(negative.cutoff)
        pulses = [up] * positive.count + [down] * negative.count
        cycle_time = sum(pulse.width + self._read_time for pulse in pulses)
        most = int(SHORT_JOB / cycle_time)
        if not most and not any(
            cutoffs
        ):  # one cycle would be too long a job; only this job has cut-offs
            return np.array([self.pulse(cell, *pulse) for _ in range(cycles) for pulse in pulses])
        readings = array("d")
        while cycles > 0:
            count = min(cycles, most or 1)
            with self._job(cell, up):
                # The vendor's programs disagree on the unit of the gap, so it is always 0.
                settings = *up, cutoffs[0], *down, cutoffs[1], 0.0, positive.count, negative.count
                self._open("191", count * cycle_time, *settings, count, 1, *cell)
                readings.extend(
                    self._stream(cell, pulses * count, 1 if any(cutoffs) else len(pulses) * count)
                )
            cycles -= count
        return np.array(readings)

    def relax(
        self,
        cell: Cell,
        pulse: Pulse,
        batch: int,
        average: int,
        more: Callable[[Floats, Floats], bool],
    ) -> None:
        pulse = self._allowed(*pulse)
        if min(batch, average) < 1:
            raise InputError("a batch and its averaging must be at least 1")
        piece = batch_piece(batch, average)
        early = self.profile.firmware.reads_before_relaxation
        if not early:
            self.read(cell)
        ending: BaseException | None = None
        with self._job(cell, pulse):
            silence = pulse.width + self._read_time + 2 * piece * reading_time(average)
            self._note(RELAXATION_STARTING, silence)
            self._wire.send("33", *pulse, float(piece), float(average), 1, *cell)
            self._note(RELAXATION, silence)
            first = self._wire.number(self._read_time + pulse.width)
            if early:
                self._record(cell, first)
            start = self.now() + (pulse.width if early else 0)
            times: list[float] = []
            ohms: list[float] = []
            while True:
                for at, value in zip(*self._batch(start, piece, average, pulse.width), strict=True):
                    times.append(at)
                    ohms.append(self._record(cell, value, pulse, start + at))
                    pulse = NO_PULSE
                try:
                    self.observer.before_job()
                    if len(ohms) == batch:
                        if not more(np.array(times), np.array(ohms)):
                            break
                        times.clear()
                        ohms.clear()
                except BaseException as error:  # the board must be let out of the job first
                    ending = error
                    break
                self._wire.expect_silence()
                self._wire.send(0)
            self._wire.send(1)
            self._record(cell, self._wire.number(self._read_time))
        if ending:
            raise ending

    def play(self, cell: Cell, steps: Sequence[Pulse]) -> Floats:
        if not 0 < len(steps) <= self.most_steps:
            raise InputError(f"a waveform takes 1 to {self.most_steps} steps, not {len(steps)}")
        self.limits.check_waveform(steps)
        points = points_of(steps, self.profile.firmware)
        duration = points[-1][0]
        summary = Pulse(max((step[0] for step in steps), key=abs), sum(w for v, w in steps if v))
        with self._job(cell, summary):
            self._open("40", self._read_time, 1, *cell)
            readings = [self._record(cell, self._wire.triplet(self._read_time)[0])]
            self._wire.expect_silence()
            self._send_waveform(points)
            ends = self.now() + duration
            for pulse in NO_PULSE, summary, NO_PULSE:
                ohms = self._wire.triplet(duration + self._read_time)[0]
                self._keep_up(ends if pulse is summary else 0)
                readings.append(self._record(cell, ohms, pulse))
        return np.array(readings)

    def _send_waveform(self, points: Sequence[tuple[float, float]]) -> None:
        """Until its last point is out, nothing but a reset ends the job harmlessly."""
        self._note("40", 0.0, endable=False)
        self._wire.send(1, len(points))
        for point in points[:-1]:
            self._tell(*point)
        self._wire.send(*points[-1])
        self._note("40", points[-1][0] + self._read_time)
        self._wire.pause(POINT_TIME)

    def _allowed(self, amplitude: float, width: float) -> Pulse:
        self.limits.check_pulse(amplitude, width)
        return Pulse(float(amplitude), float(width))

    def _stream(
        self, cell: Cell, pulses: Iterable[Pulse], least: int, gap: float = 0.0
    ) -> list[float]:
        """Triplets up to the three zeros, each of which must echo the pulse that was asked for."""
        readings: list[float] = []
        next_triplet, record, beside = self._wire.triplet, self._record, gap + self._read_time
        for pulse in pulses:
            volts, seconds = pulse
            ohms, amplitude, width = next_triplet(seconds + beside)
            if not (ohms or amplitude or width):
                break
            readings.append(record(cell, ohms, pulse))
            if not (
                -0.01 <= amplitude - volts <= 0.01 and 0.99 * seconds <= width <= 1.01 * seconds
            ):
                raise LinkError(
                    f"the board echoed {amplitude:g} V for {width:g} s, not {volts:g} V for {seconds:g} s"
                )
        else:
            if self._wire.triplet(gap + self._read_time) != _END:
                raise LinkError("the board's reply did not end where the job should")
        if len(readings) < least:
            raise LinkError(f"the board's reply ended after {len(readings)} of {least} readings")
        return readings

    def _batch(
        self, start: float, size: int, average: int, width: float
    ) -> tuple[list[float], Sequence[float]]:
        """One batch of the relaxation job: seconds since `start`, and resistances."""
        asked = max(self.now() - start, 0.0)
        stamps, ohms = self._wire.stamped(size, width + size * (average * _SAMPLE_TIME + 1e-3))
        # Where the stamps count from is not documented, so each batch is placed by the host's clock.
        gaps = np.diff(stamps, prepend=stamps[0]) % 2**32 * self.profile.firmware.timestamp_unit
        span = float(gaps.sum())
        if size > 2 and gaps.max() > 20 * np.median(gaps[1:]) + 0.01:
            raise LinkError(f"timestamp {gaps.argmax() + 1} of a batch is out of line")
        self._keep_up(start + asked + span)
        took = self.now() - start - asked
        if not 0.2 * (size - 1) * average * _SAMPLE_TIME <= span <= 1.1 * took + 0.02:
            raise LinkError(
                f"a batch took {took:.3g} s, but its timestamps span {span:.3g} s; "
                "if that happens every time, set firmware.timestamp_unit in the bench profile"
            )
        times = asked + np.minimum(np.cumsum(gaps), took)
        return times.tolist(), ohms


def reading_time(average: int) -> float:
    """Of one reading of the relaxation job, with its sending."""
    return average * _SAMPLE_TIME + _READING_OVERHEAD


def batch_piece(batch: int, average: int) -> int:
    """The board is asked for equal pieces of a batch, so that Stop can come between them."""
    most = max(int(SHORT_JOB / reading_time(average)), 1)
    sizes = range(min(most, batch), min(most, batch) // _SMALLEST_PIECE, -1)
    return next((size for size in sizes if batch % size == 0), batch)


def cutoff(amperes: float) -> float:
    """A current cut-off as the board needs it: exactly 10 µA fails to trigger."""
    return max(check_cutoff(amperes), 10.1e-6) if amperes else 0.0
