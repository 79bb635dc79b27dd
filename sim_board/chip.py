"""A 32 × 32 chip: its cells, what their neighbours feel of a pulse, and what they add to a reading."""

from itertools import product
from random import Random
from typing import NamedTuple

import numpy as np

from sim_board.devices.base import Device
from sim_board.noise import CellNoise
from sim_board.preset import Preset

SIZE = 32
V_THIRD = 0  # the write scheme's number on the wire


class Received(NamedTuple):
    time: float
    word: int
    bit: int
    amplitude: float
    width: float


class Shares(NamedTuple):
    """Of a pulse, on the other cells."""

    word_line: float  # the largest
    bit_line: float
    elsewhere: float


_V_HALF = Shares(1 / 2, 1 / 2, 0)
# The vendor's manual holds every idle line at V/3. The textbook holds the idle bit lines at 2V/3.
_V_THIRD = {"manual": Shares(2 / 3, 1 / 3, 0), "textbook": Shares(1 / 3, 1 / 3, -1 / 3)}


class Chip:
    """Lines count from 1 in the public methods."""

    def __init__(self, preset: Preset, random: Random, defect_factor: float = 1.0) -> None:
        lines = range(1, SIZE + 1)
        second = preset.second
        models = {
            w: second.device if second and w >= second.from_word else preset.device for w in lines
        }
        self.cells = {
            (w, b): models[w].make(w, b, random, defect_factor) for w, b in product(lines, lines)
        }
        for model in {id(model): model for model in models.values()}.values():
            model.join({(w, b): cell for (w, b), cell in self.cells.items() if models[w] is model})
        self.received: list[Received] | None = (
            None  # give it a list, and every pulse is put down in it
        )
        self._under_v_third = _V_THIRD[preset.board.v3]
        self._crossbar = preset.wiring.crossbar
        self._g = np.reshape([1 / cell.ohms for cell in self.cells.values()], (SIZE, SIZE))
        self._onsets = np.reshape([cell.onset for cell in self.cells.values()], (SIZE, SIZE))
        self._least_onset = float(self._onsets.min())
        # A current drawn at position j of a line drops shared[i, j] volts per ampere at position i.
        wiring = preset.wiring
        self._shared = wiring.access_resistance + wiring.segment_resistance * np.minimum.outer(
            lines, lines
        )
        self._seen_from: tuple[int, int] | None = None
        self._surroundings = (1.0, 0.0, 0.0)
        self._noise_table = preset.noise.cell
        self._noises: dict[
            tuple[int, int], CellNoise
        ] = {}  # each is made when its cell is first read
        self._random = random

    def truth(self) -> list[tuple[int, int, str]]:
        return [(word, bit, cell.kind) for (word, bit), cell in self.cells.items()]

    def pulse(
        self,
        word: int,
        bit: int,
        volts: float,
        width: float,
        time: float,
        scheme: int | None,
        series: float = 0.0,
    ) -> None:
        """With no `scheme`, the cell has no neighbours."""
        if self.received is not None and volts:
            self.received.append(Received(time, word, bit, volts, width))
        self.drive(word, bit, volts, width, time, series)
        if not self._crossbar or scheme is None:
            return
        shares = (
            self._under_v_third if scheme == V_THIRD else _V_HALF
        )  # floating lines settle near V/2
        most = abs(volts) * shares.word_line
        if most > self._least_onset:
            for flat in np.flatnonzero(self._onsets < most).tolist():
                w, b = flat // SIZE + 1, flat % SIZE + 1
                if w == word and b != bit:
                    self.drive(w, b, volts * shares.word_line, width, time)
                elif b == bit and w != word:
                    self.drive(w, b, volts * shares.bit_line, width, time)
                elif w != word and shares.elsewhere:
                    self.drive(w, b, volts * shares.elsewhere, width, time)

    def pulse_line(
        self, words: list[int], bit: int, volts: float, width: float, time: float
    ) -> None:
        """Every other line is at V/2."""
        for word in words:
            self.pulse(word, bit, volts, width, time, None)
        if self._crossbar:
            for w, b in (np.argwhere(self._onsets < abs(volts) / 2) + 1).tolist():
                if (w in words) != (b == bit):
                    self.drive(w, b, volts / 2, width, time)

    def drive(
        self, word: int, bit: int, volts: float, width: float, time: float, series: float = 0.0
    ) -> None:
        """Bias one cell alone."""
        cell = self.cells[word, bit]
        if abs(volts) > cell.onset:
            before = cell.ohms, cell.onset
            cell.drive(volts, width, time, series)
            if self._crossbar and before != (cell.ohms, cell.onset):
                self._changed(word, bit, cell)

    def resistance(self, word: int, bit: int, time: float, volts: float) -> float:
        """Of one cell alone, with its own noise."""
        cell = self.cells[word, bit]
        ohms = cell.resistance(time, volts)
        if not self._noise_table:
            return ohms
        noise = self._noises.get((word, bit))
        if not noise:
            noise = self._noises[word, bit] = CellNoise(self._noise_table, self._random)
        return ohms * noise.factor(ohms, time)

    def conductance(self, word: int, bit: int, time: float, volts: float = 0.5) -> float:
        """Current into the bit line per volt on the word line, with every other line grounded."""
        own = self.resistance(word, bit, time, volts)
        if not self._crossbar:
            return 1 / own
        if self._seen_from != (word, bit):
            self._seen_from, self._surroundings = (word, bit), self._surround(word - 1, bit - 1)
        loading, line, sneak = self._surroundings
        return loading / (own + line) + sneak

    def line_conductance(self, words: list[int], bit: int, time: float, volts: float) -> float:
        """The same with several word lines driven. Beside their own cells, sneak currents are left out."""
        own = np.array([1 / self.resistance(word, bit, time, volts) for word in words])
        if self._crossbar:
            rows = np.subtract(words, 1)
            own /= (1 + self._g[rows] @ self._shared[bit - 1]) * (
                1 + self._shared[rows] @ self._g[:, bit - 1]
            )
        return float(own.sum())

    def _changed(self, word: int, bit: int, cell: Device) -> None:
        self._g[word - 1, bit - 1] = 1 / cell.ohms
        self._onsets[word - 1, bit - 1] = cell.onset
        self._least_onset = min(self._least_onset, cell.onset)
        if self._seen_from != (word, bit):
            self._seen_from = None

    def _surround(self, w: int, b: int) -> tuple[float, float, float]:
        """The nodal equations, to the lowest order in the line resistance at which each effect appears.

        The cell's two lines are loaded by the other cells on them, and add their own resistance. A sneak
        current goes through a cell of its word line, any third cell, and a cell of its bit line.
        """
        row, column = self._g[w] * self._shared[b], self._g[:, b] * self._shared[w]
        row[b] = column[w] = 0.0
        loading = 1 / ((1 + row.sum()) * (1 + column.sum()))
        sneak = loading * (column @ self._g @ row)
        return float(loading), float(self._shared[w, w] + self._shared[b, b]), float(sneak)
