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
from sim_board.preset import changed
from sim_board.tables import Preset

_LONGEST_LINE = 64  # bytes that are kept of a line whose end has not come yet
_NEWER_JOBS = (b"999", b"141")  # old firmware lacks them
_DIE_SIGMA = 0.1  # of the logarithm of the share of defects, among dies at the same radius


class Emulator:
    """A job is worked out as soon as its last line is in. Its replies then wait for their time."""

    def __init__(self, preset: Preset, seed: int = 0) -> None:
        self.output: deque[tuple[float, bytes]] = deque()  # when each reply is due, and its bytes
        self.lost = 0  # bytes that found the input buffer full
        self.faults = Faults(preset.faults, Random(f"faults {seed}"))
        chip = Chip(preset, Random(f"{seed} cells"))
        self.board = Hardware(preset, chip, Random(f"noise {seed}"), self._emit)
        self._preset = preset
        self._seed = seed
        self._buffer = _InputBuffer(preset.board.input_buffer)
        self._wire_free = 0.0  # when the last byte from the host is through
        self._jobs = single.JOBS | streams.JOBS | dialogues.JOBS | sweeps.JOBS | searches.JOBS
        if preset.board.old_firmware:
            for code in _NEWER_JOBS:
                del self._jobs[code]
        self.press_reset()

    def press_reset(self) -> None:
        """The button on the board: whatever job it was in is forgotten."""
        self.board.reset()
        self.output.clear()
        self._partial_line = b""
        self._lines: list[bytes] = []  # gathered until there are as many as the firmware wants
        self._firmware = self._run_jobs()
        self._lines_wanted = next(self._firmware)

    @property
    def chip(self) -> Chip:
        return self.board.chip

    def load_die(self, name: str, radius: float, changes: Mapping[str, object]) -> None:
        """Put a new chip under the probes. `radius` is 0 at the wafer's centre, 1 at its edge."""
        preset = self._preset
        if changes:
            preset = changed(preset.model_dump(), changes, "the emulator")
        chip = _draw_die(preset, radius, Random(f"{self._seed} die {name}"))
        chip.received = self.chip.received
        self.board.chip = chip

    def receive(self, data: bytes, time: float) -> None:
        """Take bytes that the host wrote at `time`."""
        if self.faults.is_unplugged(time):
            return
        board = self.board
        arrival = time
        if arrival < self._wire_free:  # earlier bytes are still on their way
            arrival = self._wire_free
        for piece in data.splitlines(keepends=True):
            arrival += len(piece) * BYTE_TIME
            if board.time <= arrival:
                board.time = arrival
                self._take(piece)
            else:  # the firmware is busy, so the bytes must fit into the buffer
                kept = self._buffer.hold(piece, arrival, board.time)
                self.lost += len(piece) - len(kept)
                self._take(kept)
        self._wire_free = arrival

    def _take(self, piece: bytes) -> None:
        """Give the firmware a line, or a part of one. Empty lines are skipped."""
        text = self._partial_line + piece
        if piece[-1:] != b"\n":
            self._partial_line = text[:_LONGEST_LINE]
            return
        line = text.strip()
        if not line:
            return
        self._partial_line = b""
        self._lines.append(line)
        if len(self._lines) == self._lines_wanted:
            lines = self._lines
            self._lines = []
            self._lines_wanted = self._firmware.send(lines)

    def _emit(self, time: float, data: bytes) -> None:
        if not data:
            return
        heard = self.faults.spoil(time, data)
        if heard:
            self.output.append((time, heard))

    def _run_jobs(self) -> Lines[None]:
        """The firmware's main loop. A line that is no job's code is skipped."""
        while True:
            (code,) = yield 1
            job = self._jobs.get(code)
            if job is None:
                continue
            self.board.time += self.board.settings.job_time
            try:
                yield from job(self.board)
            except BoardReset:
                self.board.reset()


class _InputBuffer:
    """The room for bytes that arrive while the firmware is busy."""

    def __init__(self, size: int) -> None:
        self._room = size
        self._held: deque[tuple[float, int]] = deque()  # when each piece is taken, and its size

    def hold(self, piece: bytes, arrival: float, until: float) -> bytes:
        """Keep a piece from its arrival until the firmware takes it. Gives the part that fits."""
        while self._held:
            taken_at, size = self._held[0]
            if taken_at > arrival:
                break
            self._held.popleft()
            self._room += size
        kept = piece[: self._room]
        self._held.append((until, len(kept)))
        self._room -= len(kept)
        return kept


def _draw_die(preset: Preset, radius: float, random: Random) -> Chip:
    """A chip whose defects grow toward the wafer's edge, or one that the probes have missed."""
    wafer = preset.wafer
    rise = wafer.edge_defects - wafer.centre_defects
    defect_factor = wafer.centre_defects + rise * radius**2
    defect_factor *= random.lognormvariate(0, _DIE_SIGMA)
    if random.random() < wafer.no_contact:
        all_open = preset.device.model_copy(update={"defects": Defects(open=1)})
        return Chip(preset.model_copy(update={"device": all_open, "second": None}), random)
    return Chip(preset, random, defect_factor)
