"""The breaker, which ends a run whose step is destroying cells."""

from collections.abc import Sequence

import numpy as np

from arcontrol.engine.harm import Harm
from drivers.base.errors import ArcontrolError

_TOLERATED = 0.1  # the share of cells that a sound step may lose: the published classifier loses 7% of a crossbar
_CHANCE = 1.001e-6  # of a stretch of losses at that share; six in a row are just this unlikely
_REMEMBERED = 2000  # cells
_NAMED = 12


class BreakerTripped(ArcontrolError):
    """A step was destroying cells, so the run was ended. What was measured until then is in the file."""

    exit_status = 4


class Breaker:
    """Follows one step of a plan, over all its dies and repeats."""

    def __init__(self, history: Sequence[str] = ()) -> None:
        self.history = list(
            history
        )  # for each living cell that was pulsed: its name if it died, or else empty

    def note(self, harm: Harm, die: str) -> None:
        where = f" of die {die}" if die else ""
        self.history += [""] * len(harm.survivors) + [f"{cell}{where}" for cell in harm.damaged]
        del self.history[:-_REMEMBERED]

    def alarm(self) -> str:
        """In words, the latest stretch of cells whose losses are too many to be chance; empty if there is none."""
        if not (self.history and self.history[-1]):
            return ""
        from scipy.special import bdtrc

        lost = np.cumsum([bool(name) for name in reversed(self.history)])
        chances = bdtrc(lost - 1, np.arange(1, len(lost) + 1), _TOLERATED)
        if chances.min() > _CHANCE:
            return ""
        stretch = self.history[-(int(chances.argmin()) + 1) :]
        names = [name for name in stretch if name]
        listed = ", ".join(names[:_NAMED])
        if names[_NAMED:]:
            listed += f" and {len(names) - _NAMED} more"
        return f"{len(names)} of the last {len(stretch)} living cells that it pulsed are now open or shorted ({listed})"
