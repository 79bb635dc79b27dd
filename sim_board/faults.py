"""Faults of the link and the board, which a preset's [faults] table switches on."""

from collections import Counter
from random import Random

from pydantic import Field

from sim_board.devices.base import Table

KINDS = ("drop", "extra", "corrupt", "silence", "unplug", "reset")


class FaultTable(Table):
    """Each kind's chance of striking one piece of a reply: a reading, or a batch."""

    drop: float = Field(default=0.0, ge=0, le=1)  # a byte
    extra: float = Field(default=0.0, ge=0, le=1)
    corrupt: float = Field(default=0.0, ge=0, le=1)
    silence: float = Field(default=0.0, ge=0, le=1)  # the board goes on working, but is not heard
    unplug: float = Field(default=0.0, ge=0, le=1)  # the port goes, and the board loses its power
    reset: float = Field(default=0.0, ge=0, le=1)
    silence_time: float = Field(default=3.0, ge=0)
    unplug_time: float = Field(default=5.0, ge=0)
    after: int = Field(default=2, ge=0)  # pieces that are spared first; the handshake has two


class BoardReset(Exception):
    """Ends the firmware's job wherever it is."""


class Faults:
    def __init__(self, table: FaultTable, random: Random) -> None:
        self.counts: Counter[str] = Counter()
        self.unplugged = (0.0, 0.0)  # from and until
        self._table, self._random = table, random
        self._chances = [(kind, chance) for kind in KINDS if (chance := getattr(table, kind))]
        self._spared = table.after
        self._silent_until = 0.0

    def is_unplugged(self, time: float) -> bool:
        return self.unplugged[0] <= time < self.unplugged[1]

    def spoil(self, time: float, data: bytes) -> bytes:
        """What the host gets of `data`."""
        if not self._chances:
            return data
        if time < self._silent_until:
            return b""
        self._spared -= 1
        random = self._random
        kind = next((kind for kind, chance in self._chances if random.random() < chance), None)
        if not kind or self._spared >= 0:
            return data
        self.counts[kind] += 1
        at = random.randrange(len(data))
        if kind == "drop":
            return data[:at] + data[at + 1 :]
        if kind == "extra":
            return data[:at] + random.randbytes(1) + data[at:]
        if kind == "corrupt":
            return data[:at] + bytes([data[at] ^ random.randrange(1, 256)]) + data[at + 1 :]
        if kind == "silence":
            self._silent_until = time + self._table.silence_time
            return data[:at]
        if kind == "unplug":
            self.unplugged = time, time + self._table.unplug_time
        raise BoardReset
