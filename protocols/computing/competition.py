"""The locally competitive algorithm (Rozell et al. 2008), which runs on the host."""

from typing import NamedTuple

import numpy as np

from protocols.computing.patches import stitch
from protocols.core import Floats

_TIME_STEP = 0.05  # of an atom's time constant: longer is quicker, until like atoms oscillate
_FALLING_STEPS = 600  # in which the threshold falls from a patch's strongest drive
_LAST_SHARE = 1e-3  # to this share of it, but never below `threshold`
_SETTLING_STEPS = 200  # at `threshold` itself


class Coded(NamedTuple):
    """Frames, as a few atoms of a dictionary give them."""

    dictionary: Floats  # pixels × atoms
    active: Floats  # for each frame, the mean number of atoms in a patch
    errors: Floats  # for each frame, the mean square error
    frames: Floats  # as reconstructed


def code(frames: Floats, dictionary: Floats, drive: Floats, threshold: float) -> Coded:
    """Let the atoms compete for each patch, and put the frames together from the winners.

    `drive` is each patch's product with each atom.
    """
    activities = compete(drive, dictionary.T @ dictionary, threshold)
    made = np.clip(stitch(activities @ dictionary.T, frames.shape), 0, 1)
    active = np.count_nonzero(activities, axis=1).reshape(len(frames), -1)
    errors = np.mean((made - frames) ** 2, axis=(1, 2))
    return Coded(dictionary, active.mean(axis=1), errors, made)


def compete(drive: Floats, overlaps: Floats, threshold: float) -> Floats:
    """The atoms' activities, for every patch at once. They and `drive` are patches × atoms.

    The threshold starts high and falls, so that the best atoms come on first. An atom inhibits the
    others by its overlaps with them, but not itself: the algorithm takes its length for 1.
    """
    inhibition = overlaps - np.diag(overlaps.diagonal())
    strongest = drive.max(axis=1, keepdims=True)
    falling = np.geomspace(1, _LAST_SHARE, _FALLING_STEPS)
    potentials = np.zeros_like(drive)
    for share in np.append(falling, np.zeros(_SETTLING_STEPS)):
        level = np.maximum(share * strongest, threshold)
        activities = np.where(potentials > level, potentials, 0)
        potentials += _TIME_STEP * (drive - potentials - activities @ inhibition)
    return activities
