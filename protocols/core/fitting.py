"""Least-squares fits that give confidence intervals, and that say so when they fail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from drivers.board import Floats
from protocols.core.parts import Column, Row

UPPER_95 = 0.975  # the quantile at which a two-sided 95% interval ends
_FLAT = 1e-14  # a gradient; scipy's own bound would end a fit of small numbers too early
_MOST_EVALUATIONS = 400  # a fit that needs more is wandering, and holds up the next cell
_SINGULAR = 1e-12  # a direction that the data do not fix gets a huge error, and not an infinite one
_BEYOND = 10  # a time constant further than this factor outside the data cannot be seen in them
FIT = Column("ok, or why the fit failed. The data are kept either way.")


@dataclass(frozen=True)
class Fit:
    """The fitted values by name, or else the problem."""

    problem: str = ""
    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)  # half the width of the 95% interval
    rms: float = np.nan

    def row(self, *names: str) -> Row:
        """These values, each with its NAME_error, and the column `fit`."""
        if self.problem:
            return {"fit": f"failed: {self.problem}"}
        row: Row = {"fit": "ok"}
        for name in names:
            row[name] = self.values[name]
            row[f"{name}_error"] = self.errors[name]
        return row

    def needing(self, *names: str) -> "Fit":
        """A failure, unless the data tell each of these from zero."""
        if self.problem:
            return self
        for name in names:
            if not self.errors[name] < abs(self.values[name]):  # so that NaN fails too
                return Fit(f"the data do not determine {name}")
        return self


def fitted(name: str, help: str, unit: str = "") -> dict[str, Column]:
    """The columns of a fitted value and of its interval."""
    return {
        name: Column(help, unit),
        f"{name}_error": Column("Half the width of its 95% interval.", unit),
    }


def fit(
    model: Callable[..., Floats],
    y: ArrayLike,
    guesses: Mapping[str, tuple[float, float, float]],
    weights: ArrayLike = 1.0,
    known_noise: bool = False,
) -> Fit:
    """`model(**parameters)` predicts y. Each guess is a start, a lower and an upper bound.

    The noise is taken from the residuals. With `known_noise`, it is at least 1 after the weights.
    """
    from scipy.optimize import least_squares
    from scipy.special import stdtrit

    names = list(guesses)
    data = np.asarray(y, float)
    scale = np.broadcast_to(np.asarray(weights, float), data.shape)
    good = np.isfinite(data) & np.isfinite(scale)
    freedom = good.sum() - len(names)
    start, low, high = np.array(list(guesses.values()), float).T
    if freedom <= 0 or not (np.isfinite(start).all() and (low < high).all()):
        return Fit("too few usable readings")

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(names, values, strict=True))

    def residuals(values: Floats) -> Floats:
        weighted = (model(**named(values)) - data) * scale
        return np.asarray(weighted[good])

    try:
        with np.errstate(all="ignore"):
            found = least_squares(
                residuals,
                np.clip(start, low, high),
                bounds=(low, high),
                x_scale="jac",
                gtol=_FLAT,
                max_nfev=_MOST_EVALUATIONS,
            )
            noise_variance = 2 * found.cost / freedom  # the cost is half the sum of squares
            if known_noise:
                noise_variance = max(noise_variance, 1.0)
            variances = _unit_variances(found.jac) * noise_variance
    except (ValueError, np.linalg.LinAlgError):
        return Fit("the model does not apply to these readings")
    if not found.success:
        return Fit("it did not converge")
    errors = stdtrit(freedom, UPPER_95) * np.sqrt(variances)
    rms = float(np.sqrt(np.mean(found.fun**2)))
    return Fit("", named(found.x.tolist()), named(errors.tolist()), rms)


def _unit_variances(jacobian: Floats) -> Floats:
    """The diagonal of (JᵀJ)⁻¹. The columns are scaled first, since their units differ widely."""
    norms = np.linalg.norm(jacobian, axis=0)
    scaled = jacobian / np.where(norms, norms, 1)
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    spreads = directions.T / np.maximum(singular, _SINGULAR)
    return np.asarray((spreads**2).sum(1) / norms**2)


def exponential(x: Floats, size: float, tau: float, floor: float) -> Floats:
    """floor + size × exp(−x / tau)."""
    return np.asarray(floor + size * np.exp(-x / tau))


def fit_exponential(x: Floats, y: Floats) -> Fit:
    """Of `exponential`. It fails unless the data tell its size and its tau."""
    if len(x) < 4:  # three parameters, and one point for the noise
        return Fit("it needs four points or more")
    near = y[x.argmin()]
    far = y[x.argmax()]
    guesses = {
        "size": (near - far, -np.inf, np.inf),
        "tau": (float(np.median(x)), x.min() / _BEYOND, x.max() * _BEYOND),
        "floor": (far, -np.inf, np.inf),
    }
    return fit(partial(exponential, x), y, guesses).needing("size", "tau")
