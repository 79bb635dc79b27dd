"""The analogue side of an ArC TWO: channels that each set a voltage and read a current.

Nothing is known of the real board's noise beyond its floor, so a current is given the noise that
the preset has for an ArC ONE's usual reading.
"""

from collections.abc import Iterable, Mapping, Sequence

from sim_board.chip import Lines
from sim_board.hardware import Hardware

_FULL_SCALE = 12.3e-3  # A


class Channels:
    """`words` and `bits` have the channel of each line. It shares the clock of `board`."""

    def __init__(self, board: Hardware, words: Sequence[int], bits: Sequence[int]) -> None:
        self.board = board
        self.reads = 0  # operations, each of any number of channels
        self._word_of = {channel: word for word, channel in enumerate(words, 1)}
        self._bit_of = {channel: bit for bit, channel in enumerate(bits, 1)}
        self.levels: dict[int, float] = {}  # of the channels that are not at 0 V
        self._since = board.time  # up to then, the cells have felt those levels

    def set(self, levels: Mapping[int, float]) -> None:
        """From now on. Every other channel is at 0 V."""
        levels = {channel: volts for channel, volts in levels.items() if volts}
        if levels != self.levels:
            self._catch_up()
            self.levels = levels

    def currents(self, channels: Iterable[int]) -> dict[int, float]:
        """What flows out of each of these channels into the chip."""
        self._catch_up()
        self.reads += 1
        channels = list(channels)
        words = [self._word_of[channel] for channel in channels if channel in self._word_of]
        bits = [self._bit_of[channel] for channel in channels if channel in self._bit_of]
        of_words, of_bits = self.board.chip.currents(self._across(), words, bits, self.board.time)

        found = {}
        for channel in channels:
            amperes = of_words.get(self._word_of.get(channel, 0), 0.0)
            amperes -= of_bits.get(self._bit_of.get(channel, 0), 0.0)
            found[channel] = max(-_FULL_SCALE, min(self.board.noisy(amperes), _FULL_SCALE))
        return found

    def _catch_up(self) -> None:
        seconds = self.board.time - self._since
        if self.levels and seconds > 0:
            self.board.chip.bias(self._across(), seconds, self._since)
        self._since = self.board.time

    def _across(self) -> Lines:
        levels = self.levels
        return Lines(
            words={self._word_of[c]: volts for c, volts in levels.items() if c in self._word_of},
            bits={self._bit_of[c]: volts for c, volts in levels.items() if c in self._bit_of},
        )
