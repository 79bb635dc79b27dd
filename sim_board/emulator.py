"""The emulated board as its serial line sees it: timed bytes in, timed bytes out."""

from collections import deque
from collections.abc import Mapping
from random import Random

from sim_board.chip import Chip
from sim_board.devices.base import Defects
from sim_board.faults import BoardReset, Faults
from sim_board.hardware import BYTE_TIME, Hardware
from sim_board.jobs import dialogues, searches, single, streams, sweeps
from sim_board.jobs.lines import Lines
from sim_board.preset import Preset, changed

_LONGEST_LINE = 64


class Emulator:
    """A job is worked out as soon as its last line is in. Each reply waits in `output` until its time."""

    def __init__(self, preset: Preset, seed: int = 0) -> None:
        self.output: deque[tuple[float, bytes]] = deque()
        self.lost = 0  # bytes that found the input buffer full
        self.faults = Faults(preset.faults, Random(f"faults {seed}"))
        self._preset, self._seed = preset, seed
        chip = Chip(preset, Random(f"{seed} cells"))
        self.board = Hardware(preset, chip, Random(f"noise {seed}"), self._emit)
        self._jobs = single.JOBS | streams.JOBS | dialogues.JOBS | sweeps.JOBS | searches.JOBS
        if preset.board.old_firmware:
            del self._jobs[b"999"], self._jobs[b"141"]
        self._wire_free = 0.0  # when the last byte from the host is through
        self._waiting: deque[tuple[float, int]] = (
            deque()
        )  # when the firmware takes each line, and its size
        self._held = 0
        self.press_reset()

    def press_reset(self) -> None:
        """The button on the board: whatever job it was in is forgotten."""
        self.board.reset()
        self.output.clear()
        self._partial = b""
        self._lines: list[bytes] = []
        self._firmware = self._run()
        self._wanted = next(self._firmware)

    @property
    def chip(self) -> Chip:
        return self.board.chip

    def load_die(self, name: str, radius: float, changes: Mapping[str, object]) -> None:
        """Put a new chip under the probes. `radius` is 0 at the wafer's centre and 1 at its edge."""
        preset = (
            changed(self._preset.model_dump(), changes, "the emulator") if changes else self._preset
        )
        wafer, random = preset.wafer, Random(f"{self._seed} die {name}")
        factor = wafer.centre_defects + (wafer.edge_defects - wafer.centre_defects) * radius**2
        factor *= random.lognormvariate(0, 0.1)
        if random.random() < wafer.no_contact:
            factor = 1.0
            preset = preset.model_copy(
                update={"device": preset.device.model_copy(update={"defects": Defects(open=1)})}
            )
        received, self.board.chip = self.chip.received, Chip(preset, random, factor)
        self.chip.received = received

    def receive(self, data: bytes, time: float) -> None:
        """Take bytes that the host wrote at `time`."""
        if self.faults.is_unplugged(time):
            return
        board, waiting = self.board, self._waiting
        arrival = max(time, self._wire_free)
        for piece in data.splitlines(keepends=True):
            arrival += len(piece) * BYTE_TIME
            if board.time <= arrival:
                board.time = arrival
            else:  # the firmware is busy, so the bytes must fit into the buffer
                while waiting and waiting[0][0] <= arrival:
                    self._held -= waiting.popleft()[1]
                if (room := board.settings.input_buffer - self._held) < len(piece):
                    self.lost += len(piece) - room
                    piece = piece[:room]
                waiting.append((board.time, len(piece)))
                self._held += len(piece)
            if piece[-1:] != b"\n":
                self._partial = (self._partial + piece)[:_LONGEST_LINE]
            elif line := (self._partial + piece).strip():
                self._partial = b""
                self._lines.append(line)
                if len(self._lines) == self._wanted:
                    lines, self._lines = self._lines, []
                    self._wanted = self._firmware.send(lines)
        self._wire_free = arrival

    def _emit(self, time: float, data: bytes) -> None:
        if data := data and self.faults.spoil(time, data):
            self.output.append((time, data))

    def _run(self) -> Lines[None]:
        while True:
            if job := self._jobs.get((yield 1)[0]):
                self.board.time += self.board.settings.job_time
                try:
                    yield from job(self.board)
                except BoardReset:
                    self.board.reset()
