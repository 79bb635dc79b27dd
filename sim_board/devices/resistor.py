"""Fixed resistors whose value tells their address: R = per_word · word + per_bit · bit."""

from random import Random
from typing import Literal

from sim_board.devices.base import Device, Model


class ResistorModel(Model):
    model: Literal["resistor"]
    per_word: float  # Ω
    per_bit: float  # Ω

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        return Device("resistor", self.per_word * word + self.per_bit * bit)
