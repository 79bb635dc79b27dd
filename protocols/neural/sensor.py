"""A cell made ready to sense spikes: its threshold, its safe range, and how it is reset."""

import math
from collections.abc import Callable, Sequence

from drivers.board import POINT_TIME, Board, Cell, Floats
from drivers.profile import Profile
from drivers.requests import Pulse
from protocols.characterise.thresholds import HIGHEST_SEARCH, MOST_OVERDRIVE, SEARCH, Switching, Thresholds
from protocols.core.protocol import Cost, Skip
from protocols.core.statistics import log_level

_OVERDRIVE = 0.3  # the safe range past a threshold, as a share of it
_MOST_PULSES = 12  # to drive a cell to one end
_STEP = 0.08  # the share of its way that 100 µs at the ceiling should take a cell
_LEAST_SPAN = 0.15  # of ln R
HIGHEST = HIGHEST_SEARCH + MOST_OVERDRIVE  # V


class Sensor:
    def __init__(self, board: Board, cell: Cell, v_max: float | None, v_threshold: float | None = None) -> None:
        """Raises Skip if the cell cannot sense. `v_threshold` replaces the measured one, and picks its polarity."""
        self._board, self.cell = board, cell
        self._highest = min(v_max or HIGHEST, board.limits.voltage)
        self._width = min(1e-3, board.limits.width)
        search = Thresholds(v_max=min(self._highest, HIGHEST_SEARCH), width=min(100e-6, board.limits.width))
        behaviour, switching = search.search(board, cell)
        self.sign = int(math.copysign(1, v_threshold)) if v_threshold else min(switching, default=-1)
        if self.sign not in switching:
            raise Skip(f"it cannot sense: {behaviour if not switching else 'that polarity does not switch it'}")
        self.volatile, self.direction = behaviour == "volatile", switching[self.sign].direction
        self.threshold = abs(v_threshold or switching[self.sign].volts)
        self.ceiling = self._safe(self.threshold)
        self._back: Switching | None = switching.get(-self.sign)
        board.mark(SEARCH, 1)
        self.start = self.end = log_level(board, cell)
        if self._back or self.volatile:  # otherwise nothing could bring it back from its end
            self.end = self._drive(self.sign * self.ceiling, lambda moved, _: moved < 0.02)
            self.start = (
                self._relax() if self.volatile else self._drive(self._reset_volts, lambda moved, _: moved < 0.03)
            )
            if not (self.end - self.start) * self.direction > _LEAST_SPAN:
                raise Skip("it cannot sense: its window is too small")
        if self._back:  # no harder than it needs: each reset costs time, and wears the cell
            before = self.used(log_level(board, cell, 2))
            board.pulse(cell, self.sign * self.ceiling, search.width)
            moved = (self.used(log_level(board, cell, 2)) - before) / (1 - before)
            if moved > _STEP:
                self.ceiling = self.threshold + (self.ceiling - self.threshold) * max(_STEP / moved, 0.25)

    def used(self, log_ohms: float) -> float:
        """0 when fresh, and 1 when saturated."""
        return (log_ohms - self.start) / (self.end - self.start) if self.end != self.start else 0.0

    def spent(self, log_ohms: float) -> bool:
        """Whether a spike would no longer show well."""
        return self.used(log_ohms) > (0.85 if self.volatile else 0.6)

    def reset(self, rest_until: float = 0.25) -> None:
        """A volatile cell cannot be driven back, so it is given time."""
        if self.volatile:
            self._relax(rest_until)
        elif self._back:
            self._drive(self._reset_volts, lambda _, now: self.used(now) < 0.2)

    @property
    def _reset_volts(self) -> float:
        return -self.sign * self._safe(abs(self._back.volts)) if self._back else 0.0

    def _safe(self, threshold: float) -> float:
        return min(threshold + min(_OVERDRIVE * threshold, MOST_OVERDRIVE), self._highest)

    def _drive(self, volts: float, enough: Callable[[float, float], bool]) -> float:
        now = math.inf
        for _ in range(_MOST_PULSES):
            before, ohms = now, self._board.pulse(self.cell, volts, self._width)
            now = math.log(ohms) if 0 < ohms < math.inf else math.nan
            if math.isnan(now) or enough(abs(now - before), now):
                break
        return now

    def _relax(self, until: float = -math.inf) -> float:
        now = math.nan
        for _ in range(_MOST_PULSES):
            self._board.wait(0.1)
            if self.used(now := log_level(self._board, self.cell, 1)) < until:
                break
        return now

    @staticmethod
    def cost(profile: Profile) -> Cost:
        return Thresholds().cost(profile).plus(Cost(2 * _MOST_PULSES + 1, 3 * _MOST_PULSES, 1.3))


def working_sensors(
    board: Board, cells: Sequence[Cell], most: int, v_max: float | None, v_threshold: float | None = None
) -> list[Sensor]:
    """The first `most` of these cells that can sense. Raises Skip if none can."""
    sensors, reason = [], ""
    for cell in cells:
        try:
            sensors.append(Sensor(board, cell, v_max, v_threshold))
        except Skip as skip:
            reason = str(skip)
        if len(sensors) == most:
            break
    if not sensors:
        raise Skip(reason)
    return sensors


def steps_of(volts: Floats, period: float, dead_band: float) -> list[Pulse]:
    """The stretches outside the dead band. Equal samples are one step, and a gap is kept up to a millisecond."""
    steps: list[Pulse] = []
    last = -1
    for n in (abs(volts) > dead_band).nonzero()[0].tolist() if dead_band else range(len(volts)):
        value = float(volts[n])
        if steps and n > last + 1:
            steps.append(Pulse(0.0, min((n - last - 1) * period, POINT_TIME)))
        if steps and steps[-1].amplitude == value and steps[-1].width < POINT_TIME - period:
            steps[-1] = Pulse(value, steps[-1].width + period)
        else:
            steps.append(Pulse(value, period))
        last = n
    return steps


def play(board: Board, cell: Cell, steps: list[Pulse]) -> None:
    """In as many waveforms as it takes, none of them longer under bias than the width limit."""
    waveform: list[Pulse] = []
    for step in steps:
        if waveform and (
            len(waveform) == board.most_steps or sum(w for _, w in waveform) + step.width > 0.999 * board.limits.width
        ):
            board.play(cell, waveform)
            waveform = []
        if waveform or step.amplitude:
            waveform.append(step)
    if waveform:
        board.play(cell, waveform)
