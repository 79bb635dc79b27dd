"""The board's analogue side and its clock: what the firmware's jobs are made of."""

import math
import struct
from collections.abc import Callable
from random import Random

from sim_board.chip import SIZE, Chip
from sim_board.preset import Preset

BYTE_TIME = 11 / 921_600  # start, 8 data, parity, stop
Address = tuple[int, int]
_ON_BNCS = 1
_FLOAT32_MAX = 3.4e38
_CUTOFF_DELAY = 1e-6  # s


class Hardware:
    def __init__(
        self, preset: Preset, chip: Chip, random: Random, output: Callable[[float, bytes], None]
    ) -> None:
        self.settings = preset.board
        self.chip = chip
        self.time = 0.0  # the board is busy until then
        self.bad_times = 0  # of waveforms, that did not rise
        self._noise = preset.noise
        self._random = random
        self._output = output
        self.reset()

    def reset(self) -> None:
        self.read_cycles = 50
        self.words = self.bits = SIZE
        self.routing = self.scheme = 0
        self.read_mode = 2
        self.v_read = 0.5
        self.selected: Address = (0, 0)

    def pulse(self, cell: Address, volts: float, width: float, series: float = 0.0) -> None:
        """Like the real outputs, it saturates: a bad request is applied, not refused."""
        if not width > 0:
            return
        width = min(width, 10.0)
        if self._reaches(cell):
            scheme = None if self.routing == _ON_BNCS else self.scheme
            self.chip.pulse(*cell, min(max(volts, -12.0), 12.0), width, self.time, scheme, series)
        self.time += width

    def pulse_line(self, words: list[int], bit: int, volts: float, width: float) -> None:
        if width > 0 and self._reaches((1, bit)):
            self.chip.pulse_line(
                words, bit, min(max(volts, -12.0), 12.0), min(width, 10.0), self.time
            )
            self.time += min(width, 10.0)

    def pulse_with_cutoff(self, cell: Address, volts: float, width: float, cutoff: float) -> bool:
        """End the pulse early if its current passes `cutoff` amperes, and say whether it did."""
        if cutoff <= 10e-6 or not self._reaches(cell):  # exactly 10 µA fails to trigger
            self.pulse(cell, volts, width)
            return False
        done, part = 0.0, min(_CUTOFF_DELAY, width)
        while part > 0:  # in growing slices: most of the switching comes early
            self.pulse(cell, volts, part)
            if abs(volts) * self.chip.conductance(*cell, self.time, volts) > cutoff:
                return True
            done += part
            part = min(part * 1.3, width - done)
        return False

    def read(
        self,
        cell: Address,
        duration: float = 0.0,
        cycles: float = 0.0,
        volts: float = 0.0,
        drive: bool = True,
    ) -> float:
        """A reading in ohms, with the set averaging and voltage unless others are given."""
        cycles = cycles or self.read_cycles
        duration = duration or self.settings.read_time * cycles / 50
        volts = volts or (self.v_read if self.read_mode else 0.5)
        start = self.time
        self.time += duration
        if not self._reaches(cell):
            return math.inf
        if drive:  # a read above the threshold is a write
            self.chip.drive(*cell, volts, duration, start)
        if self.routing == _ON_BNCS:
            alone = 1 / self.chip.resistance(*cell, self.time, volts)
            return self.settings.bnc_factor * self.measure(alone, volts, cycles)
        return self.measure(self.chip.conductance(*cell, self.time, volts), volts, cycles)

    def read_line(self, words: list[int], bit: int, volts: float) -> float:
        self.time += self.settings.read_time * self.read_cycles / 50
        if not (words and self._reaches((1, bit))):
            return math.inf
        return self.measure(
            self.chip.line_conductance(words, bit, self.time, volts), volts, self.read_cycles
        )

    def _reaches(self, cell: Address) -> bool:
        """On the BNCs there is one device. As a switch matrix, the board's own source is not connected."""
        return (
            cell == (1, 1)
            if self.routing == _ON_BNCS
            else not self.routing and cell in self.chip.cells
        )

    def measure(self, conductance: float, volts: float, cycles: float) -> float:
        """What the amplifier makes of a conductance."""
        noise = self._noise
        if not volts:
            return math.nan
        sigma = math.hypot(conductance * noise.relative, noise.current / volts) * math.sqrt(
            50 / cycles
        )
        conductance += self._random.gauss(0, sigma)
        if conductance < 1 / _FLOAT32_MAX:
            return math.nan if self._random.random() < noise.nan_chance else math.inf
        return 1 / conductance

    def send(self, data: bytes) -> None:
        self.time += len(data) * BYTE_TIME
        self._output(self.time, data)

    def send_floats(self, *values: float) -> None:
        self.send(struct.pack(f"<{len(values)}f", *values))

    def end_stream(self) -> None:
        self.send_floats(0, 0, 0)
