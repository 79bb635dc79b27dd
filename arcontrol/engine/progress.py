"""How far a run has come, and how long it has left."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from drivers.base.units import duration
from drivers.board import Cell

_NEARLY_DONE = 0.99  # of a task; its cost is an estimate, so it never counts as done before it is
_SETTLING = 0.3  # s; a pace that is taken sooner says more of the start than of the step


@dataclass(frozen=True)
class Progress:
    """A run at one moment. Steps and dies count from 1."""

    label: str = ""  # the step's name
    step: int = 0  # 0 between two dies
    steps: int = 0
    die: str = ""
    die_number: int = 0
    dies: int = 0
    done: int = 0  # of the step's tasks, which are mostly cells
    tasks: int = 0
    fraction: float = 0.0  # of the step
    seconds_left: float | None = None  # at the pace so far
    of_all_dies: bool = False  # those seconds are the whole wafer's, and not this step's
    cells: tuple[Cell, ...] = ()  # being measured now
    trouble: str = ""  # why the board is being looked for

    @property
    def title(self) -> str:
        """The die and the step, in words."""
        title = self.label
        if self.die:
            title = f"die {self.die} ({self.die_number} of {self.dies}), {title}"
        if self.step and self.steps > 1:
            title += f" (step {self.step} of {self.steps})"
        return title

    @property
    def time_left(self) -> str:
        """In words; empty while it cannot be told."""
        if self.seconds_left is None:
            return ""
        if self.of_all_dies:
            return f"{duration(self.seconds_left)} left in all"
        return f"{duration(self.seconds_left)} left"


class Pace:
    """The run tells it where it is. Any thread may ask it for the `Progress`."""

    def __init__(self, steps: int, dies: int) -> None:
        self.place = Progress(steps=steps, dies=dies)  # without what depends on the clock
        self._die_starts: dict[int, float] = {}
        self._step_start = time.monotonic()
        self._done_before = 0  # by the run that this one resumes
        self._share_of_task: Callable[[], float] | None = None

    def start_die(self, number: int, name: str) -> None:
        """Its time counts from its first step, so a die that was done before takes no part."""
        self.place = replace(self.place, die_number=number, die=name)

    def start_step(self, step: int, label: str, tasks: int, done: int) -> None:
        """`done` of its tasks were so before a resume."""
        self._step_start = time.monotonic()
        self._die_starts = {self.place.die_number: self._step_start} | self._die_starts
        self._done_before = done
        self.place = replace(self.place, step=step, label=label, tasks=tasks, done=done, cells=())

    def start_task(self, cells: tuple[Cell, ...], share: Callable[[], float] | None) -> None:
        """`share` tells how much of it is done, where that is known."""
        self.place = replace(self.place, cells=cells)
        self._share_of_task = share

    def end_attempt(self) -> None:
        """The task is over, or will be started again."""
        self._share_of_task = None

    def count_task(self) -> None:
        """One more is done."""
        self.place = replace(self.place, done=self.place.done + 1)

    def set_trouble(self, trouble: str) -> None:
        """Why the board is being looked for; empty once it is back."""
        self.place = replace(self.place, trouble=trouble)

    def progress(self) -> Progress:
        """As of now."""
        place = self.place
        fraction = self._fraction(place)
        starts = sorted(self._die_starts.values())
        if len(starts) > 1:  # a die is through, so the pace of whole dies is known
            left = _left_of_wafer(starts, place.dies - place.die_number)
            return replace(place, fraction=fraction, seconds_left=left, of_all_dies=True)
        return replace(place, fraction=fraction, seconds_left=self._left_of_step(place, fraction))

    def _fraction(self, place: Progress) -> float:
        if not place.tasks:
            return 0.0
        done = float(place.done)
        share = self._share_of_task
        if share:
            done += min(share(), _NEARLY_DONE)
        return min(done / place.tasks, 1.0)

    def _left_of_step(self, place: Progress, fraction: float) -> float | None:
        gained = fraction - self._done_before / max(place.tasks, 1)
        elapsed = time.monotonic() - self._step_start
        if gained <= 0 or elapsed <= _SETTLING:
            return None
        return elapsed * (1 - fraction) / gained


def _left_of_wafer(starts: list[float], dies_to_come: int) -> float:
    each = (starts[-1] - starts[0]) / (len(starts) - 1)
    on_this_die = time.monotonic() - starts[-1]
    return each * dies_to_come + max(each - on_this_die, 0)
