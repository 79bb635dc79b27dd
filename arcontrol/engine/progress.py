"""How far a run has come. The engine writes it, and a display looks at it when it likes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from drivers.board import Cell


@dataclass
class Progress:
    """A new one is made for each step."""

    label: str = ""
    step: int = 0  # counted from 1
    steps: int = 0
    tasks: int = 0
    die: str = ""
    die_number: int = 0  # counted from 1
    dies: int = 0
    die_starts: dict[int, float] = field(default_factory=dict)
    done: int = 0
    done_before: int = 0  # by the run that this one resumes
    trouble: str = ""  # why the board is being looked for
    cells: tuple[Cell, ...] = ()  # being measured now
    within: Callable[[], float] = float  # the share of the present task that is done
    _started: float = field(default_factory=time.monotonic)

    def pace(self, die_number: int) -> dict[int, float]:
        """`die_starts` for the next step."""
        self.die_starts.setdefault(die_number, time.monotonic())
        return self.die_starts

    @property
    def title(self) -> str:
        die = f"die {self.die} ({self.die_number} of {self.dies}), " if self.die else ""
        return (
            die
            + self.label
            + (f" (step {self.step} of {self.steps})" if self.steps > 1 and self.step else "")
        )

    @property
    def fraction(self) -> float:
        return min((self.done + min(self.within(), 0.99)) / self.tasks, 1.0) if self.tasks else 0.0

    @property
    def time_left(self) -> str:
        """Of the wafer once a die is through, and else of this step, at the pace so far."""
        now, starts = time.monotonic(), list(self.die_starts.values())
        if len(starts) > 1:
            each = (starts[-1] - starts[0]) / (len(starts) - 1)
            return f"{duration(each * (self.dies - self.die_number) + max(each - now + starts[-1], 0))} left in all"
        gained = self.fraction - self.done_before / (self.tasks or 1)
        elapsed = now - self._started
        return (
            f"{duration(elapsed * (1 - self.fraction) / gained)} left"
            if gained > 0 and elapsed > 0.3
            else ""
        )


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return (
        f"{hours} h {minutes:02} min"
        if hours
        else f"{minutes} min {seconds:02} s"
        if minutes
        else f"{seconds} s"
    )
