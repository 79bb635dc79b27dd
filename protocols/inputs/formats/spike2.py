"""Spike2's export to MATLAB: a struct for each channel."""

from collections.abc import Mapping
from typing import Any

from protocols.inputs.formats.tree import is_array


def is_channel(struct: Mapping[str, Any]) -> bool:
    """Whether it is a channel of samples, `interval` seconds apart from `start` on."""
    return is_array(struct.get("values")) and is_array(struct.get("interval"))


def has_counts(struct: Mapping[str, Any]) -> bool:
    """Only integers need its `scale` and `offset`; real values have had them applied."""
    return is_channel(struct) and struct["values"].dtype.kind in "iu" and "scale" in struct


def has_cut_outs(struct: Mapping[str, Any]) -> bool:
    """A WaveMark channel has a code for each spike."""
    return is_channel(struct) and "codes" in struct
