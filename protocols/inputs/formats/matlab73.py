"""MATLAB's files of version 7.3: HDF5, with each array's axes in reverse."""

from typing import Any

import numpy as np

from protocols.inputs.formats import hdf5, mcs, nwb, variables
from protocols.inputs.formats.format import Request, text_of
from protocols.inputs.formats.tree import Cells
from protocols.inputs.recording import Recording


def claims(request: Request) -> bool:
    """By its content. Another format that is named .mat would lose its scaling here."""
    if request.head(6) == b"MATLAB":
        return hdf5.claims(request)
    if request.suffix != ".mat" or not hdf5.claims(request):
        return False
    return not (mcs.claims(request) or nwb.claims(request))


def read(request: Request) -> Recording:
    """Arrays are read a stretch at a time."""
    file = hdf5.open_file(request)
    # The contents of cells lie under #refs#, and are reached through their cells.
    tree = {name: _node(item) for name, item in file.items() if not name.startswith("#")}
    return variables.choose_recording(request, {**file.attrs, **tree}, "MATLAB")


def _node(item: Any) -> Any:
    import h5py

    no_numbers = ("MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode")
    if item is None or any(item.attrs.get(mark) for mark in no_numbers):
        return None
    if isinstance(item, h5py.Group):
        return _struct(item)
    if _has_references(item):
        return Cells.of(_referred(item), item.shape, "{}")
    if text_of(item.attrs.get("MATLAB_class")) == "char":
        return item[()].T.astype("<u2").tobytes().decode("utf-16-le", "replace")
    return _Reversed(item)


def _struct(group: Any) -> Any:
    """In an array of structs, each field is a list of references that has no class of its own."""
    fields = dict(group.items())
    of_many = [
        _has_references(item) and "MATLAB_class" not in item.attrs for item in fields.values()
    ]
    if not (fields and all(of_many)):
        return {**group.attrs, **{name: _node(item) for name, item in fields.items()}}
    columns = [_referred(item) for item in fields.values()]
    structs = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
    return Cells.of(structs, next(iter(fields.values())).shape, "()")


def _has_references(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset) and bool(h5py.check_ref_dtype(item.dtype))


def _referred(item: Any) -> list[Any]:
    return [_node(item.file[reference]) for reference in np.ravel(item[()])]


class _Reversed:
    """A dataset with its axes in MATLAB's order."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.shape = dataset.shape[::-1]
        self.size = dataset.size
        self.dtype = dataset.dtype
        self.attrs = dataset.attrs

    def __getitem__(self, where: tuple[int | slice, ...]) -> Any:
        return np.transpose(self._dataset[where[::-1]])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[()], dtype)
