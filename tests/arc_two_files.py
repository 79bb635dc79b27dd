"""Files in the format of arc2control, made with h5py."""

import h5py
import numpy as np

NAN = float("nan")
HISTORY = [(name, "<f4") for name in ("current", "voltage", "pulse_width", "read_voltage")]
HISTORY.append(("op_type", "<u4"))
SPARE_ROWS = 7  # of zeros, after those that count


class Store:
    """Each method does to the file what that action of the operator's would."""

    def __init__(self, path, words=32, bits=32):
        self.path = path
        self.file = h5py.File(path, "w")
        self.file.attrs.update(H5DS_VERSION_MAJOR=0, H5DS_VERSION_MINOR=2, TITLE="chip 9")
        self.file.attrs.update(words=bits, bits=words)  # swapped, as its window does
        self.file.create_group("crosspoints")
        for name in "voltage", "current":
            self.file[f"crossbar/{name}"] = np.zeros((bits, words), "<f4")
        self.histories = {}
        self.clock = 1_600_000_000 * 10**9

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for cell, rows in self.histories.items():
            padded = np.array(rows + [(0, 0, 0, 0, 0)] * SPARE_ROWS, HISTORY)
            table = self.file.create_dataset(f"crosspoints/{cell}/timeseries", data=padded)
            table.attrs["NROWS"] = len(rows)
        self.file.close()

    def log(self, cell, *rows):
        self.histories.setdefault(cell, []).extend(rows)

    def read(self, cell, ohms, volts=0.2):
        self.log(cell, (-volts / ohms, volts, 0, volts, 1))

    def pulse(self, cell, volts, ohms=None):
        if ohms is None:
            self.log(cell, (NAN, volts, 1e-4, NAN, 2))
        else:
            self.log(cell, (-0.2 / ohms, volts, 1e-4, 0.2, 3))

    def table(self, cell, tag, columns, **settings):
        self.clock += 10**9
        fields = [(name, "<u8" if name.startswith("tstamp") else "<f4") for name in columns]
        rows = np.rec.fromarrays(np.broadcast_arrays(*columns.values()), fields)
        name = f"crosspoints/{cell}/experiments/{tag}_{self.clock}"
        table = self.file.create_dataset(name, data=rows)
        table.attrs.update({"NROWS": 0, "TSTAMP": self.clock} | settings)
        return table

    def loop(self, cell, volts, ohms, v_read=None, logged=True):
        reads = np.broadcast_to(volts if v_read is None else v_read, len(volts))
        currents = reads / np.asarray(ohms)
        if logged:
            rows = zip(currents, volts, reads, strict=True)
            self.log(cell, *[(current, step, 2e-3, at, 3) for current, step, at in rows])
        columns = {"voltage": volts, "current": currents, "read_voltage": reads}
        return self.table(cell, "CT", columns, pw=2e-3)

    def form(self, cell, ohms, **settings):
        volts = np.arange(1, len(ohms) + 1)
        for step, after in zip(volts, ohms, strict=True):
            self.pulse(cell, step, after)
        columns = {"voltage": volts, "current": 0.2 / np.array(ohms), "read_voltage": 0.2}
        return self.table(cell, "AF", columns | {"pulse_width": 1e-4}, **settings)

    def retention(self, cell, ohms, logged=slice(1, None), every=1.5):
        for each in ohms[logged]:
            self.read(cell, each)
        stamps = 1_600_000_000_750_000 + np.arange(len(ohms)) * round(every * 1e6)
        columns = {"read_voltage": 0.2, "current": -0.2 / np.array(ohms)}
        columns |= {"tstamp_s": stamps // 10**6, "tstamp_us": stamps % 10**6}
        return self.table(cell, "RET", columns)


def switching_loop():
    """Volts and ohms of a cell that sets at their +0.8 V, and resets at their -0.6 V."""
    half = np.r_[1:21, 19:0:-1] / 20
    volts = np.r_[half, -half]
    ohms = np.full(len(volts), 60e3)
    ohms[15 : len(half) + 11] = 4e3
    return volts, ohms
