"""The bench profile: how the board is set up, its limits, and what is assumed of its firmware."""

from typing import Any, Literal, Self

from pydantic import model_validator

from drivers.errors import InputError
from drivers.limits import Limits
from drivers.settings import Settings, param
from drivers.units import Seconds, Volts, show

SAFE_BURST = 38  # bytes; the most that the vendor's programs send at once


class Firmware(Settings):
    """What the vendor does not document."""

    input_buffer: int = param(
        SAFE_BURST, "Bytes that the board can hold unread. No more than 38 are sent at once.", ge=4
    )
    waveform_points: int = param(48, "Most points in one waveform.", ge=6)
    waveform_edge: Seconds | None = param(
        None, "Time of each change of voltage in a waveform; by default 2 µs, or half its shortest step.", gt=0, le=1e-3
    )
    textbook_v3: bool = param(False, "V/3 was measured to hold the idle bit lines at 2V/3, and not at V/3.")
    read_time: Seconds = param(2e-3, "Time of one read at 50 cycles.", gt=0)
    timestamp_unit: Seconds = param(1e-6, "Unit of the relaxation job's timestamps.", gt=0)
    reads_before_relaxation: bool = param(True, "The relaxation job's first reading precedes its pulse.")
    ramp_job: Literal["auto", "14", "141"] = param("auto", "auto takes 141 if the board gives a version.")
    reset_time: Seconds = param(1.0, "Wait after a reset.", ge=0)
    reply_margin: Seconds = param(1.0, "Added to twice a reply's expected time, as its deadline.", gt=0)
    break_resets: bool = param(False, "Send a serial break to reset a board that is stuck in a job.")
    halve_bnc_readings: bool = param(False, "With the routing bnc, the board reports twice the resistance.")
    usb_id: str = param("0d28:0204", "USB id of the ports that are offered first.")


class Profile(Settings):
    words: int = param(32, "Word lines of the array.", ge=1, le=32)
    bits: int = param(32, "Bit lines of the array.", ge=1, le=32)
    read_mode: Literal["four-point", "tia", "classic"] = param("four-point", "classic reads at 0.5 V only.")
    v_read: Volts = param(0.5, "Read voltage.")
    read_cycles: int = param(50, "Samples averaged in one reading.", ge=1, le=10_000)
    write_scheme: Literal["V/3", "V/2", "floating"] = param("V/2", "Bias of the unselected lines.")
    routing: Literal["socket", "bnc", "matrix"] = param(
        "socket", "The on-board socket, one device on the BNCs, or the BNCs routed to the selected cell."
    )
    limits: Limits = param(Limits(), "Limits of this bench.")
    firmware: Firmware = param(Firmware(), "Assumptions about the firmware.")

    @model_validator(mode="before")
    @classmethod
    def _one_device(cls, values: Any) -> Any:
        on_bncs = isinstance(values, dict) and str(values.get("routing")).lower() == "bnc"
        return values | {"words": 1, "bits": 1} if on_bncs else values

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.check_read_voltage(self.v_read, self.limits)
        return self

    def check_read_voltage(self, volts: float, limits: Limits) -> None:
        limits.check_voltage(volts, "v_read")
        if volts == 0:
            raise InputError("v_read is 0 V, at which nothing can be read")
        if self.read_mode == "classic" and volts != 0.5:
            raise InputError(f"v_read is {show(volts, 'V')}, but the classic read mode has 0.5 V only")

    def with_firmware(self, **changes: object) -> Self:
        return self.load(self.model_dump() | {"firmware": self.firmware.model_dump() | changes})

    def check_can_measure(self) -> None:
        if self.routing == "matrix":
            raise InputError("the routing is matrix, so the board only connects a cell to its BNCs; use select")

    def check_cell(self, cell: tuple[int, int]) -> None:
        word, bit = cell
        if word not in range(1, self.words + 1) or bit not in range(1, self.bits + 1):
            raise InputError(f"w{word}b{bit} is off the {self.words} × {self.bits} array; lines count from 1")

    @property
    def half_selected(self) -> float:
        """The largest share of a pulse that another cell of a crossbar gets."""
        if self.write_scheme != "V/3":
            return 1 / 2  # floating lines settle near that too
        return 1 / 3 if self.firmware.textbook_v3 else 2 / 3

    @property
    def read_time(self) -> float:
        return self.firmware.read_time * self.read_cycles / 50
