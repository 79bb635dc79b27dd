"""Taking a cell to a weight: by write and verify, or with one timed pulse."""

from collections.abc import Sequence

import numpy as np

from protocols.computing.weights import Analogue
from protocols.core import Board, Cell, Floats

# Write and verify.
TRIES = 12  # pulses for one cell
_AIM = 0.9  # a pulse is timed for this share of the way, so that it rarely overshoots
_FIRST_SPEED = 5  # ranges in the longest pulse; a high guess makes the first pulse short
_SPEED_FACTOR = 3  # the most by which one noisy pulse may change the speed, either way
# One of the longest pulses is idle if it moves the cell by less than both of these.
_IDLE_MOVE = 0.01  # of the range
_IDLE_SHARE = 0.2  # of the way that was left
_MOST_IDLE = 3  # after so many in a row the cell is stuck, and is spared further pulses

# One shot.
ERASING_PULSES = 2  # of the longest, to take a cell to its lowest weight
_SAMPLE_CELLS = 7  # their median response holds with up to three of them stuck
_SAMPLE_PULSES = 12  # for each of those, growing evenly on a log scale
_FIRST_SAMPLE_DIVISOR = 200  # the first is the longest pulse over this
_LAST_SAMPLE_DIVISOR = 2  # and the last, over this
SAMPLING_COST = 100  # pulses; room for erasing and sampling those cells, 7 × (2 + 12)


class VerifiedCell:
    """A cell that is written and verified. It learns how fast each polarity moves it."""

    def __init__(self, board: Board, cell: Cell, settings: Analogue) -> None:
        self._board = board
        self._cell = cell
        self._settings = settings
        self._encoding = settings.encoding
        self._speeds = dict.fromkeys((1, -1), _FIRST_SPEED / settings.width)  # ranges a second

    def write(self, target: float, weight: float, tries: int = TRIES) -> float:
        """Pulse it from `weight` toward `target`. Returns its weight as last read."""
        idle = 0
        for _ in range(tries):
            distance = abs(target - weight)
            if distance <= self._settings.tolerance or idle == _MOST_IDLE:
                break
            direction = 1 if target > weight else -1
            width = self._width_for(distance, direction)
            before = weight
            weight = self._pulse(direction, width)

            moved = (weight - before) * direction
            self._learn_speed(direction, moved / width)
            hardly_moved = moved < min(_IDLE_MOVE, _IDLE_SHARE * distance)
            if hardly_moved and width == self._settings.width:
                idle += 1
            else:
                idle = 0
        return weight

    def _width_for(self, distance: float, direction: int) -> float:
        wanted = _AIM * distance / self._speeds[direction]
        possible = max(wanted, self._board.capabilities.least_width)
        return min(possible, self._settings.width)

    def _pulse(self, direction: int, width: float) -> float:
        """Returns the weight after it."""
        volts = self._settings.v_set if direction > 0 else self._settings.v_reset
        ohms = self._board.pulse(self._cell, volts, width)
        return float(self._encoding.weights(ohms))

    def _learn_speed(self, direction: int, seen: float) -> None:
        known = self._speeds[direction]
        self._speeds[direction] = float(np.clip(seen, known / _SPEED_FACTOR, known * _SPEED_FACTOR))


def write_in_one_shot(
    board: Board, cells: Sequence[Cell], targets: Floats, settings: Analogue
) -> None:
    """Erase each cell and give it one pulse, as long as the first few cells would need."""
    seconds, weights = _typical_response(board, cells[:_SAMPLE_CELLS], settings)
    for cell, target in zip(cells, targets, strict=True):
        _erase(board, cell, settings)
        needed = float(np.interp(target, weights, seconds))
        width = min(needed, settings.width)
        if width >= board.capabilities.least_width:
            board.pulse(cell, settings.v_set, width)


def _typical_response(
    board: Board, cells: Sequence[Cell], settings: Analogue
) -> tuple[Floats, Floats]:
    """The time for which erased cells have been set, and their median weight by then."""
    widths = np.geomspace(
        settings.width / _FIRST_SAMPLE_DIVISOR,
        settings.width / _LAST_SAMPLE_DIVISOR,
        _SAMPLE_PULSES,
    )
    least = board.capabilities.least_width
    curves = []
    for cell in cells:
        ohms = [_erase(board, cell, settings)]
        for width in widths.tolist():
            ohms.append(board.pulse(cell, settings.v_set, max(width, least)))
        curves.append(ohms)
    medians = np.median(settings.encoding.weights(curves), axis=0)
    never_falling = np.maximum.accumulate(medians)  # so that each weight has one time
    return np.append(0, widths.cumsum()), never_falling


def _erase(board: Board, cell: Cell, settings: Analogue) -> float:
    """Returns the resistance afterwards."""
    for _ in range(ERASING_PULSES):
        ohms = board.pulse(cell, settings.v_reset, settings.width)
    return ohms
