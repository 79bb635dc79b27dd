"""What each result of detect means."""

from protocols.core import Column

COLUMNS = {
    "tpr": Column("Share of the bins with a spike that were detected.", "%"),
    "fpr": Column("Share of the bins with no spike that were detected.", "%"),
    "board_time": Column("How long the playback took, once the cell was ready.", "s"),
    "reference": Column("What tpr and fpr are scored against: truth, or template matching."),
    "channel": Column("The channel that was played."),
    "detections": Column("Bins outside the noise band."),
    "bins": Column("Bins in all."),
    "tp": Column("Bins that are TP."),
    "fp": Column("Bins that are FP."),
    "tn": Column("Bins that are TN."),
    "fn": Column("Bins that are FN."),
    "band": Column("The edge of the noise band, on the side of the spikes.", "%"),
    "lag": Column("The most that a bin's reading fell behind the recording's timeline.", "s"),
    "resets": Column("Times that the cell was reset, or rested."),
    "v_effective": Column("The peak voltage that best parts detected bins from the rest.", "V"),
    "compression": Column("Samples for each reading that the detection uses."),
    "energy": Column("V²/R × width of the playback and the resets, without the reads.", "J"),
    "power": Column("The energy over the recording's length.", "W"),
    "total_change": Column("log10 of final over initial resistance, had there been no reset."),
    "detections_early": Column("Detections in the early third."),
    "detections_middle": Column("Detections in the middle third."),
    "detections_late": Column("Detections in the late third."),
    "device": Column("As measured, or as given.", choices=("non-volatile", "volatile")),
    "polarity": Column("The side of the spikes that was played; both is rectified."),
    "gain": Column("Volts for each unit of the recording."),
    "offset": Column("Added after the gain.", "V"),
    "baseline": Column("Taken off the recording first, in its units."),
    "highpass": Column("Corner of the filter; 0 for none.", "Hz"),
    "noise": Column("Of the recording, in its units."),
    "v_threshold": Column("The cell's threshold.", "V"),
    "v_clip": Column("The signal was clipped here.", "V"),
    "still_sensing": Column(
        "False if a test spike no longer showed at the end: it may have missed many."
    ),
    "dead_band": Column("Weaker samples were not sent.", "V"),
    # The controls.
    "software_tpr": Column("Control: tpr of a threshold in software, on the same bins.", "%"),
    "software_fpr": Column("Control: its fpr.", "%"),
    "sent_tpr": Column("Control: tpr of calling each bin in which anything was sent a spike.", "%"),
    "sent_fpr": Column("Control: its fpr.", "%"),
    "sham_tpr": Column("Control: tpr of the sham pass, which is too weak to move the cell.", "%"),
    "sham_fpr": Column("Control: its fpr.", "%"),
    "share_sent": Column("Share of the samples that the host sent to the cell.", "%"),
    "reset_rate": Column("Resets or rests for each second of the recording.", "Hz"),
    # The energy in the cell, and not in the board.
    "energy_writes": Column("V²/R × width of the samples that were sent.", "J"),
    "energy_reads": Column(
        "The same of every read of the playback, at the bench's read time.", "J"
    ),
    "energy_resets": Column("The same of the reset pulses.", "J"),
    "energy_total": Column("Those three together.", "J"),
    "power_total": Column("That over the recording's length.", "W"),
    "change_early": Column("As total_change, by the end of the early third."),
    "change_middle": Column("As total_change, by the end of the middle third."),
}
