"""The whole ArC ONE driver. This layer adds the jobs that read under bias, or that choose their own pulses."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from drivers.arc_one.pulses import PulseJobs, cutoff
from drivers.arc_one.session import NO_PULSE
from drivers.base.errors import InputError, LinkError
from drivers.board import Cell, Floats
from drivers.requests import Approach, Loop, Pulse, Search, steps

_SPANS = {"positive-first": 0, "negative-first": 1, "positive": 2, "negative": 3}
Echo = Callable[
    [float, float], Pulse | None
]  # the pulse that an echo stands for, or None if it is not ours


class ArcOne(PulseJobs):
    def sweep(self, cell: Cell, loop: Loop) -> None:
        if loop.start < 0.05 or loop.width < 1e-3 or loop.step <= 0 or loop.gap < 0:
            raise InputError("an I-V loop starts at 50 mV or more, and its steps last 1 ms or more")
        sides = [side for side in (loop.positive, -loop.negative) if side]
        if loop.span in ("positive", "negative"):
            sides = [loop.positive if loop.span == "positive" else -loop.negative]
        top = self._allowed(max(abs(loop.positive), abs(loop.negative)), loop.width).amplitude
        counts = [2 * len(steps(loop.start, loop.step, side)) - 1 for side in sides]
        if min(counts, default=0) < 1:
            raise InputError("an I-V loop must reach beyond its start")
        if not loop.pulsed:
            self.limits.check_width(
                max(counts) * (loop.width + self._read_time), "the staircase's time under bias"
            )
        cutoffs = cutoff(loop.cutoff_positive), -cutoff(loop.cutoff_negative)

        def echo(volts: float, zero: float) -> Pulse | None:  # the voltage is a measured one
            return (
                Pulse(round(volts, 6), loop.width)
                if zero == 0 and 1e-3 < abs(volts) <= 1.05 * top + 0.03
                else None
            )

        with self._job(cell, Pulse(sides[0], loop.width)):
            volts = map(
                float, (loop.positive, loop.negative, loop.start, loop.step, loop.width, loop.gap)
            )
            seconds = sum(counts) * (loop.width + loop.gap + self._read_time)
            self._open(
                "201",
                seconds,
                *volts,
                *cutoffs,
                1,
                int(loop.pulsed),
                _SPANS[loop.span],
                int(loop.halt),
                1,
                *cell,
            )
            least = 1 if any(cutoffs) else sum(counts) // 2
            self._open_stream(
                cell, echo, least, sum(counts) + 8, loop.width + loop.gap, under_bias=True
            )

    def bias(self, cell: Cell, volts: float, duration: float, reads: int) -> None:
        whole = self._allowed(volts, duration)
        if reads < 2 or not volts:
            raise InputError("a constant bias needs a voltage, and at least 2 reads")
        part = Pulse(whole.amplitude, duration / reads)
        with self._job(cell, whole):
            self._open("220", duration, *whole, reads, 1, *cell)
            self._open_stream(
                cell,
                lambda v, _: part if abs(v - volts) <= 0.05 else None,
                reads - 1,
                reads + 2,
                duration,
                True,
            )

    def search(self, cell: Cell, search: Search) -> list[Pulse]:
        top = self._allowed(search.last, search.width)
        if (
            not 0 < search.first <= search.last
            or min(search.step, search.reads, search.count, search.cycles) <= 0
        ):
            raise InputError(
                "a search rises from above 0 V, with a step, reads, pulses and cycles above 0"
            )
        volts = search.first, search.step, search.last
        trains = len(steps(*volts)) * 2 * (search.cycles + 1)
        with self._job(cell, top):
            settings = (
                *map(float, (search.width, *volts, search.gap, search.r_highest)),
                search.reads,
                search.count,
            )
            percent = round(
                100 * search.tolerance
            )  # both of the vendor's programs send a whole number
            most = (trains + 1) * (search.reads + search.count)
            seconds = most * (search.width + search.gap + self._read_time)
            job = "15" if search.fast else "152"
            self._open(
                job, seconds, *settings, search.cycles, percent, 1, search.polarity, 1, *cell
            )
            return self._open_stream(
                cell, _within(top), 1, most, search.count * (search.width + search.gap)
            )

    def approach(self, cell: Cell, approach: Approach) -> None:
        ramp = approach.ramp
        self._allowed(ramp.first, ramp.width)
        top, most = (
            self._allowed(ramp.last, ramp.last_width or ramp.width),
            12 * len(ramp.pulses()) + 2,
        )
        volts = abs(float(ramp.first)), float(ramp.step), abs(top.amplitude)
        widths = float(ramp.width), 100.0 * ramp.width_growth, top.width, float(ramp.gap)
        aim = float(approach.target), 100.0 * approach.tolerance, 100.0 * approach.astray
        with self._job(cell, top):
            seconds = most * (top.width + ramp.gap + self._read_time)
            self._open(
                "21",
                seconds,
                *volts,
                *widths,
                *aim,
                ramp.count,
                1 if ramp.last > 0 else -1,
                1,
                *cell,
            )
            self._open_stream(cell, _within(top), 1, most, top.width + ramp.gap)

    def read_line(self, bit: int, words: Sequence[int]) -> float:
        with self._job(self._line(bit, words)):
            # The board wants a pulse's numbers even for a read, so it is given harmless ones.
            harmless = self._v_read, 100e-6
            self._open(
                "50",
                self._read_time,
                *harmless,
                self._v_read,
                len(words),
                bit,
                1,
                *words,
                zeros=len(words),
            )
            ohms, volts, _ = self._wire.triplet(self._read_time)
            ohms = self._record(Cell(0, bit), ohms)
            if not abs(volts - self._v_read) <= 0.05:
                raise LinkError(f"the board echoed {volts:g} V, not {self._v_read:g} V")
        return volts / ohms if ohms else math.nan

    def write_line(self, bit: int, words: Sequence[int], amplitude: float, width: float) -> Floats:
        pulse, lines = self._allowed(amplitude, width), range(1, self.profile.words + 1)
        with self._job(self._line(bit, words), pulse):
            self._note(
                "50", 0.0, endable=False
            )  # zeros for its last word lines would still set the pulse off
            self._wire.send("50", *pulse, self._v_read, len(words), bit, 2, *words)
            self._note("50", width + self._read_time)
            readings = [
                self._record(Cell(word, bit), self._wire.triplet(width + self._read_time)[0], given)
                for after in (False, True)
                for word in lines
                for given in [pulse if after and word in words else NO_PULSE]
            ]
        return np.reshape(readings, (2, -1))

    def _line(self, bit: int, words: Sequence[int]) -> Cell:
        if not words or len(set(words)) < len(words):
            raise InputError("a bit line needs one or more word lines, each named once")
        self.profile.check_cell((max(words), bit))
        return Cell(min(words), bit)

    def _open_stream(
        self,
        cell: Cell,
        echo: Echo,
        least: int,
        most: int,
        seconds: float,
        under_bias: bool = False,
    ) -> list[Pulse]:
        """Triplets up to the three zeros, where only the bounds of the pulses are known beforehand."""
        pulses: list[Pulse] = []
        while any(triplet := self._wire.triplet(seconds + self._read_time)):
            pulse = echo(*triplet[1:])
            if pulse is None or len(pulses) == most:
                raise LinkError(
                    f"the board echoed {triplet[1]:g} V for {triplet[2]:g} s, which is not of this job"
                )
            self._record(cell, triplet[0], pulse, volts=pulse.amplitude if under_bias else None)
            pulses.append(pulse)
        if len(pulses) < least:
            raise LinkError(f"the board's reply ended after {len(pulses)} of {least} readings")
        return pulses


def _within(top: Pulse) -> Echo:
    def echo(volts: float, width: float) -> Pulse | None:
        if width == 0 and abs(volts) <= 12:
            return NO_PULSE
        fits = 1e-3 < abs(volts) <= abs(top.amplitude) + 0.01 and 8e-8 < width <= 1.01 * top.width
        return Pulse(round(volts, 6), float(f"{width:.6g}")) if fits else None

    return echo
