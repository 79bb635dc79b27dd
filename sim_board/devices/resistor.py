"""Fixed resistors whose value tells their address."""

from random import Random
from typing import Literal

from sim_board.devices.base import Device, Model


class ResistorModel(Model):
    model: Literal["resistor"]
    per_word: float
    per_bit: float

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        return Device("resistor", self.per_word * word + self.per_bit * bit)
