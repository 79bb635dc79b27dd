import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np

from protocols.core import (
    Amplitude,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    InputError,
    Limits,
    Number,
    Outcome,
    Profile,
    Readings,
    Row,
    Task,
    Volts,
    Width,
    log_level,
    logarithm,
    median_text,
    param,
    ratio,
    show,
)
from protocols.neural import detection
from protocols.neural.bins import Integers, Score, read_points, spiking_bins
from protocols.neural.detect_figure import THIRDS, array_figure, playback_figure
from protocols.neural.detection import END, PLAYING, RESET, START, Bins
from protocols.neural.sensing import Sensing
from protocols.neural.sensor import HIGHEST, LONGEST_STEP, Sensor, play, steps_of
from protocols.neural.signal import Polarity, Signal, shaped
from protocols.neural.software import match_templates
from protocols.neural.trial import Trial, trial_cost
from protocols.probing.neighbours import Neighbours
from protocols.probing.onsets import MOST_OVERDRIVE
from protocols.probing.probe import reading_gently

Voltages = Callable[[int, int], Floats]  # what the cell sees between two samples
_DEAD_BAND = 0.85  # of the threshold
_CHOICES = {
    "device": Column("As measured, or as given.", choices=("non-volatile", "volatile")),
    "polarity": Column("The side of the spikes that was played; both is rectified."),
    "gain": Column("Volts for each unit of the recording."),
    "offset": Column("Added after the gain.", "V"),
    "baseline": Column("Taken off the recording first, in its units."),
    "highpass": Column("Corner of the filter; 0 for none.", "Hz"),
    "noise": Column("Of the recording, in its units."),
    "v_threshold": Column("The cell's threshold.", "V"),
    "v_clip": Column("The signal was clipped here.", "V"),
    "still_sensing": Column(
        "False if a test spike no longer showed at the end: it may have missed many."
    ),
    "dead_band": Column("Weaker samples were not sent.", "V"),
}


def _points(profile: Profile) -> int:
    """In one waveform: two for each step, and one at each end."""
    return 2 * profile.capabilities.waveform_steps + 2


class Detect(Sensing):
    """Play a neural recording into each cell, and find the spikes from its changes of resistance.

    auto measures the cell and the recording, and chooses whatever is not given. published is the method of
    Gupta (2018), sections 4.3 to 5.6, in which the cell sees gain × sample + offset. With no channel
    given, the channels of a recording are shared out over the cells.
    """

    name = "detect"
    method: Literal["auto", "published"] = param(
        "auto", "How the signal is conditioned and judged."
    )
    bin_size: int = param(300, "Samples in a bin.", ge=1)
    gain: Number | None = param(
        None, "Volts for each unit of the recording; published: 1 by default."
    )
    offset: Volts = param(0.0, "Added after the gain.")
    clip: bool = param(
        False, "Clip what a given gain takes beyond the voltage limit, and do not refuse it."
    )
    sigmas: Number | None = param(
        None, "Noise band, in standard deviations; auto: 4 or more, published: 2.", gt=0
    )
    device: Literal["non-volatile", "volatile"] | None = param(
        None, "Whose noise band applies; auto measures it."
    )
    dead_band: Volts | None = param(
        None, "Weaker samples are not sent; auto: 85% of the threshold.", ge=0
    )
    width: Width | None = param(
        None, "Send each sample as a pulse of this length, and not in waveforms."
    )
    reset_interval: int | None = param(
        None, "Reset the cell after this many samples, at a bin's end.", ge=1
    )
    v_reset: Volts = param(2.0, "published: the reset pulse, of 100 µs.")
    batch_size: int = param(1000, "published: samples in a batch.", ge=1)
    polarity: Polarity | None = param(None, "auto: the side of the spikes to play; both rectifies.")
    v_threshold: Amplitude | None = param(None, "auto: the cell's threshold, with its sign.")
    grid_columns: int | None = param(
        None, "Electrodes in a row, for the maps of several channels.", ge=1
    )
    analysis_only = ("sigmas", "device")
    columns: ClassVar = {
        "tpr": Column("Share of the bins with a spike that were detected.", "%"),
        "fpr": Column("Share of the bins with no spike that were detected.", "%"),
        "board_time": Column("How long the playback took, once the cell was ready.", "s"),
        "reference": Column("What tpr and fpr are scored against: truth, or template matching."),
        "channel": Column("The channel that was played."),
        "detections": Column("Bins outside the noise band."),
        "bins": Column("Bins in all."),
        **{name: Column(f"Bins that are {name.upper()}.") for name in Score._fields},
        "band": Column("The edge of the noise band, on the side of the spikes.", "%"),
        "lag": Column("The most that a bin's reading fell behind the recording's timeline.", "s"),
        "resets": Column("Times that the cell was reset, or rested."),
        "v_effective": Column("The peak voltage that best parts detected bins from the rest.", "V"),
        "compression": Column("Samples for each reading that the detection uses."),
        "energy": Column("V²/R × width of the playback and the resets, without the reads.", "J"),
        "power": Column("The energy over the recording's length.", "W"),
        "total_change": Column("log10 of final over initial resistance, had there been no reset."),
        **{name: Column(f"Detections in the {name[11:]} third.") for name in THIRDS},
        **_CHOICES,
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        if self.truth and len(self.channels) > 1:
            raise InputError("truth is of one channel; set channel")
        limits.check_width(
            self.width or max(1 / self.sampling_rate, 0 if self._published else LONGEST_STEP),
            "one step",
        )
        if self._published and self.reset_interval:
            limits.check_pulse(self.v_reset, 100e-6)
            if self.reset_interval <= self.batch_size:
                raise InputError(
                    "reset_interval must be longer than a batch, or there would be no noise samples"
                )
        if self._given_peak > limits.voltage and not self.clip:
            raise InputError(
                f"gain × sample + offset reaches {show(self._given_peak, 'V')}, above the limit of "
                f"{show(limits.voltage, 'V')}; lower the gain, or set clip = true"
            )

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        if len(self.channels) == 1:
            return super().divide(cells)
        # A channel goes to one of the next two cells, if its own cannot sense.
        spares = range(1 if self._published else min(3, len(cells)))
        return [
            Task(n, tuple(cells[(n + k) % len(cells)] for k in spares))
            for n in range(len(self.channels))
        ]

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        return not self._published and super().wants_pilots(cells)

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        with nullcontext() if self._published else reading_gently(board, self.v_read):
            self._measure(board, task, neighbours)

    def _measure(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        cell, channel = task.cells[0], self.channels[task.number % len(self.channels)]
        signal, rate = self.signal(channel), self.sampling_rate
        if self._published:
            sensor, dead_band = None, self.dead_band or 0.0
            volts = self._amplify(board, channel, dead_band)
            edges = np.unique(read_points(signal.length, self.batch_size, self.bin_size))
        else:
            sensor, trial = self._tried_sensor(board, task, neighbours)
            cell = sensor.cell
            dead_band = _DEAD_BAND * sensor.threshold if self.dead_band is None else self.dead_band
            volts = self._condition(board, signal, sensor, dead_band)
            edges = np.append(np.arange(0, signal.length, self.bin_size), signal.length)
        spikes = self.known_spikes.times * rate if self.known_spikes else match_templates(signal)
        board.keep(
            channel=channel,
            rate=rate,
            edges=edges,
            truth=spiking_bins(spikes, edges),
            grid=self._grid,
        )
        board.keep(reference="truth" if self.known_spikes else "template matching")
        cuts = signal.outside_spikes(edges) if sensor else edges
        self._keep_stimulus(board, signal, volts, cuts, dead_band)
        self._play(
            board,
            cell,
            volts,
            edges,
            cuts,
            dead_band,
            sensor,
            reused=task.number > 0 and len(self.channels) > 1,
        )
        if sensor:
            board.keep(still_sensing=trial.still_senses())

    def _tried_sensor(
        self, board: Board, task: Task, neighbours: Neighbours
    ) -> tuple[Sensor, Trial]:
        trials = []
        stretch = self.width * self.sampling_rate if self.width else 1.0

        def prove(sensor: Sensor) -> None:
            trials.append(Trial(board, sensor, self._bin_time(board.profile), stretch))
            trials[-1].run()

        (sensor,) = self.working_sensors(board, task.cells, 1, neighbours, self.v_threshold, prove)
        return sensor, trials[-1]

    def _bin_time(self, profile: Profile) -> float:
        """How long a bin with no spike takes. With no dead band, it is the upload of its samples."""
        if self.dead_band != 0:
            return self.bin_size / self.sampling_rate
        return self.bin_size * max(
            1 / self.sampling_rate,
            2 * profile.capabilities.timing.point_time + 8 * profile.read_time / _points(profile),
        )

    def _amplify(self, board: Board, channel: int, dead_band: float) -> Voltages:
        gain, limit = self._gain, board.limits.voltage
        board.keep(gain=gain, offset=self.offset, dead_band=dead_band)
        return lambda start, stop: np.clip(
            gain * self.source.samples(channel, start, stop) + self.offset, -limit, limit
        )

    def _condition(
        self, board: Board, signal: Signal, sensor: Sensor, dead_band: float
    ) -> Voltages:
        """The level that parts spikes from noise lands on the cell's threshold."""
        polarity, sign = self.polarity or signal.polarity, sensor.sign
        gain = abs(
            self.gain or ratio(sensor.threshold - sign * self.offset, signal.level)
            if signal.level
            else 0.0
        )
        board.keep(gain=sign * gain, offset=self.offset, polarity=polarity, dead_band=dead_band)
        board.keep(
            baseline=signal.baseline,
            highpass=signal.highpass,
            noise=signal.noise,
            direction=sensor.direction,
        )
        board.keep(v_threshold=sign * sensor.threshold, v_clip=sign * sensor.ceiling)
        board.keep(device="volatile" if sensor.volatile else "non-volatile")
        return lambda start, stop: (
            sign
            * np.clip(
                gain * shaped(signal.get(start, stop), polarity) + sign * self.offset,
                0,
                sensor.ceiling,
            )
        )

    def _keep_stimulus(
        self, board: Board, signal: Signal, volts: Voltages, cuts: Integers, dead_band: float
    ) -> None:
        """Of each bin: the extremes of its samples and voltages, to draw, and V² × width, for the energy."""
        facts = np.zeros((len(cuts) - 1, 5))
        for number, span in enumerate(pairwise(cuts.tolist())):
            board.wait(0)
            samples, values = signal.get(*span), volts(*span)
            dose = (values[abs(values) > dead_band] ** 2).sum() * (self.width or 1 / signal.rate)
            facts[number] = samples.min(), samples.max(), values.min(), values.max(), dose
        board.keep(waveform=facts[:, :2], extremes=facts[:, 2:4], doses=facts[:, 4])

    def _play(
        self,
        board: Board,
        cell: Cell,
        volts: Voltages,
        edges: Integers,
        cuts: Integers,
        dead_band: float,
        sensor: Sensor | None,
        reused: bool,
    ) -> None:
        def read(stage: int, number: int) -> float:
            board.mark(stage, number)
            return log_level(board, cell, 2 if sensor else 1)

        def reset(number: int) -> None:
            board.mark(RESET, number)
            if sensor:
                sensor.reset()
            else:
                board.pulse(cell, self.v_reset, 100e-6)

        if reused and self.reset_interval and not sensor:
            reset(0)
        rate, interval = self.sampling_rate, self.reset_interval
        level, started = read(END, 0), board.now()
        for number, (start, stop) in enumerate(pairwise(cuts.tolist())):
            if interval:
                spent = number > 0 and edges[number] // interval > edges[number - 1] // interval
            else:
                spent = sensor is not None and sensor.spent(level)
            if spent:
                reset(number)
            if spent or (not sensor and number and start % self.batch_size == 0):
                read(START, number)
            board.mark(PLAYING, number)
            if self.width:
                for value in volts(start, stop).tolist():
                    board.write(cell, value, self.width) if abs(value) > dead_band else None
            else:
                play(board, cell, steps_of(volts(start, stop), 1 / rate, dead_band))
            board.wait(started + stop / rate - board.now() - 2 * board.profile.read_time)
            level = read(END, number + 1)

    def analyse(self, readings: Readings) -> Row:
        bins, notes = self._bins(readings), readings.notes
        ends, resets, extremes = (
            readings.where(stage=END),
            readings.where(stage=RESET),
            notes["extremes"],
        )
        score, timeline = Score.of(bins.detected, notes["truth"]), notes["edges"] / notes["rate"]
        joules = detection.energy(notes["doses"], bins.before)
        joules += detection.energy(resets.amplitude**2 * resets.width, resets.resistance)
        peaks = detection.peaks_of(extremes)
        return {
            **{name: notes[name] for name in ("reference", "channel", *_CHOICES) if name in notes},
            **dict(zip(THIRDS, map(np.sum, np.array_split(bins.detected, 3)), strict=True)),
            **score._asdict(),
            **ends.cells[0]._asdict(),
            "tpr": score.tpr,
            "fpr": score.fpr,
            "device": self._device(readings),
            "board_time": np.ptp(ends.time),
            "detections": bins.detected.sum(),
            "band": min(bins.band, key=abs),
            "bins": len(bins.detected),
            "lag": (ends.time - ends.time[0] - timeline[ends.index]).max(),
            "resets": len(np.unique(resets.index)),
            "v_effective": detection.effective_threshold(peaks, bins.detected),
            "compression": notes["edges"][-1] / (len(ends) + len(readings.where(stage=START))),
            "energy": joules,
            "power": joules / timeline[-1],
            "total_change": np.nansum(logarithm(1 + bins.changes)) / math.log(10),
        }

    def spikes(self, task: Task, readings: Readings) -> list[Row]:
        """The middle of each detected bin."""
        times = np.convolve(readings.notes["edges"], [0.5, 0.5], "valid") / readings.notes["rate"]
        return [
            {"channel": readings.notes["channel"], "time": time}
            for time in times[self._bins(readings).detected]
        ]

    def _bins(self, readings: Readings) -> Bins:
        volatile = self._device(readings) == "volatile"
        if self._published:
            return detection.published_bins(readings, self.sigmas or 2.0, volatile)
        return detection.calibrated_bins(
            readings, self.sigmas, volatile, readings.notes["direction"]
        )

    def _device(self, readings: Readings) -> str:
        return self.device or str(readings.notes.get("device", "non-volatile"))

    def figure(self, outcome: Outcome) -> Figure:
        parts = [part for part in outcome.parts if "extremes" in part.notes]
        if not parts:
            return []
        rows, columns = parts[-1].notes["grid"]
        if rows * columns > 4 and len(outcome.rows) > 1:
            return array_figure(outcome, (rows, columns))
        return playback_figure(parts[-1], self._bins(parts[-1]))

    def summarise(self, rows: Sequence[Row]) -> str:
        reference = next((row["reference"] for row in rows if row.get("reference")), None)
        text = median_text(rows, {"tpr": "%", "fpr": "%"})
        if reference:
            text += f", against {reference}"
        if deaf := sum(row.get("still_sensing") is False for row in rows):
            text += f"; {deaf} had stopped sensing by the end"
        return text

    def peak_voltage(self) -> float:
        if self._published:
            return max(self._given_peak, abs(self.v_reset) if self.reset_interval else 0)
        return self.v_max or max(HIGHEST, abs(self.v_threshold or 0) + MOST_OVERDRIVE)

    def cost(self, profile: Profile) -> Cost:
        """With a dead band it is an estimate, for spikes in a tenth of the samples."""
        length = self.source.length
        setup = Cost(0, 0, 0)
        if not self._published:
            setup = Sensor.cost(profile).plus(trial_cost(profile, self._bin_time(profile)))
        sent = (
            length
            if self.dead_band == 0 or (self._published and not self.dead_band)
            else length // 10
        )
        bins = 2 * length // min(self.bin_size, self.batch_size) + 2
        readings = 6 * bins + (sent if self.width else 8 * sent // _points(profile))
        seconds = max(
            readings * profile.read_time + sent * 2.1 * profile.capabilities.timing.point_time,
            length / self.sampling_rate,
        )
        return setup.plus(Cost(sent + bins, readings, seconds))

    @property
    def _published(self) -> bool:
        return self.method == "published"

    @property
    def _gain(self) -> float:
        return 1.0 if self.gain is None else self.gain

    @cached_property
    def _given_peak(self) -> float:
        """What a gain that the user gave would ask for. Looking also finds any gap in the recording."""
        peak = 0.0
        for channel in self.channels:
            for block in self.source.blocks(channel):
                volts = (
                    self._gain * block
                    if self._published
                    else (self.gain or 0) * (block - np.median(block))
                )
                peak = max(peak, float(np.abs(volts + self.offset).max()))
        return peak

    @property
    def _grid(self) -> tuple[int, int]:
        count = len(self.channels)
        shape = self.source.grid if count > 1 else ()
        columns = self.grid_columns or (shape[1] if len(shape) == 2 else math.isqrt(count - 1) + 1)
        return (-(-count // columns), columns) if count > 1 else (1, 1)
