"""Faults of the link and the board, which a preset's [faults] table switches on."""

from collections import Counter
from random import Random

from pydantic import Field

from sim_board.devices.base import Table

KINDS = ("drop", "extra", "corrupt", "silence", "unplug", "reset")


class FaultTable(Table):
    """Each kind's chance of striking one piece of a reply: a reading, or a batch."""

    drop: float = Field(default=0.0, ge=0, le=1)  # a byte is lost
    extra: float = Field(default=0.0, ge=0, le=1)  # a byte is added
    corrupt: float = Field(default=0.0, ge=0, le=1)  # a byte is changed
    silence: float = Field(default=0.0, ge=0, le=1)  # the board goes on working, but is not heard
    unplug: float = Field(default=0.0, ge=0, le=1)  # the port goes, and the board loses its power
    reset: float = Field(default=0.0, ge=0, le=1)  # in the middle of its job
    silence_time: float = Field(default=3.0, ge=0)  # s
    unplug_time: float = Field(default=5.0, ge=0)  # s
    after: int = Field(default=2, ge=0)  # pieces that are spared first; the handshake has two


class BoardReset(Exception):
    """Ends the firmware's job wherever it is."""


class Faults:
    """Strikes the board's replies at random, and counts each kind of fault."""

    def __init__(self, table: FaultTable, random: Random) -> None:
        self.counts: Counter[str] = Counter()
        self._table = table
        self._random = random
        self._chances = {kind: getattr(table, kind) for kind in KINDS if getattr(table, kind)}
        self._pieces = 0  # that the board has sent, other than into a silence
        self._silent_until = 0.0
        self._unplugged_from = 0.0
        self._unplugged_until = 0.0

    def is_unplugged(self, time: float) -> bool:
        return self._unplugged_from <= time < self._unplugged_until

    def spoil(self, time: float, data: bytes) -> bytes:
        """What the host gets of `data`. Raises BoardReset if the board resets or loses power."""
        if not self._chances:
            return data
        if time < self._silent_until:
            return b""
        self._pieces += 1
        kind = self._draw_kind()
        if kind is None or self._pieces <= self._table.after:
            return data
        self.counts[kind] += 1
        return self._strike(kind, time, data)

    def _draw_kind(self) -> str | None:
        for kind, chance in self._chances.items():
            if self._random.random() < chance:
                return kind
        return None

    def _strike(self, kind: str, time: float, data: bytes) -> bytes:
        at = self._random.randrange(len(data))
        before = data[:at]
        after = data[at + 1 :]
        if kind == "drop":
            return before + after
        if kind == "extra":
            return before + self._random.randbytes(1) + data[at:]
        if kind == "corrupt":
            flipped_bits = self._random.randrange(1, 256)  # at least one of the eight
            return before + bytes([data[at] ^ flipped_bits]) + after
        if kind == "silence":
            self._silent_until = time + self._table.silence_time
            return before
        if kind == "unplug":
            self._unplugged_from = time
            self._unplugged_until = time + self._table.unplug_time
        raise BoardReset
