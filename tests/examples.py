"""A small run of each protocol: its port, its cells and its parameters."""

import numpy as np

from protocols.neural.synthetic import make_recording

TIOX, VOLATILE = "sim://tiox?seed=1", "sim://tiox-volatile?seed=1"
EXAMPLES = {
    "read": (TIOX, "w1b1-4", {}),
    "pulse": (TIOX, "w1b1-2", {"amplitude": "-2 V", "count": 5}),
    "endurance": (TIOX, "w1b1-2", {"cycles": 20}),
    "form": ("sim://tiox-pristine?seed=1", "w1b1-4", {}),
    "classify": ("sim://tiox-crossbar?seed=1", "w1b1-4", {}),
    "volatility": (VOLATILE, "w1b1", {"v_step": 0.5, "retention": 5, "batch_size": 400}),
    "detect": (TIOX, "w1b1", {"recording": ...}),
    "sort": (TIOX, "w1b1-4", {"recording": ...}),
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
