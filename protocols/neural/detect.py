"""Spike detection: a cell is played a recording, and a bin that moves it counts as a spike.

This file has what all methods share. What the cell sees, when it is reset and what counts as
noise is in each method's own file, in `detecting`.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np

from protocols.core import (
    RECORDINGS,
    Amplitude,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    InputError,
    Limits,
    Listing,
    Number,
    Outcome,
    Profile,
    Readings,
    Row,
    Task,
    Volts,
    Width,
    log_level,
    median_text,
    param,
    show,
)
from protocols.neural.bins import Score, spiking_bins
from protocols.neural.detecting import results
from protocols.neural.detecting.auto import Auto
from protocols.neural.detecting.changes import Bins
from protocols.neural.detecting.cost import playback_cost
from protocols.neural.detecting.figure import array_figure, playback_figure
from protocols.neural.detecting.method import Detector, Method
from protocols.neural.detecting.notes import (
    END,
    PLAYING,
    RESET,
    START,
    Calibration,
    Reference,
    Stimulus,
    Timeline,
)
from protocols.neural.detecting.published import Published
from protocols.neural.sensing import Sensing
from protocols.neural.signal import Polarity, Signal
from protocols.neural.software import match_templates
from protocols.neural.waveform import LONGEST_STEP, play, steps_of
from protocols.probing.neighbours import Neighbours

_METHODS: dict[str, type[Method]] = {"auto": Auto, "published": Published}
_MOST_UNMAPPED = 4  # channels, as of a tetrode; more are drawn as maps


class Detect(Sensing):
    """Play a neural recording into each cell, and find the spikes from its changes of resistance.

    auto measures the cell and the recording, and chooses whatever is not given. published is the
    method of Gupta (2018), sections 4.3 to 5.6, in which the cell sees gain × sample + offset. With
    no channel given, the channels of a recording are shared out over the cells.
    """

    name = "detect"
    listing = Listing(
        "Detect spikes in a recording", RECORDINGS, main=("recording", "rate", "truth", "method")
    )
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
        "tp": Column("Bins that are TP."),
        "fp": Column("Bins that are FP."),
        "tn": Column("Bins that are TN."),
        "fn": Column("Bins that are FN."),
        "band": Column("The edge of the noise band, on the side of the spikes.", "%"),
        "lag": Column("The most that a bin's reading fell behind the recording's timeline.", "s"),
        "resets": Column("Times that the cell was reset, or rested."),
        "v_effective": Column("The peak voltage that best parts detected bins from the rest.", "V"),
        "compression": Column("Samples for each reading that the detection uses."),
        "energy": Column("V²/R × width of the playback and the resets, without the reads.", "J"),
        "power": Column("The energy over the recording's length.", "W"),
        "total_change": Column("log10 of final over initial resistance, had there been no reset."),
        "detections_early": Column("Detections in the early third."),
        "detections_middle": Column("Detections in the middle third."),
        "detections_late": Column("Detections in the late third."),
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

    @property
    def _method(self) -> Method:
        return _METHODS[self.method](self)

    # Before the first pulse

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        if self.truth and len(self.channels) > 1:
            raise InputError("truth is of one channel; set channel")
        self._method.check(limits)
        if self.given_peak > limits.voltage and not self.clip:
            raise InputError(
                f"gain × sample + offset reaches {show(self.given_peak, 'V')}, above the limit of "
                f"{show(limits.voltage, 'V')}; lower the gain, or set clip = true"
            )

    @property
    def has_given_gain(self) -> bool:
        """If not, each cell sets its own."""
        return self.method == "published" or self.gain is not None

    @cached_property
    def given_range(self) -> tuple[float, float]:
        """The volts that the given gain and offset ask for. Looking also finds any NaN."""
        extremes = []
        for channel in self.channels:
            for samples in self.source.blocks(channel):
                volts = self._method.given_volts(samples)
                extremes += [float(volts.min()), float(volts.max())]
        return min(extremes, default=0.0), max(extremes, default=0.0)

    @property
    def given_peak(self) -> float:
        """The largest magnitude in that range."""
        return max(map(abs, self.given_range))

    def plays_waveforms(self) -> bool:
        return not self.width

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        """Every cell gets the one channel. Several channels are dealt out to the cells in turn."""
        if len(self.channels) == 1:
            return super().divide(cells)
        tries = min(self._method.cells_tried, len(cells))
        tasks = []
        for number in range(len(self.channels)):
            own_and_spares = [cells[(number + k) % len(cells)] for k in range(tries)]
            tasks.append(Task(number, tuple(own_and_spares)))
        return tasks

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        return self._method.searches and super().wants_pilots(cells)

    # Procedure

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        channel = self.channels[task.number % len(self.channels)]
        with self._method.reading(board):
            signal = self.signal(channel)
            detector = self._method.prepare(board, task, neighbours, signal)
            self._timeline(signal, detector).keep(board)
            self._reference(signal, detector).keep(board)
            self._stimulus(board, signal, detector).keep(board)
            self._play(board, detector)
            detector.finish()

    def _play(self, board: Board, detector: Detector) -> None:
        """For each bin: reset the cell if that is due, play the samples, and read at the end."""

        def read(stage: int, number: int) -> float:
            board.mark(stage, number)
            return log_level(board, detector.cell, detector.reads)

        def reset(number: int) -> None:
            board.mark(RESET, number)
            detector.reset()

        if detector.resets_first:
            reset(0)
        level = read(END, 0)
        started = board.now()
        for number, (start, stop) in enumerate(pairwise(detector.cuts.tolist())):
            if self._reset_is_due(detector, number, level):
                reset(number)
                read(START, number)
            elif detector.reads_again_at(start):
                read(START, number)
            board.mark(PLAYING, number)
            self._send(board, detector, start, stop)
            bin_ends = started + stop / self.sampling_rate
            board.wait(bin_ends - board.now() - 2 * board.profile.read_time)  # time for two reads
            level = read(END, number + 1)

    def _reset_is_due(self, detector: Detector, number: int, level: float) -> bool:
        """Before a bin: at the given interval, or else when the method finds the cell spent."""
        if not self.reset_interval:
            return detector.spent(level)
        if number == 0:
            return False
        intervals_now = detector.edges[number] // self.reset_interval
        intervals_before = detector.edges[number - 1] // self.reset_interval
        return bool(intervals_now > intervals_before)

    def _send(self, board: Board, detector: Detector, start: int, stop: int) -> None:
        """Those samples that lie outside the dead band: in waveforms, or each as a pulse."""
        volts = detector.volts(start, stop)
        if self.width:
            for amplitude in volts.tolist():
                if abs(amplitude) > detector.dead_band:
                    board.write(detector.cell, amplitude, self.width)
        else:
            longest = min(LONGEST_STEP, board.limits.width)
            steps = steps_of(volts, 1 / self.sampling_rate, detector.dead_band, longest)
            play(board, detector.cell, steps)

    def _timeline(self, signal: Signal, detector: Detector) -> Timeline:
        edges = detector.edges
        file_times = None
        if self.source.start or self.source.gaps:
            file_times = self.clock.times((edges[:-1] + edges[1:]) / 2)
        return Timeline(signal.channel, signal.rate, edges, self._grid(), file_times)

    def _reference(self, signal: Signal, detector: Detector) -> Reference:
        if self.known_spikes:
            peaks = self.clock.samples(self.known_spikes.times)
            return Reference("truth", spiking_bins(peaks, detector.edges))
        matches = match_templates(signal)
        return Reference("template matching", spiking_bins(matches, detector.edges))

    def _stimulus(self, board: Board, signal: Signal, detector: Detector) -> Stimulus:
        count = len(detector.cuts) - 1
        waveform = np.zeros((count, 2))
        extremes = np.zeros((count, 2))
        doses = np.zeros(count)
        sample_width = self.width or 1 / signal.rate
        for number, (start, stop) in enumerate(pairwise(detector.cuts.tolist())):
            board.wait(0)  # lets Stop act, since a long recording takes a while
            samples = signal.get(start, stop)
            volts = detector.volts(start, stop)
            sent = volts[abs(volts) > detector.dead_band]
            waveform[number] = (samples.min(), samples.max())
            extremes[number] = (volts.min(), volts.max())
            doses[number] = (sent**2).sum() * sample_width
        return Stimulus(waveform, extremes, doses)

    def _grid(self) -> tuple[int, int]:
        """Rows and columns of the electrodes: as given, as in the file, or else near a square."""
        count = len(self.channels)
        if count <= 1:
            return 1, 1
        if self.grid_columns:
            columns = self.grid_columns
        elif len(self.source.grid) == 2:
            _, columns = self.source.grid
        else:
            columns = math.ceil(math.sqrt(count))
        return math.ceil(count / columns), columns

    # Analysis

    def analyse(self, readings: Readings) -> Row:
        bins = self._bins(readings)
        reference = Reference.of(readings)
        score = Score.of(bins.detected, reference.truth)
        sensing_cell = readings.where(stage=END).cells[0]  # it may be a spare
        return {
            **sensing_cell._asdict(),
            "tpr": score.tpr,
            "fpr": score.fpr,
            **score._asdict(),
            "reference": reference.reference,
            "device": self._device(readings),
            **results.detections(readings, bins),
            **results.pace(readings),
            **results.consumption(readings, bins),
            **results.choices(readings),
        }

    def spikes(self, task: Task, readings: Readings) -> list[Row]:
        """The middle of each detected bin, on the file's clock."""
        timeline = Timeline.of(readings)
        times = timeline.middles[self._bins(readings).detected]
        return [{"channel": timeline.channel, "time": time} for time in times]

    def _bins(self, readings: Readings) -> Bins:
        return self._method.bins(readings, volatile=self._device(readings) == "volatile")

    def _device(self, readings: Readings) -> str:
        if self.device:
            return self.device
        calibration = Calibration.if_kept(readings)
        if calibration:
            return calibration.device
        return "non-volatile"

    def summarise(self, rows: Sequence[Row]) -> str:
        text = median_text(rows, {"tpr": "%", "fpr": "%"})
        references = [row["reference"] for row in rows if row.get("reference")]
        if references:
            text += f", against {references[0]}"
        deaf = sum(row.get("still_sensing") is False for row in rows)
        if deaf:
            text += f"; {deaf} had stopped sensing by the end"
        return text

    # Figure and cost

    def figure(self, outcome: Outcome) -> Figure:
        played = [part for part in outcome.parts if Stimulus.if_kept(part)]
        if not played:
            return []
        last = played[-1]
        rows, columns = Timeline.of(last).grid
        if rows * columns > _MOST_UNMAPPED and len(outcome.rows) > 1:
            return array_figure(outcome, rows, columns)
        return playback_figure(last, self._bins(last))

    def peak_voltage(self) -> float:
        return self._method.peak_voltage()

    def cost(self, profile: Profile) -> Cost:
        playback = playback_cost(profile, self, self._method.sends_every_sample())
        return self._method.preparation_cost(profile).plus(playback)
