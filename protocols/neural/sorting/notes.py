"""What a sorting hands to its analysis, beside the readings."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from protocols.core import Cell, Floats, Notes, ratio
from protocols.neural.bins import Integers
from protocols.neural.software import Confusion, confusion


@dataclass(frozen=True)
class Played(Notes):
    """The spikes, in the order in which they were played."""

    times: Floats  # s, at the peaks
    software: Integers  # the cluster of each, by PCA and k-means on the waveforms


@dataclass(frozen=True)
class HostAreas(Notes):
    """The control with no device: the host sums each part of a spike itself."""

    area_clusters: Integers
    alignment: str  # the rule by which the spikes were cut


@dataclass(frozen=True)
class CellsUsed(Notes):
    """The cells that they were played to."""

    cells: Integers  # a row of word and bit for each

    @property
    def first(self) -> Cell:
        """The one that the results name."""
        word, bit = self.cells[0].tolist()
        return Cell(word, bit)


@dataclass(frozen=True)
class TrueUnits(Notes):
    """What the clusters are scored against. It has no part in making them."""

    true: NDArray[np.str_]  # the unit of each spike played; empty if it is no known spike
    known: int  # how many spikes there were to get right

    def confusion(self, clusters: Integers) -> Confusion:
        """`clusters` may be of the first spikes only, while the rest are still to be played."""
        names = self.true[: len(clusters)]
        is_known = names != ""
        _, units = np.unique(names[is_known], return_inverse=True)
        return confusion(clusters[is_known], units)

    def accuracy(self, clusters: Integers) -> float:
        """The share of the known spikes that were sorted right."""
        return ratio(self.confusion(clusters).right, self.known)
