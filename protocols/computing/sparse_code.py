"""Sparse coding of a picture, with a dictionary that the array holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.computing.learning import Learner, learn_on_host, lengths
from protocols.computing.matrix import READ_BACK, WRITING, Matrix, stored_products, stored_weights
from protocols.computing.patches import (
    PIXELS,
    SIDE,
    cut,
    discs,
    sheet,
    stitch,
    training_patches,
    whole_patches,
)
from protocols.computing.weights import Analogue, Vector, block
from protocols.computing.writing import TRIES
from protocols.core import (
    COMPUTING,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    InputError,
    Limits,
    Listing,
    Notes,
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

_SCALE = 1.6  # an atom of unit length is stored times this, so that its largest weights are near 1
_RATE = 0.1  # of Oja's rule: lower averages over more patches, and needs more of them
_STILL_HIGH = 0.6  # a cell whose weight is above this after an erase is stuck at 1
_LARGEST_TRAINING = (512, 512)  # pixels; a larger picture is shrunk, as its every patch is listed
_LONGEST_PULSES_A_CELL = 2  # allowed in the cost: one to erase it, and as long to write it

# The competition.
_TIME_STEP = 0.05  # of an atom's time constant: longer is quicker, until like atoms oscillate
_FALLING_STEPS = 600  # in which the threshold falls from a patch's strongest drive
_LAST_SHARE = 1e-3  # to this share of it, but never below `threshold`
_SETTLING_STEPS = 200  # at `threshold` itself


@dataclass(frozen=True)
class _Columns(Notes):
    stuck_columns: int
    moved_columns: int


@dataclass(frozen=True)
class _Given(Notes):
    """Kept once the dictionary has been read back."""

    frames: NDArray[np.float32]  # cut to whole patches


class _Coded(NamedTuple):
    dictionary: Floats  # pixels × atoms, each of unit length
    activities: Floats  # patches × atoms
    frames: Floats  # as reconstructed


class SparseCode(Analogue):
    """Learn a dictionary of 4 × 4 patches, store it, and reconstruct a picture from a few atoms.

    The board gives each patch's product with the dictionary. The locally competitive algorithm then
    runs on the host, with the inhibition taken from the weights as read back. Each 16 word lines ×
    1 bit line of the cells hold an atom; those left over are spare columns. A row is given for each
    frame.
    """

    name = "sparse-code"
    listing = Listing(
        "Sparse-code a picture", COMPUTING, main=("image", "atoms", "learning"), example="wox-array"
    )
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

    @cached_property
    def _frames(self) -> Floats:
        if self.image:
            return whole_patches(read_frames(self.image))
        return whole_patches(sample_picture())

    @cached_property
    def _training_picture(self) -> Floats:
        if self.training:
            return np.asarray(read_frames(self.training, _LARGEST_TRAINING)[0])
        return discs()

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        block(cells, rows=PIXELS, columns=self.atoms)
        if min(*self._frames.shape[1:], *self._training_picture.shape) < SIDE:
            raise InputError(f"a picture must be at least {SIDE} × {SIDE}")

    def measure_task(self, board: Board, task: Task) -> None:
        vectors = block(task.cells, rows=PIXELS, columns=self.atoms)
        matrix = Matrix(board, self._choose_columns(board, vectors), self)
        self._learn(matrix)
        matrix.read_back()
        _Given(frames=self._frames.astype(np.float32)).keep(board)
        for number, patch in enumerate(cut(self._frames)):
            matrix.multiply(patch, number)

    def _choose_columns(self, board: Board, vectors: list[Vector]) -> list[Vector]:
        """The first columns, with a sound spare for each that is stuck, while spares last."""
        board.mark(WRITING)
        chosen = vectors[: self.atoms]
        stuck = [number for number, vector in enumerate(chosen) if self._is_stuck(board, vector)]
        moved = 0
        if self.spares:
            # A generator, so that a spare is erased only when one is needed.
            sound = (spare for spare in vectors[self.atoms :] if not self._is_stuck(board, spare))
            for number, spare in zip(stuck, sound, strict=False):
                chosen[number] = spare
                moved += 1
        _Columns(stuck_columns=len(stuck), moved_columns=moved).keep(board)
        return chosen

    def _is_stuck(self, board: Board, vector: Vector) -> bool:
        """Erase a column. It is stuck at 1 if a cell of it stays high."""
        ohms = [board.pulse(cell, self.v_reset, self.width) for cell in vector.cells]
        return bool((self.encoding.weights(ohms) > _STILL_HIGH).any())

    def _learn(self, matrix: Matrix) -> None:
        """Leave the learned dictionary in the matrix. The atoms start as the first patches."""
        lessons = training_patches(self._training_picture, self.patches)
        first = lessons[: self.atoms].T
        dictionary = first / lengths(first)
        if self.learning == "host":
            for patch in lessons:
                learn_on_host(dictionary, patch, _RATE)
        matrix.write_and_verify(np.clip(_SCALE * dictionary, 0, 1))
        if self.learning == "array":
            learner = Learner(matrix, _SCALE)
            for patch in lessons:
                learner.learn(patch, _RATE)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        frames = _Given.of(readings).frames
        columns = _Columns.of(readings)
        coded = self._code(readings)
        # Each is frames × patches.
        active = np.count_nonzero(coded.activities, axis=1).reshape(len(frames), -1)
        variances = cut(frames).var(axis=1).reshape(len(frames), -1)
        return [
            {
                "mse": np.mean((coded.frames[number] - frame) ** 2),
                "active": active[number].mean(),
                "mse_flat": variances[number].mean(),
                "frame": number + 1,
                "stuck_columns": columns.stuck_columns,
                "moved_columns": columns.moved_columns,
            }
            for number, frame in enumerate(frames)
        ]

    def _code(self, readings: Readings) -> _Coded:
        """Let the atoms compete for each patch, and put the frames together from the winners."""
        frames = _Given.of(readings).frames.astype(float)
        stored = stored_weights(readings, self.encoding).reshape(self.atoms, -1).T
        dictionary = stored / lengths(stored)
        products = stored_products(readings, self.encoding, cut(frames), self.atoms)
        drive = products / lengths(stored)
        activities = compete(drive, dictionary.T @ dictionary, self.threshold)
        made = stitch(activities @ dictionary.T, frames.shape)
        return _Coded(dictionary, activities, np.clip(made, 0, 1))

    def figure(self, outcome: Outcome) -> Figure:
        if not outcome.parts:
            return []
        part = outcome.parts[-1]
        given = _Given.if_kept(part)
        if given is None or len(part.where(stage=READ_BACK)) < PIXELS * self.atoms:
            return []
        coded = self._code(part)
        return [
            Picture(given.frames[0], Axis("Pixel"), "Given", grey=True),
            Picture(coded.frames[0], Axis("Pixel"), "Reconstructed", grey=True),
            Picture(sheet(coded.dictionary.T), Axis("Weight"), "The dictionary, as read back"),
        ]

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(
            rows, {"mse": "", "active": "", "stuck_columns": "", "moved_columns": ""}
        )

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        lessons = self.patches if self.learning == "array" else 0
        erasing = len(task.cells)
        pulses = erasing + PIXELS * (TRIES * self.atoms + lessons)
        inputs = self._frames.size // PIXELS + lessons
        line_reads = inputs * self.atoms * self.input_bits
        read_backs = 3 * PIXELS * self.atoms  # before writing, before training, and after it
        seconds = _LONGEST_PULSES_A_CELL * len(task.cells) * self.width
        return Cost.of(profile, pulses, pulses + line_reads + read_backs, seconds)


def compete(drive: Floats, overlaps: Floats, threshold: float) -> Floats:
    """The locally competitive algorithm (Rozell et al. 2008), for every patch at once.

    The threshold starts high and falls, so that the best atoms come on first. Inhibition is by the
    overlaps. `drive` and the activities that it returns are patches × atoms.
    """
    inhibition = overlaps - np.eye(len(overlaps))
    strongest = drive.max(axis=1, keepdims=True)
    falling = np.geomspace(1, _LAST_SHARE, _FALLING_STEPS)
    potentials = np.zeros_like(drive)
    for share in np.append(falling, np.zeros(_SETTLING_STEPS)):
        level = np.maximum(share * strongest, threshold)
        activities = np.where(potentials > level, potentials, 0)
        potentials += _TIME_STEP * (drive - potentials - activities @ inhibition)
    return activities
