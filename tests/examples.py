"""A small run of each protocol: its port, its cells and its parameters."""

import numpy as np

from protocols.neural.synthetic import make_recording

TIOX, VOLATILE = "sim://tiox?seed=1", "sim://tiox-volatile?seed=1"
WOX = "sim://wox?seed=1"
EXAMPLES = {
    "read": (TIOX, "w1b1-4", {}),
    "pulse": (TIOX, "w1b1-2", {"amplitude": "-2 V", "count": 5}),
    "endurance": (TIOX, "w1b1-2", {"cycles": 20}),
    "form": ("sim://tiox-pristine?seed=1", "w1b1-4", {}),
    "classify": ("sim://tiox-crossbar?seed=1", "w1b1-4", {}),
    "volatility": (VOLATILE, "w1b1", {"v_step": 0.5, "retention": 5, "batch_size": 400}),
    "detect": (TIOX, "w1b1", {"recording": ...}),
    "sort": (TIOX, "w1b1-4", {"recording": ...}),
    "iv": (TIOX, "w1b1-2", {"v_positive": 2.6, "v_negative": -2.6, "cycles": 2}),
    "retention": (VOLATILE, "w1b1-3", {"rounds": 12, "spacing": "log"}),
    "switch-search": (TIOX, "w1b1-2", {"cycles": 3}),
    "converge": (TIOX, "w1b1-2", {}),
    "multistate": (TIOX, "w1b1", {"v_step": 0.1}),
    "constant-bias": (VOLATILE, "w1b1", {"amplitude": -1}),
    "bitline": ("sim://tiox-crossbar?seed=1", "w1-3b1-2", {"amplitude": 4.5}),
    "fit": (TIOX, "w1b1", {"count": 40}),
    "stdp": (WOX, "w1b1", {"count": 5}),
    "train": (WOX, "w1b1", {"amplitudes": [1.05, -1], "counts": [5, 2], "intervals": [0.005, 0.2]}),
    "decay": (WOX, "w1b1", {"reads": 40}),
    "ppf": (WOX, "w1b1", {}),
    "rate": (WOX, "w1b1", {}),
    "sliding-threshold": (WOX, "w1b1", {"primings": [50]}),
    "potentiation": (WOX, "w1b1", {}),
    "first-switch": ("sim://ag2s", "w1b1", {"amplitudes": [0.2, 0.22], "gaps": [0.001], "trials": 10, "count": 200}),
    "competition": ("sim://ag2s?device.shared=3", "w1b1-3", {}),
    "thresholds": (TIOX, "w1b1-4", {}),
}


def recording(folder, seconds=1.0, rate=12_200, scale=1.0, offset=0.0, **options):
    """The parameters that name a made-up recording and its truth."""
    signal, truth = make_recording(seconds, rate, **options)
    np.save(folder / "signal.npy", signal * scale + offset)
    lines = [f"{time},{unit}\n" for time, unit in zip(*truth, strict=True)]
    (folder / "truth.csv").write_text("time,unit\n" + "".join(lines))
    return {"recording": folder / "signal.npy", "rate": rate, "truth": folder / "truth.csv"}


def example(name, folder):
    port, cells, parameters = EXAMPLES[name]
    return port, cells, parameters | (recording(folder) if "recording" in parameters else {})
