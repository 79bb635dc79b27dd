"""A link to an emulator in the same process, on a simulated clock."""

import time
from typing import Any

from sim_board.emulator import Emulator

# Both are in real seconds, and matter only for a clock that is held to real time.
_SHORTEST_IDLE = 0.1  # a smaller lag is taken for the host's own work, and is caught up
_SHORTEST_SLEEP = 2e-3  # a smaller lead is left to add up


class SimulatedLink:
    """With `speed`, its clock is held to that many times real time. Without, waits take no time."""

    def __init__(self, emulator: Emulator, speed: float = 0.0) -> None:
        self.emulator = emulator
        self.open_job: Any = None  # the host's own record, which means nothing here
        self._now = emulator.board.time
        self._speed = speed
        self._real_origin = time.perf_counter()  # the real time at which the clock stood at 0
        if speed:
            self._real_origin -= self._now / speed

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._advance(self._now + seconds)

    def write(self, data: bytes) -> None:
        if self._speed:
            self._count_idle_time()
        self._check_plug()
        self.emulator.receive(data, self._now)

    def read(self, size: int, timeout: float) -> bytes:
        """Wait for `size` bytes, or until the timeout. Gives all that has come by then."""
        output = self.emulator.output
        deadline = self._now + timeout
        data = b""
        last_arrival = self._now
        while output:
            due, reply = output[0]
            waits_until = deadline if len(data) < size else last_arrival
            if due > waits_until:
                break
            output.popleft()
            data += reply
            if due > last_arrival:
                last_arrival = due

        if len(data) >= size:
            self._advance(last_arrival)
        else:
            self._advance(deadline)
            self._check_plug()
        return data

    def note(self, job: Any) -> None:
        """Keep the host's record of the job that is open."""
        self.open_job = job

    def send_break(self) -> None:
        if self.emulator.board.settings.break_resets:
            self.emulator.press_reset()

    def close(self, clean: bool = True) -> None:
        """There is nothing to release."""

    def _check_plug(self) -> None:
        if self.emulator.faults.is_unplugged(self._now):
            raise OSError("the emulated board is unplugged")

    def _count_idle_time(self) -> None:
        """The devices relax while the operator does nothing."""
        real_elapsed = time.perf_counter() - self._real_origin
        idle = real_elapsed * self._speed - self._now
        if idle > _SHORTEST_IDLE * self._speed:
            self._now += idle

    def _advance(self, to: float) -> None:
        self._now = to
        if not self._speed:
            return
        lead = self._real_origin + to / self._speed - time.perf_counter()
        if lead > _SHORTEST_SLEEP:
            time.sleep(lead)
