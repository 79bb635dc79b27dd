"""Recognising sounds with a reservoir of volatile cells."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.computing.cochlea import cochleagram
from protocols.computing.readout import cross_validate
from protocols.core import (
    COMPUTING,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    Guarded,
    InputError,
    Limits,
    Listing,
    Needs,
    Notes,
    Number,
    Outcome,
    Picture,
    Profile,
    Pulse,
    Readings,
    Row,
    Task,
    Volts,
    Width,
    logarithm,
    median_text,
    param,
)
from protocols.inputs.formats import open_recording

BEFORE, PLAYING, STATE = range(3)  # the stages; a reading's index is the number of its sound
_STEPS = 12  # between two readings: the thesis reads five times in 60 steps
_CHANNEL = 1  # of a sound file that has several
# For the cost.
_READINGS_A_STRETCH = 6  # the waveform's four, the state, and at most one before the sound
_UPLOAD_A_STEP = 1e-3  # s allowed

_Spikes = NDArray[np.bool_]
_Texts = NDArray[np.str_]


class _Sound(NamedTuple):
    path: Path
    label: str


@dataclass(frozen=True)
class _Played(Notes):
    """The sounds, in the order of their files."""

    spikes: _Spikes  # sounds × cells × readings × the steps before each reading
    names: _Texts
    labels: _Texts


class Reservoir(Guarded):
    """Recognise labelled sounds from what their spike trains leave in volatile cells.

    The host makes a cochleagram with a channel for each cell, and cuts it into spikes. Each cell is
    played its train, and read after every 12 steps. Logistic regression on those readings is
    cross-validated. The first row is the summary, and a row for each sound follows. After
    Ma (2018), chapter 4.
    """

    name = "reservoir"
    listing = Listing(
        "Recognise sounds with a reservoir", COMPUTING, main=("sounds", "amplitude"), example="wox"
    )
    sounds: Path = param(
        ..., "A folder of .wav files, labelled by their subfolders or else by their names up to _."
    )
    reads: int = param(5, "Readings of each cell for a sound.", ge=1, le=50)
    threshold: Number = param(0.5, "The cochleagram, from 0 to 1, spikes above this.", gt=0, lt=1)
    amplitude: Amplitude = param(1.03, "Voltage of a spike.")
    width: Width = param(1e-3, "Length of a step.")
    v_read: Volts = param(0.4, "Read voltage.")
    folds: int = param(10, "Of the cross-validation.", ge=2)
    analysis_only = ("folds",)
    columns: ClassVar = {
        "accuracy": Column("Summary: share of the sounds that were recognised.", "%"),
        "control_accuracy": Column(
            "Summary: with no devices, from the spikes at the moments of reading.", "%"
        ),
        "counting_accuracy": Column(
            "Summary: from the host's count of the spikes between two readings.", "%"
        ),
        "features": Column("Summary: cells × readings."),
        "sound": Column("The file."),
        "label": Column("Its label."),
        "predicted": Column("By a read-out that had not seen it."),
    }

    @cached_property
    def _files(self) -> list[_Sound]:
        if not self.sounds.is_dir():
            raise InputError(f"{self.sounds}: there is no such folder")
        files = []
        for path in sorted(self.sounds.rglob("*")):
            if path.suffix.lower() != ".wav" or path.name.startswith("."):
                continue
            if path.parent == self.sounds:
                label = path.stem.split("_")[0]
            else:
                label = path.parent.name
            files.append(_Sound(path, label))
        return files

    def board_needs(self) -> Needs:
        return Needs(("play",))

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        limits.check_width(_STEPS * self.width, f"{_STEPS} spikes in a row")
        profile.capabilities.timing.check_step(self.width)
        files_a_label = Counter(file.label for file in self._files)
        if len(files_a_label) < 2 or min(files_a_label.values()) < 2:
            raise InputError(
                f"{self.sounds} needs two labels or more, with two .wav files or more each"
            )
        for file in self._files:
            open_recording(file.path).samples(_CHANNEL)  # a damaged one is refused now

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]

    def measure_task(self, board: Board, task: Task) -> None:
        trains = []
        for file in self._files:
            board.wait(0)  # lets Stop act while the host works
            trains.append(self._spike_trains(file.path, channels=len(task.cells)))
        _Played(
            spikes=np.array(trains),
            names=np.array([file.path.name for file in self._files]),
            labels=np.array([file.label for file in self._files]),
        ).keep(board)

        order = np.random.default_rng(0).permutation(len(trains))  # so that drift carries no label
        with board.reading_at(self.v_read):
            for number in order.tolist():
                for cell, train in zip(task.cells, trains[number], strict=True):
                    self._play(board, cell, train, number)

    def _spike_trains(self, path: Path, channels: int) -> _Spikes:
        """Channels × readings × the steps before each reading."""
        recording = open_recording(path)
        sound = recording.samples(_CHANNEL)
        loudness = cochleagram(sound, recording.rate or 1, channels, _STEPS * self.reads)
        spikes = loudness > self.threshold
        return spikes.reshape(channels, self.reads, _STEPS)

    def _play(self, board: Board, cell: Cell, train: _Spikes, number: int) -> None:
        board.mark(BEFORE, number)
        board.read(cell)
        for stretch in train.tolist():
            board.mark(PLAYING, number)
            if any(stretch):
                board.play(cell, self._waveform(stretch))
            else:
                board.wait(2 * _STEPS * self.width)  # about what a waveform takes, with its upload
            board.mark(STATE, number)
            board.read(cell)

    def _waveform(self, spikes: list[bool]) -> list[Pulse]:
        """Spikes in a row are one longer pulse, and silences in a row one gap."""
        steps = []
        for spiking, run in groupby(spikes):
            volts = self.amplitude if spiking else 0.0
            steps.append(Pulse(volts, len(list(run)) * self.width))
        return steps

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        played = _Played.of(readings)
        rises = self._rises(readings, cells=played.spikes.shape[1])
        with_devices = self._recognise(rises, played.labels)
        from_last_spikes = self._recognise(played.spikes[..., -1], played.labels)
        from_counts = self._recognise(played.spikes.sum(axis=-1), played.labels)
        summary = {
            "accuracy": np.mean(with_devices == played.labels),
            "control_accuracy": np.mean(from_last_spikes == played.labels),
            "counting_accuracy": np.mean(from_counts == played.labels),
            "features": rises[0].size,
        }
        rows: list[Row] = [summary]
        for name, label, predicted in zip(played.names, played.labels, with_devices, strict=True):
            rows.append({"sound": name, "label": label, "predicted": predicted})
        return rows

    def _rises(self, readings: Readings, cells: int) -> Floats:
        """Sounds × cells × readings: how far ln G has risen since the sound began."""
        states = readings.without(PLAYING)
        unshuffled = np.argsort(states.index, kind="stable")
        log_r = logarithm(states.resistance[unshuffled])
        readings_a_cell = 1 + self.reads
        readings_a_sound = cells * readings_a_cell
        sounds = len(log_r) // readings_a_sound
        log_r = log_r[: sounds * readings_a_sound].reshape(sounds, cells, readings_a_cell)
        before = log_r[..., :1]
        during = log_r[..., 1:]
        return np.nan_to_num(before - during)

    def _recognise(self, features: NDArray[Any], labels: _Texts) -> _Texts:
        """Each sound's label, from its features, by a read-out that had not seen it."""
        known, codes = np.unique(labels, return_inverse=True)
        by_sound = features.reshape(len(labels), -1).astype(float)
        return known[cross_validate(by_sound, codes, self.folds)]

    def figure(self, outcome: Outcome) -> Figure:
        pictures = []
        if outcome.parts:
            played = _Played.if_kept(outcome.parts[-1])
            if played is not None:
                pictures.append(_raster(played.spikes[0]))
        sounds = [row for row in outcome.rows if row.get("label")]
        if sounds:
            pictures.append(_confusion(sounds))
        return pictures

    def summarise(self, rows: Sequence[Row]) -> str:
        units = {"accuracy": "%", "control_accuracy": "%", "counting_accuracy": "%"}
        return median_text(rows, units)

    def longest_job(self, profile: Profile) -> float:
        return _STEPS * self.width

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        stretches = len(self._files) * len(task.cells) * self.reads
        pulses = stretches * _STEPS // 2  # spikes in a row are one, so at most every other step
        seconds = stretches * _STEPS * (self.width + _UPLOAD_A_STEP)
        return Cost.of(profile, pulses, stretches * _READINGS_A_STRETCH, seconds)


def _raster(trains: _Spikes) -> Picture:
    by_channel = trains.reshape(len(trains), -1)
    title = "The first sound"
    return Picture(by_channel, Axis("Spike"), title, Axis("Step"), Axis("Channel"), grey=True)


def _confusion(sounds: Sequence[Row]) -> Picture:
    """How many sounds of each label were taken for each."""
    true = [str(row["label"]) for row in sounds]
    predicted = [str(row["predicted"]) for row in sounds]
    labels = sorted({*true, *predicted})
    counts = np.zeros((len(labels), len(labels)))
    for label, taken_for in zip(true, predicted, strict=True):
        counts[labels.index(label), labels.index(taken_for)] += 1
    title = f"Confusion; labels {labels[0]} to {labels[-1]}, in order"
    return Picture(counts, Axis("Sounds"), title, Axis("Predicted"), Axis("True"))
