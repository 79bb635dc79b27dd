"""Whether a cell that a train has moved comes back by itself."""

import math

from protocols.probing.probe import Probe

CLEAR = 0.4  # of ln R; no trap does this, since the largest measured telegraph steps are 30%
MOST_TRAINS = 10  # of one test: the push, and the repeats
MOST_RETURNS = 5
MOST_LOOKS = 30  # in one rest; they span more than an hour
_PUSH_TRAINS = 5
_PUSH_GROWTH = 1.02
_PUSH_NOISES = 15  # so that a quarter of the push is still well above the noise
_SATURATED = 0.03  # of the push so far; a train that adds less ends it
_RECOVERED = (
    0.25  # of the change; a cell that is only settling after its programming gives back less
)
_RECOVERED_NOISES = 2.5
_HOPELESS_NOISES = 1.5
_AGAIN = 0.01  # of ln R
_AGAIN_NOISES = 2
_FIRST_LOOK = 0.02  # s; the quickest volatile cells take about 50 ms
_LOOK_GROWTH = 1.5
_TRAIN_TIME = 0.01  # s, about


def push(probe: Probe, volts: float, top: float, origin: float, goal: float) -> float:
    """Take the cell `goal` away from `origin`, with trains that rise a little. Gives the last magnitude."""
    size = abs(volts)
    for _ in range(_PUSH_TRAINS):
        moved = abs(probe.level - origin)
        if probe.shorted or moved >= max(goal, _PUSH_NOISES * probe.noise):
            break
        size = min(round(size * _PUSH_GROWTH, 4), top)
        if abs(probe.train(math.copysign(size, volts))) + probe.noise < _SATURATED * moved:
            break
    return size


def is_volatile(probe: Probe, volts: float, origin: float, seconds: float) -> bool:
    """The cell has just been pushed away from `origin` by `volts`. It must come back, and go again, each time.

    A trap could pass for a small change, so that must repeat more often.
    """
    away = 1 if probe.level > origin else -1
    returns = 2 if abs(probe.level - origin) >= CLEAR else MOST_RETURNS
    for number in range(returns):
        if number and not _goes_again(probe, volts, away):
            return False
        if not recovers(probe, origin, seconds):
            return False
    return True


def recovers(probe: Probe, origin: float, seconds: float, share: float = _RECOVERED) -> bool:
    """Wait until it has come that share of the way back to `origin`.

    A recovery is quickest at its start. So the wait ends once the cell is behind an even one that takes `seconds`.
    """
    board = probe.board
    pushed = probe.level
    direction = 1 if origin > pushed else -1
    wanted = share * abs(origin - pushed)
    start = board.now()
    for number in range(MOST_LOOKS):
        waited = min(_FIRST_LOOK * _LOOK_GROWTH**number, seconds)
        board.wait(start + waited - board.now())
        back = (probe.read() - pushed) * direction
        noise = probe.noise * math.sqrt(
            1 + math.log10(1 + waited / _TRAIN_TIME) / 2
        )  # 1/f noise grows with time
        if back > max(wanted, _RECOVERED_NOISES * noise):
            return True
        if waited == seconds or back + _HOPELESS_NOISES * noise < wanted * waited / seconds:
            break
    return False


def _goes_again(probe: Probe, volts: float, away: int) -> bool:
    """One train must do it, so that it cannot be a trap that happened to flip meanwhile."""
    return probe.train(volts) * away > max(_AGAIN, _AGAIN_NOISES * probe.noise)
