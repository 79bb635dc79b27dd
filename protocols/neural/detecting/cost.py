"""What a playback takes of the board, whatever its method."""

from typing import TYPE_CHECKING

from protocols.core import Cost, Profile
from protocols.neural.waveform import WAVEFORM_READS

if TYPE_CHECKING:
    from protocols.neural.detect import Detect

_POINTS_PER_STEP = 2  # of a waveform: the step's start and its end
_POINTS_PER_SAMPLE = 2.1  # the same, with an allowance for the gaps and each waveform's ends
_ONE_SENT_IN = 10  # samples; a guess at what passes a dead band
_READS_PER_BIN = 2 + WAVEFORM_READS  # at its end, and those of a waveform that is not full


def playback_cost(profile: Profile, detect: "Detect", length: int, every_sample: bool) -> Cost:
    """Of so many samples. With a dead band it is an estimate, in which a tenth are sent."""
    sent = length
    if not every_sample:
        sent = length // _ONE_SENT_IN
    # Twice the whole bins is a bound, since each batch may end in a short one.
    bins = 2 * length // min(detect.bin_size, detect.batch_size) + 2
    readings = _READS_PER_BIN * bins
    if detect.width:
        readings += sent
    else:
        readings += WAVEFORM_READS * _POINTS_PER_STEP * sent // _waveform_points(profile)
    uploading = sent * _POINTS_PER_SAMPLE * profile.capabilities.timing.point_time
    busy = readings * profile.read_time + uploading
    duration = length / detect.sampling_rate
    return Cost(pulses=sent + bins, readings=readings, seconds=max(busy, duration))


def upload_time(profile: Profile) -> float:
    """Seconds for each sample of a full waveform: its own points, and its share of the reads."""
    sending = _POINTS_PER_STEP * profile.capabilities.timing.point_time
    reading = WAVEFORM_READS * _POINTS_PER_STEP * profile.read_time / _waveform_points(profile)
    return sending + reading


def _waveform_points(profile: Profile) -> int:
    """In a full one: those of its steps, and one at each end."""
    return _POINTS_PER_STEP * profile.capabilities.waveform_steps + 2
