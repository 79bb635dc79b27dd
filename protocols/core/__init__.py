"""The kit that every protocol is made of. One import gives it all:

from protocols.core import Board, Cell, Column, Guarded, Readings, Row, param
"""

from drivers.base.errors import InputError
from drivers.base.settings import param
from drivers.base.units import (
    AUTO,
    Amperes,
    Amplitude,
    AmplitudeOrAuto,
    Cutoff,
    Fraction,
    Frequency,
    Hertz,
    Number,
    Ohms,
    Seconds,
    Volts,
    Width,
    show,
)
from drivers.board import Board, Capabilities, Cell, Floats, Needs
from drivers.limits import SHORTEST_PULSE, Limits
from drivers.profile import Profile
from drivers.requests import Loop, Pulse, Ramp, Span, Train, steps
from drivers.timing import SHORT_JOB
from protocols.core.correlated import slope_interval
from protocols.core.figure import (
    CHANGE,
    RESISTANCE,
    TIME,
    VOLTAGE,
    Axis,
    Figure,
    Panel,
    Picture,
    Series,
    histogram,
)
from protocols.core.fitting import FIT, Fit, exponential, fit, fit_exponential, fitted
from protocols.core.notes import Notes
from protocols.core.parts import Column, Cost, Outcome, Row, Skip, Task
from protocols.core.protocol import Guarded, Protocol, breaker_off, check_rises, median_text
from protocols.core.readings import BULK, EARLIER, READING, Readings
from protocols.core.statistics import (
    change,
    finite,
    level,
    log_level,
    logarithm,
    mean,
    median,
    ratio,
    spread,
    t_test,
    welch_t,
)

__all__ = [
    "AUTO",
    "BULK",
    "CHANGE",
    "EARLIER",
    "FIT",
    "READING",
    "RESISTANCE",
    "SHORTEST_PULSE",
    "SHORT_JOB",
    "TIME",
    "VOLTAGE",
    "Amperes",
    "Amplitude",
    "AmplitudeOrAuto",
    "Axis",
    "Board",
    "Capabilities",
    "Cell",
    "Column",
    "Cost",
    "Cutoff",
    "Figure",
    "Fit",
    "Floats",
    "Fraction",
    "Frequency",
    "Guarded",
    "Hertz",
    "InputError",
    "Limits",
    "Loop",
    "Needs",
    "Notes",
    "Number",
    "Ohms",
    "Outcome",
    "Panel",
    "Picture",
    "Profile",
    "Protocol",
    "Pulse",
    "Ramp",
    "Readings",
    "Row",
    "Seconds",
    "Series",
    "Skip",
    "Span",
    "Task",
    "Train",
    "Volts",
    "Width",
    "breaker_off",
    "change",
    "check_rises",
    "exponential",
    "finite",
    "fit",
    "fit_exponential",
    "fitted",
    "histogram",
    "level",
    "log_level",
    "logarithm",
    "mean",
    "median",
    "median_text",
    "param",
    "ratio",
    "show",
    "slope_interval",
    "spread",
    "steps",
    "t_test",
    "welch_t",
]
