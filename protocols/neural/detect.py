from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np

from drivers.board import POINT_TIME, Board, Cell, Floats, Pulse
from drivers.errors import InputError
from drivers.limits import Limits
from drivers.profile import Profile
from drivers.settings import param
from drivers.units import Number, Volts, show
from protocols.core.figure import CHANGE, RESISTANCE, TIME, VOLTAGE, Figure, Panel, Series
from protocols.core.protocol import Column, Cost, Outcome, Row
from protocols.core.readings import Readings
from protocols.core.statistics import change
from protocols.neural.bins import Flags, Score, noise_band, read_points, spiking_bins
from protocols.neural.source import Playback

EDGE, PLAYING = range(2)


class Detect(Playback):
    """Play a neural recording into each cell, and find the spikes from its changes of resistance.

    The cell sees gain × sample + offset. After Gupta (2018), sections 4.3 to 4.6 and 5.3 to 5.6.
    """

    name = "detect"
    method: Literal["published"] = param("published", "How the signal is conditioned and judged.")
    gain: Number = param(1.0, "Volts on the cell for each unit of the recording.")
    offset: Volts = param(0.0, "Added after the gain.")
    clip: bool = param(False, "Clip the conditioned signal to the voltage limit, and do not refuse it.")
    batch_size: int = param(1000, "Samples in a batch.", ge=1)
    bin_size: int = param(300, "Samples between two readings.", ge=1)
    device: Literal["non-volatile", "volatile"] = param("non-volatile", "Which noise band applies.")
    sigmas: Number = param(2.0, "Half-width of the noise band, in standard deviations.", gt=0)
    analysis_only = ("sigmas", "device")
    columns: ClassVar = {
        "tpr": Column("Share of the bins with a spike that were detected.", "%"),
        "fpr": Column("Share of the bins with no spike that were detected.", "%"),
        "detections": Column("Bins outside the noise band."),
        "bins": Column("Bins in all."),
        "board_time": Column("How long the playback took.", "s"),
    } | {name: Column(f"Bins that are {name.upper()}.") for name in Score._fields}

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        _ = self.known_spikes
        limits.check_width(profile.firmware.waveform_points / 2 / self.sampling_rate, "one waveform")
        if self.peak_voltage() > limits.voltage and not self.clip:
            raise InputError(
                f"gain × sample + offset reaches {show(self.peak_voltage(), 'V')}, above the limit of "
                f"{show(limits.voltage, 'V')}; lower the gain, or set clip = true"
            )

    def peak_voltage(self) -> float:
        return self._peak

    @cached_property
    def _peak(self) -> float:
        return max(
            float(np.abs(self.gain * block + self.offset).max()) for block in self.source.blocks(self.one_channel)
        )

    def measure(self, board: Board, cell: Cell) -> None:
        rate, limit = self.sampling_rate, board.limits.voltage
        points = read_points(self.source.length, self.batch_size, self.bin_size)
        edges = np.unique(points)

        def volts(start: int, stop: int) -> Floats:
            return np.clip(self.gain * self.source.samples(self.one_channel, start, stop) + self.offset, -limit, limit)

        board.keep(rate=rate, extremes=[(v.min(), v.max()) for v in (volts(*span) for span in pairwise(edges))])
        if self.known_spikes:
            board.keep(truth=spiking_bins(self.known_spikes.times * rate, edges))
        for start, stop in pairwise([0, *points.tolist()]):
            board.mark(PLAYING, start)
            steps = [Pulse(v, 1 / rate) for v in volts(start, stop).tolist()]
            for n in range(0, len(steps), board.most_steps):
                board.play(cell, steps[n : n + board.most_steps])
            board.mark(EDGE, stop)
            board.read(cell)

    def analyse(self, readings: Readings) -> Row:
        _, _, detected = self._detections(readings)
        row: Row = {"detections": detected.sum(), "bins": len(detected), "board_time": np.ptp(readings.time)}
        if "truth" in readings.notes:
            score = Score.of(detected, readings.notes["truth"])
            row |= {"tpr": score.tpr, "fpr": score.fpr, **score._asdict()}
        return row

    def _detections(self, readings: Readings) -> tuple[Floats, tuple[float, float], Flags]:
        edges = readings.where(stage=EDGE)
        changes, is_bin = change(edges.resistance[:-1], edges.resistance[1:]), np.diff(edges.index) > 0
        low, high = noise_band(changes[~is_bin], self.sigmas, self.device == "volatile")
        return changes[is_bin], (low, high), (changes[is_bin] < low) | (changes[is_bin] > high)

    def figure(self, outcome: Outcome) -> Figure:
        part = outcome.parts[-1] if outcome.parts else None
        if part is None or "rate" not in part.notes:
            return []
        changes, band, detected = self._detections(part)
        edges = part.where(stage=EDGE)
        ends = np.unique(edges.index)[1:] / part.notes["rate"]
        extremes = part.notes["extremes"][: len(ends)]
        marks = [
            Series(ends, 100 * changes, "", "points", 6),
            Series(ends[detected], 100 * changes[detected], "detected", "points", 1),
        ]
        return [
            Panel(TIME, VOLTAGE, [Series(np.repeat(ends, 2), extremes.ravel())], part.label),
            Panel(TIME, RESISTANCE, [Series(edges.index / part.notes["rate"], edges.resistance)], linked=True),
            Panel(TIME, CHANGE, marks, band=(100 * band[0], 100 * band[1]), linked=True),
        ]

    def cost(self, profile: Profile) -> Cost:
        length = self.source.length
        return Cost.of(profile, length, length / 5, length * (2 * POINT_TIME + 1 / self.sampling_rate))
