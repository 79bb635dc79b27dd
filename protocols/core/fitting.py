"""Least-squares fits that give confidence intervals, and that say so when they fail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from drivers.board import Floats
from protocols.core.protocol import Column, Row

FIT = Column("ok, or why the fit failed. The data are kept either way.")


@dataclass(frozen=True)
class Fit:
    problem: str = ""
    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)  # half the width of the 95% interval
    rms: float = np.nan

    def row(self, *names: str) -> Row:
        """These values, each with its NAME_error, and the column `fit`."""
        if self.problem:
            return {"fit": f"failed: {self.problem}"}
        return {"fit": "ok"} | {
            k: v for n in names for k, v in ((n, self.values[n]), (f"{n}_error", self.errors[n]))
        }

    def needing(self, *names: str) -> "Fit":
        """A failure, unless the data tell each of these from zero."""
        vague = [
            name
            for name in names
            if not self.problem and not self.errors[name] < abs(self.values[name])
        ]
        return Fit(f"the data do not determine {vague[0]}") if vague else self


def fitted(name: str, help: str, unit: str = "") -> dict[str, Column]:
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

    The noise is taken from the residuals, unless it is known to be 1 after the weights.
    """
    from scipy.optimize import least_squares
    from scipy.special import stdtrit

    data, names = np.asarray(y, float), list(guesses)
    scale = np.broadcast_to(np.asarray(weights, float), data.shape)
    good = np.isfinite(data) & np.isfinite(scale)
    start, low, high = np.array(list(guesses.values()), float).T
    if good.sum() <= len(names) or not (np.isfinite(start).all() and (low < high).all()):
        return Fit("too few usable readings")

    def residuals(values: Floats) -> Floats:
        return np.asarray(((model(**dict(zip(names, values, strict=True))) - data) * scale)[good])

    try:
        with np.errstate(all="ignore"):
            found = least_squares(
                residuals,
                np.clip(start, low, high),
                bounds=(low, high),
                x_scale="jac",
                gtol=1e-14,
                max_nfev=400,
            )
            norms = np.linalg.norm(found.jac, axis=0)
            _, singular, directions = np.linalg.svd(
                found.jac / np.where(norms, norms, 1), full_matrices=False
            )
            freedom = good.sum() - len(names)
            variances = ((directions.T / np.maximum(singular, 1e-12)) ** 2).sum(1) / norms**2
            variances *= max(2 * found.cost / freedom, known_noise)
    except (ValueError, np.linalg.LinAlgError):
        return Fit("the model does not apply to these readings")
    if not found.success:
        return Fit("it did not converge")
    errors = (stdtrit(freedom, 0.975) * np.sqrt(variances)).tolist()
    rms = float(np.sqrt(np.mean(found.fun**2)))
    return Fit(
        "",
        dict(zip(names, found.x.tolist(), strict=True)),
        dict(zip(names, errors, strict=True)),
        rms,
    )


def exponential(x: Floats, size: float, tau: float, floor: float) -> Floats:
    return np.asarray(floor + size * np.exp(-x / tau))


def fit_exponential(x: Floats, y: Floats) -> Fit:
    if len(x) < 4:
        return Fit("it needs four points or more")
    near, far = y[x.argmin()], y[x.argmax()]
    guesses = {
        "size": (near - far, -np.inf, np.inf),
        "tau": (float(np.median(x)), x.min() / 10, x.max() * 10),
    }
    return fit(partial(exponential, x), y, guesses | {"floor": (far, -np.inf, np.inf)}).needing(
        "size", "tau"
    )
