"""A cell made ready to sense spikes: its threshold, its safe range, and how it is reset."""

import math
from collections.abc import Callable

from protocols.characterise.thresholds import Thresholds
from protocols.core import Board, Cell, Cost, Floats, Profile, Pulse, Skip, log_level
from protocols.probing import search
from protocols.probing.onsets import MOST_OVERDRIVE, Found

HIGHEST = search.HIGHEST + MOST_OVERDRIVE  # V
LONGEST_STEP = 1e-3  # s; equal samples are merged, and a gap is kept, up to this length
_OVERDRIVE = 0.3  # the safe range past a threshold, as a share of it
_DRIVE_WIDTH = 1e-3  # s
_MOST_PULSES = 12  # to drive a cell to one end
_FRESH = 0.2  # of its window; a reset goes at least this far back
_RESTED = (
    0.9  # of the share at which it is spent; a volatile cell recovers quickest when it is most used
)
_LOOK = 0.03  # s between two looks at a volatile cell that rests
_MOST_LOOKS = 60
_STEP = 0.08  # the share of its way that 100 µs at the ceiling should take a cell
_STEP_NOISES = 15  # or this many times the noise of one read, if that is more
_LEAST_OVERDRIVE = 0.25  # of the safe range; thresholds are not known more finely
_SPENT_AT_ONCE = (
    0.15  # a second pulse that adds less than this share shows a state that the voltage alone sets
)
RESET_COST = Cost(_MOST_PULSES, _MOST_LOOKS + 2, _MOST_LOOKS * _LOOK)


class Sensor:
    """Its window runs from `start`, where it is fresh, to `end`, where spikes no longer move it. Both are ln R."""

    def __init__(
        self, board: Board, cell: Cell, found: Found, v_max: float | None, v_threshold: float | None
    ) -> None:
        """Raises Skip if the cell cannot sense. `v_threshold` replaces the measured one, and picks its polarity."""
        if not found.switches:
            raise Skip(f"it cannot sense: {found.behaviour}")
        self._board = board
        self.cell = cell
        self.volatile = found.behaviour == "volatile"
        # A reset is gradual where a set may be abrupt, and it starts from the low state, which is the quieter.
        self.sign = max(found.switching, key=lambda sign: found.switching[sign].direction)
        if v_threshold:
            self.sign = int(math.copysign(1, v_threshold))
        if self.sign not in found.switching:
            raise Skip("it cannot sense: that polarity does not switch it")
        self.direction = found.switching[self.sign].direction
        self.threshold = abs(v_threshold or found.switching[self.sign].volts)
        self.most_used = 0.85  # of its window, before it counts as spent
        self.one_shot = False  # one spike takes it as far as it goes, and that differs from one reset to the next
        highest = min(v_max or HIGHEST, board.limits.voltage)
        self.ceiling = min(
            self.threshold + min(_OVERDRIVE * self.threshold, MOST_OVERDRIVE), highest
        )
        if not v_threshold:
            self.ceiling = min(self.ceiling, abs(found.safe(self.sign, _OVERDRIVE)))
        self._reset_volts = 0.0
        if not self.volatile:
            self._reset_volts = -self.sign * min(abs(found.safe(-self.sign, _OVERDRIVE)), highest)
        board.mark(search.STAGE, 1)
        self._find_window()
        if not self.volatile:
            self._soften(found.noise)

    def used(self, log_ohms: float) -> float:
        """0 when fresh, and 1 when saturated."""
        return (log_ohms - self.start) / self._span

    def spent(self, log_ohms: float) -> bool:
        """Whether a spike would no longer show well."""
        return self.used(log_ohms) > self.most_used

    def reset(self, rest_until: float | None = None) -> None:
        """A volatile cell cannot be driven back, so it is given time: by default, until it is no longer spent."""
        if self.volatile:
            self._rest(_RESTED * self.most_used if rest_until is None else rest_until)
        else:
            fresh = min(_FRESH, self.most_used / 2)
            self._drive(self._reset_volts, lambda now: self.used(now) < fresh)
            if self.one_shot:  # its low state differs each time too
                self.start = log_level(self._board, self.cell, 2)

    def _find_window(self) -> None:
        board = self._board
        self.end = self._drive(self.sign * self.ceiling)
        if self.volatile:
            board.wait(_MOST_LOOKS * _LOOK)
        else:
            self._drive(self._reset_volts)
        self.start = log_level(board, self.cell)
        self._span = self.end - self.start
        if not self._span * self.direction > 0:
            raise Skip("it cannot sense: pulses within its safe range do not move it")

    def _soften(self, read_noise: float) -> None:
        """No harder than it needs: each reset costs time, and wears the cell."""
        first = self._response()
        second = self._response()
        wanted = max(_STEP * abs(self._span), _STEP_NOISES * read_noise)
        if first > wanted and second < _SPENT_AT_ONCE * first:
            self.one_shot = True
        elif first > wanted:
            self.ceiling = self.threshold + (self.ceiling - self.threshold) * max(
                wanted / first, _LEAST_OVERDRIVE
            )

    def _response(self) -> float:
        board = self._board
        before = log_level(board, self.cell, 2)
        board.pulse(self.cell, self.sign * self.ceiling, min(100e-6, board.limits.width))
        return (log_level(board, self.cell, 2) - before) * self.direction

    def _drive(self, volts: float, enough: Callable[[float], bool] = lambda _: False) -> float:
        now = math.nan
        for _ in range(_MOST_PULSES):
            ohms = self._board.pulse(self.cell, volts, min(_DRIVE_WIDTH, self._board.limits.width))
            now = math.log(ohms) if 0 < ohms < math.inf else math.nan
            if math.isnan(now) or enough(now):
                break
        return now

    def _rest(self, until: float) -> None:
        for _ in range(_MOST_LOOKS):
            self._board.wait(_LOOK)
            if self.used(log_level(self._board, self.cell, 1)) < until:
                return

    @staticmethod
    def cost(profile: Profile) -> Cost:
        return Thresholds().cost(profile).plus(RESET_COST, 3)


def steps_of(volts: Floats, period: float, dead_band: float) -> list[Pulse]:
    """The stretches outside the dead band. Equal samples are one step, and a gap is kept up to a millisecond."""
    steps: list[Pulse] = []
    last = -1
    for n in (abs(volts) > dead_band).nonzero()[0].tolist() if dead_band else range(len(volts)):
        value = float(volts[n])
        if steps and n > last + 1:
            steps.append(Pulse(0.0, min((n - last - 1) * period, LONGEST_STEP)))
        if steps and steps[-1].amplitude == value and steps[-1].width < LONGEST_STEP - period:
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
            len(waveform) == board.most_steps
            or sum(w for _, w in waveform) + step.width > 0.999 * board.limits.width
        ):
            board.play(cell, waveform)
            waveform = []
        if waveform or step.amplitude:
            waveform.append(step)
    if waveform:
        board.play(cell, waveform)
