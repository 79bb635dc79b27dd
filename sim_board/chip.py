"""A 32 × 32 chip: its cells, and what their neighbours feel of a pulse."""

from collections.abc import Iterable
from functools import cache
from itertools import product
from random import Random
from typing import NamedTuple

import numpy as np

from sim_board.crossbar import Crossbar
from sim_board.devices.base import SIZE, USUAL_READ_VOLTAGE, Device, Model
from sim_board.noise import CellNoise
from sim_board.tables import Preset

V_THIRD = 0  # the write scheme's number on the wire


class Received(NamedTuple):
    """A pulse, as its cell got it."""

    time: float
    word: int
    bit: int
    amplitude: float
    width: float


class Shares(NamedTuple):
    """The shares of a pulse's voltage that lie across the other cells."""

    word_line: float  # never smaller than the other two
    bit_line: float
    elsewhere: float


class Lines(NamedTuple):
    """The voltage of each line that is not at 0 V."""

    words: dict[int, float]
    bits: dict[int, float]

    def across(self, word: int, bit: int) -> float:
        """The voltage on one cell."""
        return self.words.get(word, 0.0) - self.bits.get(bit, 0.0)

    def is_half_selected(self, word: int, bit: int) -> bool:
        """Whether both kinds of line are driven, and just one of this cell's."""
        return bool(self.words and self.bits) and (word in self.words) != (bit in self.bits)


_V_HALF_SHARES = Shares(word_line=1 / 2, bit_line=1 / 2, elsewhere=0)
_V_THIRD_SHARES = {
    # The vendor's manual holds every idle line at V/3.
    "manual": Shares(word_line=2 / 3, bit_line=1 / 3, elsewhere=0),
    # The textbook holds the idle bit lines at 2V/3.
    "textbook": Shares(word_line=1 / 3, bit_line=1 / 3, elsewhere=-1 / 3),
}


class Chip:
    """Its cells stand alone, or are wired as a crossbar. Lines count from 1."""

    def __init__(self, preset: Preset, random: Random, defect_factor: float = 1.0) -> None:
        self.cells = _make_cells(preset, random, defect_factor)
        self.received: list[Received] | None = None  # give it a list, and every pulse is put in it
        self._random = random
        self._v_third_shares = _V_THIRD_SHARES[preset.board.v3]
        self._noise_table = preset.noise.cell
        self._noises: dict[tuple[int, int], CellNoise] = {}  # each made when its cell is first read

        self._crossbar: Crossbar | None = None
        if preset.wiring.crossbar:
            conductances = [1 / cell.ohms for cell in self.cells.values()]
            self._crossbar = Crossbar(preset.wiring, np.reshape(conductances, (SIZE, SIZE)))
        # Few cells are weak enough to feel a neighbour's pulse, and these find them quickly.
        self._addresses = list(self.cells)
        self._onsets = np.array([cell.onset for cell in self.cells.values()])  # in that order
        self._least_onset = float(self._onsets.min())

    def truth(self) -> list[tuple[int, int, str]]:
        """Word line, bit line and kind of each cell."""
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
        """Pulse a cell, and half-select the others. With no `scheme`, it has no neighbours."""
        if self.received is not None and volts:
            self.received.append(Received(time, word, bit, volts, width))
        self.drive(word, bit, volts, width, time, series)
        if self._crossbar is None or scheme is None:
            return

        if scheme == V_THIRD:
            shares = self._v_third_shares
        else:  # floating lines settle near V/2 too
            shares = _V_HALF_SHARES
        for other_word, other_bit in self._cells_that_feel(abs(volts) * shares.word_line):
            if other_word == word and other_bit != bit:
                self.drive(other_word, other_bit, volts * shares.word_line, width, time)
            elif other_bit == bit and other_word != word:
                self.drive(other_word, other_bit, volts * shares.bit_line, width, time)
            elif other_word != word and shares.elsewhere:
                self.drive(other_word, other_bit, volts * shares.elsewhere, width, time)

    def pulse_line(
        self, words: list[int], bit: int, volts: float, width: float, time: float
    ) -> None:
        """Pulse several cells of one bit line at once. Every other line is at V/2."""
        for word in words:
            self.pulse(word, bit, volts, width, time, scheme=None)
        if self._crossbar is None:
            return
        for other_word, other_bit in self._cells_that_feel(abs(volts) / 2):
            on_a_word_line = other_word in words
            on_the_bit_line = other_bit == bit
            if on_a_word_line != on_the_bit_line:  # on just one of them, it is half-selected
                self.drive(other_word, other_bit, volts / 2, width, time)

    def bias(self, lines: Lines, width: float, time: float) -> None:
        """Hold every line at its voltage. Cells that stand alone are not half-selected."""
        if self.received is not None:
            for word, bit in product(lines.words, lines.bits):
                self.received.append(Received(time, word, bit, lines.across(word, bit), width))
        highest = sum(max(map(abs, levels.values()), default=0) for levels in lines)
        cells: Iterable[tuple[int, int]] = product(lines.words, lines.bits)
        if self._crossbar or not (lines.words and lines.bits):
            cells = self._cells_that_feel(highest)
        for word, bit in cells:
            self.drive(word, bit, lines.across(word, bit), width, time)

    def currents(
        self, lines: Lines, words: list[int], bits: list[int], time: float
    ) -> tuple[dict[int, float], dict[int, float]]:
        """What flows from each of these word lines, and into each of these bit lines."""

        @cache  # so that a cell's two lines agree
        def through(word: int, bit: int) -> float:
            volts = lines.across(word, bit)
            if not volts or (self._crossbar is None and lines.is_half_selected(word, bit)):
                return 0.0
            return volts * self.conductance(word, bit, time, volts)

        every = range(1, SIZE + 1)
        of_words = {}
        for word in words:
            crossing = every if word in lines.words else lines.bits
            of_words[word] = sum(through(word, bit) for bit in crossing)
        of_bits = {}
        for bit in bits:
            if len(lines.words) > 1 and not lines.bits:  # a sum, of word lines at one voltage
                volts = next(iter(lines.words.values()))
                of_bits[bit] = volts * self.line_conductance(list(lines.words), bit, time, volts)
            else:
                crossing = every if bit in lines.bits else lines.words
                of_bits[bit] = sum(through(word, bit) for word in crossing)
        return of_words, of_bits

    def drive(
        self, word: int, bit: int, volts: float, width: float, time: float, series: float = 0.0
    ) -> None:
        """Bias one cell alone."""
        cell = self.cells[word, bit]
        if abs(volts) <= cell.onset:
            return
        ohms_before = cell.ohms
        onset_before = cell.onset
        cell.drive(volts, width, time, series)
        if self._crossbar is None:
            return
        if cell.ohms != ohms_before or cell.onset != onset_before:
            self._crossbar.update(word, bit, cell.ohms)
        if cell.onset != onset_before:
            self._onsets[(word - 1) * SIZE + (bit - 1)] = cell.onset
            self._least_onset = min(self._least_onset, cell.onset)

    def resistance(self, word: int, bit: int, time: float, volts: float) -> float:
        """The resistance of one cell alone, with its own noise."""
        ohms = self.cells[word, bit].resistance(time, volts)
        if self._noise_table is None:
            return ohms
        noise = self._noises.get((word, bit))
        if noise is None:
            noise = CellNoise(self._noise_table, self._random)
            self._noises[word, bit] = noise
        return ohms * noise.factor(ohms, time)

    def conductance(
        self, word: int, bit: int, time: float, volts: float = USUAL_READ_VOLTAGE
    ) -> float:
        """Current into the bit line per volt on the word line, with every other line grounded."""
        ohms = self.resistance(word, bit, time, volts)
        if self._crossbar is None:
            return 1 / ohms
        return self._crossbar.conductance(word, bit, ohms)

    def line_conductance(self, words: list[int], bit: int, time: float, volts: float) -> float:
        """The same with several word lines driven, but without the sneak currents."""
        conductances = np.array([1 / self.resistance(word, bit, time, volts) for word in words])
        if self._crossbar is not None:
            conductances /= self._crossbar.loads(words, bit)
        return float(conductances.sum())

    def _cells_that_feel(self, volts: float) -> list[tuple[int, int]]:
        """The addresses of the cells whose onset is below a voltage."""
        if volts <= self._least_onset:
            return []
        (indices,) = (self._onsets < volts).nonzero()
        return [self._addresses[index] for index in indices.tolist()]


def _make_cells(
    preset: Preset, random: Random, defect_factor: float
) -> dict[tuple[int, int], Device]:
    """Draw every cell, the bit line running fastest."""
    cells = {}
    for model, words in _models_and_their_word_lines(preset):
        of_this_model = {}
        for word in words:
            for bit in range(1, SIZE + 1):
                of_this_model[word, bit] = model.make(word, bit, random, defect_factor)
        model.join(of_this_model)
        cells.update(of_this_model)
    return cells


def _models_and_their_word_lines(preset: Preset) -> list[tuple[Model, range]]:
    if preset.second is None:
        return [(preset.device, range(1, SIZE + 1))]
    return [
        (preset.device, range(1, preset.second.from_word)),
        (preset.second.device, range(preset.second.from_word, SIZE + 1)),
    ]
