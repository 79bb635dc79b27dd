"""The colours of a report's maps. The keys in templates/report.html show the same."""

from matplotlib import colormaps
from matplotlib.colors import to_hex

NO_VALUE = "#e8e8e8"
_SCALE = colormaps["viridis"]
_DARK_BELOW = 0.6  # of the way along the scale; text on a darker colour is white


def along(value: float, low: float, high: float) -> float:
    """How far along a scale a value lies, from 0 to 1."""
    if high == low:
        return 0.5
    return min(max((value - low) / (high - low), 0.0), 1.0)


def fill(position: float) -> str:
    """The colour so far along the scale."""
    return to_hex(_SCALE(float(position)))


def ink(position: float) -> str:
    """The colour of text that can be read there."""
    return "white" if position < _DARK_BELOW else "black"
