"""HDF5, and the formats that are made of it: NWB, and MATLAB 7.3."""

from typing import Any

from protocols.inputs.formats import variables
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording

_CELL_ARRAYS = ("spike_times", "spike_class")  # of wave_clus; the first cell of each is wanted


def claims(request: Request) -> bool:
    """By its content."""
    if request.suffix not in variables.SUFFIXES:
        return False

    import h5py

    return bool(h5py.is_hdf5(request.path))


def read(request: Request) -> Recording:
    """The file stays open for as long as the recording is in use."""
    import h5py

    file = h5py.File(request.path, "r")
    datasets: dict[str, Any] = {}

    def collect(name: str, item: object) -> None:
        # MATLAB keeps the contents of its cells under #refs#.
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            datasets[name] = item

    file.visititems(collect)
    for name in _CELL_ARRAYS:
        if name in datasets and h5py.check_ref_dtype(datasets[name].dtype):
            references = datasets[name][()]
            datasets[name] = file[references.flat[0]]
    return variables.choose_recording(request, datasets)
