"""How a protocol is offered to an operator: its title, its group, and the words on its form."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# The groups, in the order in which a chip meets them.
BASICS = "Read and pulse"
NEW_CHIP = "A new chip"
SWITCHING = "Switching and lifetime"
PROGRAMMING = "Programming"
DYNAMICS = "Timing and plasticity"
RECORDINGS = "Neural recordings"
COMPUTING = "Computing on the array"
OTHER = "Other"
GROUPS = (NEW_CHIP, BASICS, SWITCHING, PROGRAMMING, DYNAMICS, RECORDINGS, COMPUTING, OTHER)

# Parameters are named alike in all protocols. Those whose name is no plain word have a label here.
_LABELS = {
    "amplitude": "Voltage",
    "amplitudes": "Voltages",
    "astray": "Reverse if astray by",
    "average": "Samples in a reading",
    "bin_size": "Samples in a bin",
    "breaker": "Stop if cells die",
    "channel_count": "Channels in the file",
    "compared": "Readings compared",
    "count": "Pulses",
    "counts": "Pulses",
    "cutoff_negative": "Negative cut-off",
    "cutoff_positive": "Positive cut-off",
    "gap": "Gap between pulses",
    "growth": "Rise of each train",
    "halt": "Turn back at a cut-off",
    "highpass": "High-pass filter",
    "min_change": "Least change",
    "min_window": "Least on/off ratio",
    "r_crosstalk": "Cross-talk above",
    "r_high": "Resistance of weight 0",
    "r_low": "Resistance of weight 1",
    "r_open": "Open above",
    "r_short": "Shorted below",
    "r_target": "Target resistance",
    "rate": "Sampling rate",
    "read_cycles": "Samples in a reading",
    "sigmas": "Noise band (σ)",
    "t_limit": "Settled below |t|",
    "truth": "True spike times",
    "v_max": "Highest voltage",
    "v_negative": "Negative voltage",
    "v_offsets": "Voltage across the cells",
    "v_positive": "Positive voltage",
    "v_prime": "Priming voltage",
    "v_read": "Read voltage",
    "v_reset": "Reset voltage",
    "v_restore": "Restoring voltage",
    "v_set": "Set voltage",
    "v_span": "Voltage span",
    "v_start": "First voltage",
    "v_step": "Voltage step",
    "v_threshold": "Threshold",
    "width": "Pulse width",
    "width_max": "Longest pulse",
    "width_negative": "Negative pulse width",
    "widths": "Pulse widths",
}


@dataclass(frozen=True)
class Listing:
    """A protocol that declares none is listed under its name, with every field in view."""

    title: str = ""
    group: str = OTHER
    main: tuple[str, ...] = ()  # the parameters that its form shows; the rest are folded away
    labels: Mapping[str, str] = field(default_factory=dict)  # where the usual one would mislead
    example: str = "tiox"  # the emulator's preset on which its pulses are previewed

    def label(self, parameter: str) -> str:
        """The words beside its field."""
        spelt_out = parameter.replace("_", " ").capitalize()
        return self.labels.get(parameter) or _LABELS.get(parameter, spelt_out)
