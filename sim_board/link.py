"""A link to an emulator in the same process, on a simulated clock."""

import time
from typing import Any

from sim_board.emulator import Emulator


class SimulatedLink:
    """With `speed`, the clock is held to that many times real time. Without, waiting takes no time."""

    def __init__(self, emulator: Emulator, speed: float = 0.0) -> None:
        self.emulator = emulator
        self.open_job: Any = None  # the host's own record, which means nothing here
        self._now = emulator.board.time
        self._speed = speed
        self._real_origin = time.perf_counter() - (self._now / speed if speed else 0)

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._advance(self._now + seconds)

    def write(self, data: bytes) -> None:
        if self._speed:  # the devices relax while the operator does nothing
            idle = (time.perf_counter() - self._real_origin) * self._speed - self._now
            self._now += idle if idle > 0.1 * self._speed else 0
        self._check_plug()
        self.emulator.receive(data, self._now)

    def read(self, size: int, timeout: float) -> bytes:
        output, deadline = self.emulator.output, self._now + timeout
        data, until = b"", self._now
        while output and output[0][0] <= (deadline if len(data) < size else until):
            ready, chunk = output.popleft()
            data += chunk
            until = max(until, ready)
        self._advance(until if len(data) >= size else deadline)
        if len(data) < size:
            self._check_plug()
        return data

    def note(self, job: Any) -> None:
        self.open_job = job

    def send_break(self) -> None:
        if self.emulator.board.settings.break_resets:
            self.emulator.press_reset()

    def close(self, clean: bool = True) -> None:
        """There is nothing to release."""

    def _check_plug(self) -> None:
        if self.emulator.faults.is_unplugged(self._now):
            raise OSError("the emulated board is unplugged")

    def _advance(self, to: float) -> None:
        self._now = to
        if (
            self._speed
            and (ahead := self._real_origin + to / self._speed - time.perf_counter()) > 2e-3
        ):
            time.sleep(ahead)
