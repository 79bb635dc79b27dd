from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from protocols.computing.weights import (
    READ_BACK,
    TRIES,
    WRITING,
    Analogue,
    Learner,
    Vector,
    block,
    lengths,
    oja,
)
from protocols.core import (
    Axis,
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
    Picture,
    Profile,
    Readings,
    Row,
    Task,
    median_text,
    param,
)
from protocols.inputs.images import read_frames, sample_picture

_SIDE = 4  # of a patch
_SCALE = 1.6  # an atom of unit length is stored times this, so that its largest weights are near 1
_RATE = 0.1


class SparseCode(Analogue):
    """Learn a dictionary of 4 × 4 patches, store it, and reconstruct a picture from a few atoms a patch.

    The board gives each patch's product with the dictionary. The locally competitive algorithm then runs
    on the host, with the inhibition taken from the weights as read back. Each 16 word lines × 1 bit line
    of the cells hold an atom; those left over are spare columns. A row is given for each frame.
    """

    name = "sparse-code"
    image: Path | None = param(
        None, "A picture, or frames as .npy, GIF or TIFF; by default a 120 × 120 sample."
    )
    training: Path | None = param(
        None, "A picture to learn from; by default made-up overlapping discs."
    )
    atoms: int = param(32, "Columns of the dictionary.", ge=1, le=64)
    learning: Literal["host", "array"] = param(
        "host", "Where winner-take-all with Oja's rule runs."
    )
    patches: int = param(1500, "Training patches.", ge=64, le=1_000_000)
    spares: bool = param(True, "Move a column that has a cell stuck at 1 to a spare one.")
    threshold: Number = param(0.1, "An atom is active above this; higher is sparser.", gt=0)
    analysis_only = ("threshold",)
    columns: ClassVar = {
        "mse": Column("Mean square error, with pixels from 0 to 1."),
        "active": Column("Mean number of atoms in a patch."),
        "mse_flat": Column("The error of giving each patch its mean, to compare."),
        "frame": Column("Counted from 1."),
        "stuck_columns": Column("Of the first columns, those with a cell stuck at 1."),
        "moved_columns": Column("Those that went to a spare."),
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        block(cells, _SIDE**2, self.atoms)
        if min(*self._frames.shape[1:], *self._lessons.shape) < _SIDE:
            raise InputError("a picture must be at least 4 × 4")

    def measure_task(self, board: Board, task: Task) -> None:
        vectors, lessons = (
            self._place(board, block(task.cells, _SIDE**2, self.atoms)),
            self._training_patches(),
        )
        dictionary = (lessons[: self.atoms] / lengths(lessons[: self.atoms].T)[:, None]).T
        for patch in lessons if self.learning == "host" else ():
            unit = patch / np.linalg.norm(patch)
            winner = (unit @ dictionary / lengths(dictionary)).argmax()
            dictionary[:, winner] = oja(
                dictionary[:, winner], unit, unit @ dictionary[:, winner], _RATE
            )
        self.write_all(board, vectors, np.clip(_SCALE * dictionary, 0, 1))
        if self.learning == "array":
            learner = Learner(self, board, vectors, _SCALE)
            for patch in lessons:
                learner.learn(patch, _RATE)
        self.read_back(board, vectors)
        board.keep(frames=self._frames.astype(np.float32))
        for number, patch in enumerate(_patches(self._frames)):
            self.multiply(board, vectors, patch, number)

    def _place(self, board: Board, vectors: list[Vector]) -> list[Vector]:
        """A column is stuck at 1 if a cell of it stays high after an erase."""

        def is_stuck(vector: Vector) -> bool:
            ohms = [board.pulse(cell, self.v_reset, self.width) for cell in vector.cells]
            return bool((self.weights(np.array(ohms)) > 0.6).any())

        board.mark(WRITING)
        chosen, spares = (
            vectors[: self.atoms],
            (v for v in vectors[self.atoms :] if self.spares and not is_stuck(v)),
        )
        stuck = [number for number, vector in enumerate(chosen) if is_stuck(vector)]
        for number in stuck:
            chosen[number] = next(spares, chosen[number])
        board.keep(
            stuck_columns=len(stuck), moved_columns=sum(chosen[n] != vectors[n] for n in stuck)
        )
        return chosen

    def _training_patches(self) -> Floats:
        """Drawn in proportion to their contrast, since a flat patch teaches nothing."""
        random = np.random.default_rng(0)
        every = (
            np.lib.stride_tricks.sliding_window_view(self._lessons, (_SIDE, _SIDE)).reshape(
                -1, _SIDE**2
            )
            + 1e-3
        )
        chances = every.std(1) + 0.01
        return np.clip(
            every[random.choice(len(every), self.patches, p=chances / chances.sum())], 0, 1
        )

    def _reconstruct(self, readings: Readings) -> tuple[Floats, Floats, Floats]:
        """The dictionary, each patch's activities, and the frames."""
        frames = readings.notes["frames"].astype(float)
        stored = self.weights(readings.where(stage=READ_BACK).resistance).reshape(self.atoms, -1).T
        dictionary = stored / lengths(stored)
        drive = self.products(readings, _patches(frames), self.atoms) / lengths(stored)
        activities = compete(drive, dictionary.T @ dictionary, self.threshold)
        count, rows, columns = frames.shape
        tiles = (activities @ dictionary.T).reshape(
            count, rows // _SIDE, columns // _SIDE, _SIDE, _SIDE
        )
        return dictionary, activities, np.clip(tiles.swapaxes(2, 3).reshape(frames.shape), 0, 1)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        frames, (_, activities, made) = readings.notes["frames"], self._reconstruct(readings)
        active = np.count_nonzero(activities, axis=1).reshape(len(frames), -1).mean(1)
        flat = _patches(frames).var(1).reshape(len(frames), -1).mean(1)
        facts = {name: readings.notes[name] for name in ("stuck_columns", "moved_columns")}
        return [
            {
                "mse": np.mean((made[n] - frame) ** 2),
                "active": active[n],
                "mse_flat": flat[n],
                "frame": n + 1,
                **facts,
            }
            for n, frame in enumerate(frames)
        ]

    def figure(self, outcome: Outcome) -> Figure:
        if (
            not outcome.parts
            or "frames" not in (part := outcome.parts[-1]).notes
            or len(part.where(stage=READ_BACK)) < 16 * self.atoms
        ):
            return []
        dictionary, _, made = self._reconstruct(part)
        tiles = np.full((-(-self.atoms // 8) * 8, _SIDE + 1, _SIDE + 1), np.nan)
        tiles[: self.atoms, :_SIDE, :_SIDE] = dictionary.T.reshape(-1, _SIDE, _SIDE)
        sheet = (
            tiles.reshape(-1, 8, _SIDE + 1, _SIDE + 1).swapaxes(1, 2).reshape(-1, 8 * (_SIDE + 1))
        )
        return [
            Picture(part.notes["frames"][0], Axis("Pixel"), "Given", grey=True),
            Picture(made[0], Axis("Pixel"), "Reconstructed", grey=True),
            Picture(sheet, Axis("Weight"), "The dictionary, as read back"),
        ]

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(
            rows, {"mse": "", "active": "", "stuck_columns": "", "moved_columns": ""}
        )

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        lessons = self.patches * (self.learning == "array")
        pulses = len(task.cells) + 16 * (TRIES * self.atoms + lessons)
        products = (self._frames.size // 16 + lessons) * self.atoms * self.input_bits
        return Cost.of(
            profile, pulses, pulses + products + 48 * self.atoms, 2 * len(task.cells) * self.width
        )

    @cached_property
    def _frames(self) -> Floats:
        """Cut to whole patches."""
        frames = read_frames(self.image) if self.image else sample_picture()
        return frames[:, : frames.shape[1] // _SIDE * _SIDE, : frames.shape[2] // _SIDE * _SIDE]

    @cached_property
    def _lessons(self) -> Floats:
        return np.asarray(read_frames(self.training, (512, 512))[0]) if self.training else _discs()


def compete(drive: Floats, overlaps: Floats, threshold: float) -> Floats:
    """The locally competitive algorithm (Rozell et al. 2008), for every patch at once.

    The threshold starts high and falls, so that the best atoms come on first. Inhibition is by the overlaps.
    """
    potentials, inhibition = np.zeros_like(drive), overlaps - np.eye(len(overlaps))
    for share in np.r_[np.geomspace(1, 1e-3, 600), np.zeros(200)]:
        level = np.maximum(share * drive.max(1, keepdims=True), threshold)
        activities = np.where(potentials > level, potentials, 0)
        potentials += 0.05 * (drive - potentials - activities @ inhibition)
    return activities


def _patches(frames: Floats) -> Floats:
    count, rows, columns = frames.shape
    return (
        frames.reshape(count, rows // _SIDE, _SIDE, columns // _SIDE, _SIDE)
        .swapaxes(2, 3)
        .reshape(-1, _SIDE**2)
    )


def _discs() -> Floats:
    """Overlapping discs of every size, which have the edges and the statistics of natural pictures."""
    random, (y, x), picture = np.random.default_rng(0), np.mgrid[:256, :256], np.zeros((256, 256))
    for radius in np.sort(4 / np.sqrt(random.uniform(0.002, 1, 1500)))[::-1]:
        centre = random.uniform(0, 256, 2)
        picture[(y - centre[0]) ** 2 + (x - centre[1]) ** 2 < radius**2] = random.random() ** 2
    return np.asarray(picture.reshape(128, 2, 128, 2).mean((1, 3)))
