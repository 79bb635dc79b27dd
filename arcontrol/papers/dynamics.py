"""The experiments on synapses and stochastic junctions."""

from arcontrol.papers.experiment import MA, Experiment, Files, Finding, median_of
from arcontrol.storage.table import Table
from drivers.base.units import show

# The sham is the same plan on fixed resistors, read with the noise of the preset wox.
_WOX_AND_SHAM = {"wox": "sim://wox?seed=1", "sham": "sim://resistors?noise.relative=0.003&seed=1"}
_SCALED = (
    "The emulator has the thesis's own model, so this tests the protocol and not the physics. "
    "The amplitude is scaled to the preset: {ours} V, where the thesis has {paper} V."
)


def _wox_and_sham(files: Files, step: str) -> tuple[Table, Table]:
    return files["wox"].table(step), files["sham"].table(step)


def _change(files: Files, step: str, what: str, paper: str, **condition: float) -> Finding:
    """The median ΔG/G under one condition, beside the sham's."""
    ours, sham = (table.where(None, **condition) for table in _wox_and_sham(files, step))
    control = f"{median_of(sham, 'change')} on resistors"
    return Finding(what, median_of(ours, "change"), paper, control)


def _fitted(files: Files, step: str, what: str, paper: str, column: str) -> Finding:
    """The median of a fitted value, beside the sham's, in which there should be nothing to fit."""
    ours, sham = _wox_and_sham(files, step)
    return Finding(what, median_of(ours, column), paper, f"{median_of(sham, column)} on resistors")


def _decay(files: Files) -> list[Finding]:
    return [
        _change(files, "decay", "ΔG/G just after the train", "a rise"),
        _fitted(files, "decay", "Quick time constant (calibrated)", "52.5 ms", "tau_short"),
        _fitted(files, "decay", "Slow time constant (calibrated)", "92.5 s", "tau_long"),
    ]


def _paired_pulses(files: Files) -> list[Finding]:
    ours, sham = _wox_and_sham(files, "ppf")
    at_once = []
    later = []
    for interval, paper in (0.003, "the largest gain"), (0.2, "a smaller gain"):
        what = f"ΔG/G of two pulses {show(interval, 's')} apart"
        at_once.append(_change(files, "ppf", what, paper, interval=interval))
        left = median_of(ours.where(interval=interval), "change_later")
        left_in_sham = median_of(sham.where(interval=interval), "change_later")
        later.append(Finding(f"{what}, 5 s later", left, paper, f"{left_in_sham} on resistors"))
    return at_once + later


def _rate(files: Files) -> list[Finding]:
    return [
        _change(files, "rate", "ΔG/G of ten pulses at 1 Hz", "the least gain", frequency=1),
        _change(files, "rate", "The same at 20 Hz", "more", frequency=20),
        _change(files, "rate", "The same at 200 Hz", "the most", frequency=200),
    ]


def _sliding_threshold(files: Files) -> list[Finding]:
    step = "sliding-threshold"
    findings = [
        _change(files, step, "ΔG/G of a 10 Hz train after one at 200 Hz", "a fall", turn=2),
        _change(files, step, "The same train after one at 1 Hz", "a rise", turn=4),
    ]
    for priming, paper in (20, "the lowest"), (50, "higher"), (100, "the highest"):
        crossing = median_of(files["wox"].table(step).where(priming=priming), "crossing")
        findings.append(Finding(f"Threshold after priming at {priming} Hz", crossing, paper))
    return findings


def _stdp(files: Files) -> list[Finding]:
    return [
        _change(files, "stdp", "ΔG/G with pre 5 ms before post", "a rise", interval=0.005),
        _change(files, "stdp", "With pre 90 ms before post", "a smaller rise", interval=0.09),
        _change(files, "stdp", "With post 5 ms before pre", "a fall", interval=-0.005),
        _change(files, "stdp", "With post 90 ms before pre", "a smaller fall", interval=-0.09),
    ]


def _first_switch(files: Files) -> list[Finding]:
    table = files["ag2s"].table("first-switch")
    far_apart = median_of(files["ag2s"].table("far-apart"), "switched")
    findings = []
    for gap, paper in (1e-3, "nearly 100 %"), (2.5e-3, "50 %"):
        findings.append(
            Finding(
                f"Switched within 1000 pulses of 0.12 V, gaps of {show(gap, 's')} (calibrated)",
                median_of(table.where(amplitude=0.12, gap=gap), "switched"),
                paper,
                f"{far_apart} with gaps of 200 ms",
            )
        )
    for volts, paper in (0.12, "the most"), (0.15, "fewer"), (0.18, "a few"):
        pulses = median_of(table.where(amplitude=volts, gap=1e-3), "median")
        findings.append(Finding(f"Median pulses to switch at {volts} V", pulses, paper))
    return findings


def _competition(files: Files) -> list[Finding]:
    findings = []
    for distance, who, paper in (1, "neighbour", "to near zero"), (2, "far junction", "no change"):
        shared = files["shared"].table("competition").where(distance=distance)
        separate = files["separate"].table("competition").where(distance=distance)
        findings.append(
            Finding(
                f"ΔG/G of the {who} when one is set (calibrated)",
                median_of(shared, "change"),
                paper,
                f"{median_of(separate, 'change')} if each has its own silver; "
                f"{median_of(shared, 'change_sham')} with no pulse",
            )
        )
    return findings


EXPERIMENTS = [
    Experiment(
        name="decay",
        title="A WOx synapse forgets on two time scales",
        source=f"{MA}, figure 3.1",
        ports=_WOX_AND_SHAM,
        findings=_decay,
        remark="The preset was fitted to these two times, so they are no prediction. "
        "The pulses are of 1.07 V, where the thesis has 1.2 V.",
        drawn=["decay"],
    ),
    Experiment(
        name="paired-pulses",
        title="Paired-pulse facilitation",
        source=f"{MA}, figures 3.3 and 3.8",
        ports=_WOX_AND_SHAM,
        findings=_paired_pulses,
        remark=_SCALED.format(ours=1.15, paper=1.4)
        + " We read after the pair, where figure 3.3 compares the currents of its two pulses.",
        drawn=["ppf"],
    ),
    Experiment(
        name="rate",
        title="Faster pulses do more",
        source=f"{MA}, figure 3.4",
        ports=_WOX_AND_SHAM,
        findings=_rate,
        remark=_SCALED.format(ours=1.06, paper=1.25),
        drawn=["rate"],
    ),
    Experiment(
        name="sliding-threshold",
        title="The threshold between depression and potentiation slides",
        source=f"{MA}, figures 3.6 and 3.7",
        ports=_WOX_AND_SHAM,
        findings=_sliding_threshold,
        remark=_SCALED.format(ours=1.07, paper="1 and 1.2"),
        drawn=["sliding-threshold"],
    ),
    Experiment(
        name="stdp",
        title="Spike-timing-dependent plasticity from pulses that never overlap",
        source=f"{MA}, figure 3.10",
        ports=_WOX_AND_SHAM,
        findings=_stdp,
        remark=_SCALED.format(ours=1.12, paper=1.1)
        + " We wait 300 s after the priming, whose decay would otherwise count as depression.",
        drawn=["stdp"],
    ),
    Experiment(
        name="first-switch",
        title="An Ag2S junction switches sooner if its pulses come close together",
        source=f"{MA}, figures 5.10 and 5.11",
        ports={"ag2s": "sim://ag2s?seed=1"},
        findings=_first_switch,
        remark="The preset's λ1 and λ2 were fitted to the two shares, which are no prediction. "
        "The printed ones give 99.8 % at 2.5 ms. Ours are of one cell and 100 trials, so a share "
        "near a half is good to ±10 %. At 0.18 V we need more than the thesis's few pulses.",
        drawn=["first-switch"],
    ),
    Experiment(
        name="competition",
        title="Junctions compete for their silver",
        source=f"{MA}, figure 6.7",
        ports={"shared": "sim://ag2s?device.shared=3&seed=1", "separate": "sim://ag2s?seed=1"},
        findings=_competition,
        remark="The preset was set to this figure, so it is no prediction. "
        "In the thesis's electron micrographs (figure 6.8) the far junction is emptied too.",
        drawn=["competition"],
    ),
]
