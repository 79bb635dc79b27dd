"""How far a run has come. The engine writes it, and a display looks at it when it likes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from drivers.board import Cell


@dataclass
class Progress:
    """A new one is made for each step."""

    label: str = ""
    step: int = 0  # counted from 1, over every die
    steps: int = 0
    tasks: int = 0
    done: int = 0
    die: str = ""
    cells: tuple[Cell, ...] = ()  # being measured now
    within: Callable[[], float] = float  # the share of the present task that is done
    _started: float = field(default_factory=time.monotonic)

    @property
    def title(self) -> str:
        place = f" (step {self.step} of {self.steps})" if self.steps > 1 else ""
        return (f"{self.die}: " if self.die else "") + self.label + place

    @property
    def fraction(self) -> float:
        return min((self.done + min(self.within(), 0.99)) / self.tasks, 1.0) if self.tasks else 0.0

    @property
    def seconds_left(self) -> float | None:
        """Of this step, at its pace so far."""
        elapsed, fraction = time.monotonic() - self._started, self.fraction
        return elapsed * (1 - fraction) / fraction if fraction and elapsed > 0.3 else None

    @property
    def time_left(self) -> str:
        seconds = self.seconds_left
        return "" if seconds is None else f"{duration(seconds)} left"


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"
