"""The finished file, which opens with plain h5py. docs/file-format.md describes it."""

from arcontrol.storage.hdf5.reading import Hdf5Reader
from arcontrol.storage.hdf5.writing import write_hdf5

__all__ = ["Hdf5Reader", "write_hdf5"]
