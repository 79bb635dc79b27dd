"""An animal that wanders in a square, and learns only near food (Ma 2018, fig. 6.16)."""

import numpy as np

from protocols.core import Floats

# Lengths are shares of the square's side.
FOOD = np.array([(0.2, 0.2), (0.8, 0.25), (0.5, 0.5), (0.25, 0.8), (0.75, 0.8)])
NEAR = 0.07  # from food: the finest grid's bumps are about this wide
_STRIDE = 0.04  # under NEAR, so that the walk does not step over food
_TURN = 0.5  # radians; the standard deviation of the change of heading in a step
STEPS_A_PASS = 400  # about 8% of the square is near food, so each food teaches some six times


def random_walk(steps: int) -> Floats:
    """Steps × (x, y). It starts in the middle, and bounces off the walls."""
    turns = np.random.default_rng(0).normal(0, _TURN, steps)
    headings = turns.cumsum()
    strides = _STRIDE * np.column_stack([np.cos(headings), np.sin(headings)])
    without_walls = 0.5 + strides.cumsum(axis=0)
    return np.asarray(1 - np.abs(without_walls % 2 - 1))


def excitement(places: Floats) -> Floats:
    """For each place: 1 on food, falling to 0 at a distance of NEAR."""
    distances = np.linalg.norm(places[:, None] - FOOD, axis=2).min(axis=1)
    return np.asarray(np.maximum(1 - (distances / NEAR) ** 2, 0))
