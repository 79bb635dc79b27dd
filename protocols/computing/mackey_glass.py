"""The chaotic series that Ma (2018), section 4.5, forecasts."""

import numpy as np

from protocols.core import Floats

# dx/dt = β·x(t − τ) / (1 + x(t − τ)ⁿ) − γ·x, with the thesis's constants.
_BETA = 0.2
_GAMMA = 0.1
_TAU = 18
_POWER = 10
_START = 1.2  # x at all times before 0
_TRANSIENT = 500  # time units that are dropped, in which x forgets its start
_STEPS = 10  # of the integration, in one time unit


def mackey_glass(count: int) -> Floats:
    """`count` values, one for each time unit, after the transient."""
    lag = _TAU * _STEPS
    growth = _BETA / _STEPS
    half_decay = _GAMMA / _STEPS / 2  # the trapezoidal rule takes half at each end of a step
    values = [_START] * (lag + 1)
    for _ in range(_STEPS * (count + _TRANSIENT)):
        delayed = (values[-lag - 1] + values[-lag]) / 2  # τ before the middle of this step
        gained = growth * delayed / (1 + delayed**_POWER)
        values.append((values[-1] * (1 - half_decay) + gained) / (1 + half_decay))
    return np.array(values[-_STEPS * count :: _STEPS])
