from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import ClassVar

import numpy as np

from protocols.computing.cochlea import cochleagram
from protocols.computing.readout import cross_validate
from protocols.core import (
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
    Needs,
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

BEFORE, PLAYING, STATE = range(3)
_STEPS = 12  # between two readings


class Reservoir(Guarded):
    """Recognise labelled sounds from what their spike trains leave in volatile cells.

    The host makes a cochleagram with a channel for each cell, and cuts it into spikes. Each cell is played
    its train, and read after every 12 steps. Logistic regression on those readings is cross-validated.
    The first row is the summary, and a row for each sound follows. After Ma (2018), chapter 4.
    """

    name = "reservoir"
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

    def board_needs(self) -> Needs:
        return Needs(("play",))

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        limits.check_width(_STEPS * self.width, "12 spikes in a row")
        profile.capabilities.timing.check_step(self.width)
        labels = [label for _, label in self._files]
        if len(set(labels)) < 2 or min(map(labels.count, set(labels))) < 2:
            raise InputError(
                f"{self.sounds} needs two labels or more, with two .wav files or more each"
            )
        for path, _ in self._files:
            open_recording(path).samples(1)

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]

    def measure_task(self, board: Board, task: Task) -> None:
        trains = []
        for path, _ in self._files:
            board.wait(0)
            sound = open_recording(path)
            loudness = cochleagram(
                sound.samples(1), sound.rate or 1, len(task.cells), _STEPS * self.reads
            )
            trains.append((loudness > self.threshold).reshape(-1, self.reads, _STEPS))
        board.keep(
            spikes=trains,
            names=[path.name for path, _ in self._files],
            labels=[label for _, label in self._files],
        )
        with board.reading_at(self.v_read):
            for number in (
                np.random.default_rng(0).permutation(len(trains)).tolist()
            ):  # so that drift carries no label
                for cell, train in zip(task.cells, trains[number], strict=True):
                    self._play(board, cell, train, number)

    def _play(self, board: Board, cell: Cell, train: Floats, number: int) -> None:
        board.mark(BEFORE, number)
        board.read(cell)
        for part in train.tolist():
            board.mark(PLAYING, number)
            if any(part):
                board.play(
                    cell,
                    [
                        Pulse(self.amplitude * on, len(list(run)) * self.width)
                        for on, run in groupby(part)
                    ],
                )
            else:
                board.wait(2 * _STEPS * self.width)  # about what a waveform takes, with its upload
            board.mark(STATE, number)
            board.read(cell)

    def _features(self, readings: Readings) -> Floats:
        """Sounds × cells × readings: how far ln G has risen since the sound began."""
        own = Readings(readings.records[readings.records["stage"] != PLAYING])
        logs = logarithm(own.resistance[np.argsort(own.index, kind="stable")])
        size = readings.notes["spikes"].shape[1] * (self.reads + 1)
        logs = logs[: len(logs) // size * size].reshape(
            -1, size // (self.reads + 1), self.reads + 1
        )
        return np.nan_to_num(logs[..., :1] - logs[..., 1:])

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        notes = readings.notes
        names, labels = np.unique(notes["labels"], return_inverse=True)
        kinds = self._features(readings), notes["spikes"][..., -1], notes["spikes"].sum(-1)
        found = [
            cross_validate(kind.reshape(len(labels), -1).astype(float), labels, self.folds)
            for kind in kinds
        ]
        scores = dict(
            zip(self.columns, (np.mean(predicted == labels) for predicted in found), strict=False)
        )
        sounds = zip(notes["names"], notes["labels"], names[found[0]], strict=True)
        return [
            scores | {"features": kinds[0][0].size},
            *({"sound": s, "label": a, "predicted": b} for s, a, b in sounds),
        ]

    def figure(self, outcome: Outcome) -> Figure:
        figure = [
            Picture(
                spikes[0].reshape(len(spikes[0]), -1),
                Axis("Spike"),
                "The first sound",
                Axis("Step"),
                Axis("Channel"),
                True,
            )
            for part in outcome.parts[-1:]
            if (spikes := part.notes.get("spikes")) is not None
        ]
        if pairs := [(row["label"], row["predicted"]) for row in outcome.rows if row.get("label")]:
            names, codes = np.unique(np.array(pairs, str), return_inverse=True)
            matrix = np.zeros((len(names), len(names)))
            np.add.at(matrix, tuple(codes.reshape(-1, 2).T), 1)
            order = f"Confusion; labels {names[0]} to {names[-1]}, in order"
            figure.append(Picture(matrix, Axis("Sounds"), order, Axis("Predicted"), Axis("True")))
        return figure

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(rows, dict.fromkeys(list(self.columns)[:3], "%"))

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        parts = len(self._files) * len(task.cells) * self.reads
        return Cost.of(
            profile, parts * _STEPS // 2, parts * 6, parts * _STEPS * (self.width + 1e-3)
        )

    @cached_property
    def _files(self) -> list[tuple[Path, str]]:
        if not self.sounds.is_dir():
            raise InputError(f"{self.sounds}: there is no such folder")
        paths = sorted(
            p
            for p in self.sounds.rglob("*")
            if p.suffix.lower() == ".wav" and not p.name.startswith(".")
        )
        return [
            (p, p.stem.split("_")[0] if p.parent == self.sounds else p.parent.name) for p in paths
        ]
