"""A number with its confidence interval."""

from typing import NamedTuple

from drivers.base.units import show

CONFIDENCE = 0.95  # of every interval
TAIL = (1 - CONFIDENCE) / 2  # the chance left on each side


class Estimate(NamedTuple):
    """A value, and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    def text(self, unit: str = "") -> str:
        """Such as "6.5 V (6.4 V to 6.6 V)"."""
        value, low, high = (show(number, unit, 3) for number in self)
        return f"{value} ({low} to {high})"


def student(freedom: float) -> float:
    """The standard errors on each side of an interval, with these degrees of freedom."""
    from scipy import stats

    return float(stats.t.isf(TAIL, freedom))
