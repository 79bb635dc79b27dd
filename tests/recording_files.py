"""Writers of small files in the layouts of acquisition programs."""

import struct

import h5py
import numpy as np
from scipy.io import savemat

RATE = 10_000


def nwb_series(path, data, name="acquisition/Raw", kind="ElectricalSeries", start=0.0, **more):
    """Arrays among `more` become datasets of the series, and the rest attributes of its data."""
    with h5py.File(path, "a") as file:
        file.attrs["nwb_version"] = "2.7.0"
        series = file.create_group(name)
        series.attrs["neurodata_type"] = kind
        series["data"] = data
        series["data"].attrs["unit"] = "volts"
        for key, value in more.items():
            place = series if np.ndim(value) else series["data"].attrs
            place[key] = value
        if "timestamps" not in more:
            series.create_dataset("starting_time", data=start).attrs["rate"] = float(RATE)
    return path


def mcs_stream(path, counts, rows, stamps=None, name="0/AnalogStream/Stream_0", kind="Electrode"):
    """`rows` has each channel's RowIndex, Exponent, ADZero and ConversionFactor."""
    numbers = ["RowIndex", "Exponent", "ADZero", "ConversionFactor", "Tick"]
    columns = [(column, "i8") for column in numbers] + [("Unit", "S4")]
    with h5py.File(path, "a") as file:
        stream = file.create_group(f"Data/Recording_{name}")
        stream.attrs.update(DataSubType=np.bytes_(kind), Label=np.bytes_(f"{kind} Data"))
        stream["ChannelData"] = counts
        stream["InfoChannel"] = np.array([(*row, 100, b"V") for row in rows], columns)
        stream["ChannelDataTimeStamps"] = stamps or [[0, 0, counts.shape[1] - 1]]
    return path


def ncs(path, records, rate=RATE, inverted=False):
    """Each record is its time in µs, and its samples, in steps of 0.5 µV."""
    header = (
        f"######## Neuralynx Data File Header\r\n-SamplingFrequency {rate}\r\n"
        f"\t-ADBitVolts 5e-007\r\n-InputInverted {inverted}"
    )
    content = header.encode().ljust(16_384, b"\0")
    for microseconds, samples in records:
        content += struct.pack("<QIII", microseconds, 0, rate, len(samples))
        content += np.asarray(samples, "<i2").tobytes().ljust(1024, b"\x7f")
    path.write_bytes(content)
    return path


def abf(path, sweeps, starts):
    """Version 1.83. Each sweep is samples × channels in µV, and starts after so many samples."""
    channels = sweeps[0].shape[1]
    header = bytearray(13 * 512)
    for offset, layout, *values in [
        (0, "4sfhi", b"ABF ", 1.83, 5, sum(sweep.size for sweep in sweeps)),
        (16, "ii", len(sweeps), 20260302),
        (40, "i", 13),
        (92, "ii", 12, len(sweeps)),
        (120, "hf", channels, 1e6 / RATE / channels),
        (244, "f", 1.0),
        (252, "i", 1000),
        (378, "16h", *range(16)),
        (410, "16h", *range(channels), *[-1] * (16 - channels)),
        (602, "128s", b"mV      " * 16),
        *((offset, "16f", *[1.0] * 16) for offset in (730, 922, 1050)),
    ]:
        struct.pack_into(f"<{layout}", header, offset, *values)
    for number, (sweep, start) in enumerate(zip(sweeps, starts, strict=True)):
        struct.pack_into("<ii", header, 12 * 512 + 8 * number, start * channels, sweep.size)
    path.write_bytes(header + np.concatenate(sweeps).astype("<i2").tobytes())
    return path


def mat5(path, variables):
    """A dict is a struct, a list a cell array, and a tuple of dicts an array of structs."""

    def converted(value):
        if isinstance(value, dict):
            return {name: converted(field) for name, field in value.items()}
        if isinstance(value, tuple):
            rows = [tuple(converted(each).values()) for each in value]
            return np.array(rows, [(name, object) for name in value[0]])
        if isinstance(value, list):
            cells = np.empty(len(value), object)
            for number, element in enumerate(value):
                cells[number] = converted(element)
            return cells
        return value

    savemat(path, converted(variables))
    return path


def mat73(path, variables):
    """As `mat5`."""

    def references(group, name, values):
        store = group.file.require_group("#refs#")
        targets = [[put(store, str(len(store)), value).ref] for value in values]
        return group.create_dataset(name, data=targets, dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, content in value.items():
                put(item, field, content)
        elif isinstance(value, tuple):
            item, kind = group.create_group(name), "struct"
            for field in value[0]:
                references(item, field, [each[field] for each in value])
        elif isinstance(value, list):
            item, kind = references(group, name, value), "cell"
        elif isinstance(value, str):
            letters = np.array([[ord(letter)] for letter in value], "u2")
            item, kind = group.create_dataset(name, data=letters), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    return path
