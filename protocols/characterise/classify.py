import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import ClassVar

import numpy as np

from protocols.characterise.verdicts import VERDICTS, Rules, Verdict, Volleys
from protocols.core import (
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    Fraction,
    Number,
    Ohms,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Series,
    Task,
    Train,
    Volts,
    Width,
    level,
    median_text,
    param,
    show,
    t_test,
)
from protocols.probing import search
from protocols.probing.neighbours import Neighbours
from protocols.probing.piloted import Piloted
from protocols.probing.probe import R_OPEN, R_SHORT, Probe, Trains, reading_gently
from protocols.probing.search import HIGHEST, Ladder, Search, Voltages

VOLLEYS, RECOVERED = range(
    2
)  # the stages beside the search's; RECOVERED is one reading of a volatile cell
_PUBLISHED_CROSSTALK = 1e6  # Ω
_CROSSTALK = 5e6  # Ω; Gupta found readings above it to suffer from the neighbours (section 3.7.1.2)
_MOST_TESTS = 5  # for the cost: volleys that one cell is given before they show that it switches
_GROWTH = 0.065
_TRAIN = 4  # pulses; the volleys have the last word, so the trains can be short


class Classify(Piloted):
    """Tell the cells that switch from those that do not, with volleys of alternating polarity.

    With no amplitude, each cell rises from below until it switches, and no further than its neighbours needed.
    With one, it is the method of Gupta (2018), section 3.7.1, as are the p-value, the cross-talk filter and the
    rank. The verdict rests on the size of the change against the noise, and on whether every volley repeats it.
    """

    name = "classify"
    amplitude: Amplitude | None = param(
        None, "Of every pulse; by default each cell's own. Published: 4.5 V.", gt=0
    )
    v_max: Amplitude | None = param(
        None, "With no amplitude: the highest magnitude; by default 4.5 V.", gt=0
    )
    width: Width = param(100e-6, "Length of each pulse.")
    cycles: int = param(2, "Pairs of volleys, the positive one first.", ge=2, le=1000)
    writes: int = param(10, "Pulses that open a volley.", ge=0, le=1000)
    assessments: int = param(
        5, "Pulses that close a volley, whose readings are tested.", ge=2, le=1000
    )
    v_read: Volts | None = param(
        None, "Read voltage; by default the bench's, and at most 0.2 V with no amplitude."
    )
    r_crosstalk: Ohms | None = param(
        None,
        "A cell whose low state is above this is dropped; by default 1 MΩ, or 5 MΩ with no amplitude.",
        gt=0,
    )
    r_short: Ohms = param(R_SHORT, "A cell that reads below this is shorted.", ge=0)
    min_window: Number = param(
        1.3, "Least ratio between neighbouring volleys of a switching cell.", gt=1
    )
    significance: Fraction = param(
        0.05, "Chance of any dead cell of the run being called weak.", gt=0, lt=1
    )
    analysis_only = ("r_crosstalk", "r_short", "min_window", "significance")
    columns: ClassVar = {
        "verdict": Column(
            "switching or volatile, or why not.", choices=VERDICTS, good=("switching", "volatile")
        ),
        "p_value": Column(
            "Of the published t-test. It is nominal, since readings are not independent."
        ),
        "rank": Column("By p-value, among the cells that pass the cross-talk filter."),
        "dropped": Column("True if the cross-talk filter drops the cell."),
        "r_low": Column("Mean reading of the lower state.", "Ω"),
        "r_high": Column("Mean reading of the higher state.", "Ω"),
        "on_off_ratio": Column("r_high over r_low."),
        "reason": Column("The verdict in words."),
        "amplitude": Column(
            "The larger magnitude of its last volleys, or what moved a volatile cell.", "V"
        ),
        "v_positive": Column("Of its last positive volley.", "V"),
        "v_negative": Column("Of its last negative volley.", "V"),
        "lowered_by": Column(
            "The polarity that lowers its resistance.", choices=("positive", "negative")
        ),
        "contrast": Column("The least change between two volleys, over the cell's noise."),
        "noise": Column("Of one read, in the volleys.", "%"),
    }

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        return self.amplitude is None and super().wants_pilots(cells)

    def trains(self) -> Trains:
        return Trains(
            self.width, _TRAIN, r_short=self.r_short, r_open=max(R_OPEN, self._rules.r_crosstalk)
        )

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        if self.amplitude is None:
            with reading_gently(board, self.v_read):
                self._rise_until_it_switches(board, task.cells[0], neighbours)
            return
        with nullcontext() if self.v_read is None else board.reading_at(self.v_read):
            board.read(task.cells[0])
            self._volleys(board, task.cells[0], {1: self.amplitude, -1: self.amplitude})

    def _volleys(self, board: Board, cell: Cell, volts: Voltages) -> Floats:
        count = self.writes + self.assessments
        return board.cycle(
            cell,
            Train(volts[1], self.width, count),
            Train(-volts[-1], self.width, count),
            self.cycles,
        )

    def _rise_until_it_switches(self, board: Board, cell: Cell, neighbours: Neighbours) -> None:
        board.mark(search.STAGE)
        probe = Probe(board, cell, self.trains())
        if (
            probe.open and not neighbours.known
        ):  # it may be unformed, and forming needs a series resistor
            return
        start = math.exp(probe.level)
        tests = 0

        def switches(volts: Voltages) -> bool:
            nonlocal tests
            tests += 1
            board.mark(VOLLEYS, tests)
            volleys = self._split(self._volleys(board, cell, volts))
            board.mark(search.STAGE)
            return self._rules.judge(start, volleys).label == "switching"

        rising = Search(probe, self._ladder(neighbours, self.top(board)), switches)
        finding = rising.run()
        neighbours.add(finding)
        if finding.behaviour == "volatile":
            board.mark(RECOVERED)
            board.read(cell)
        elif finding.behaviour in (
            "no response",
            "one-way",
        ):  # volleys tell a slow or a weak cell from a stuck one
            switches(rising.volts)

    def _ladder(self, neighbours: Neighbours, top: float) -> Ladder:
        ladder = neighbours.ladder(top, _GROWTH, math.log(self.min_window))
        return replace(ladder, projected=max(self.writes + 1 - _TRAIN, 0))

    def analyse(self, readings: Readings) -> Row:
        if self.amplitude is not None:
            return self._from_volleys(readings.resistance[0], Readings(readings.records[1:]))
        start = level(readings.resistance[:5])
        if len(readings.where(stage=RECOVERED)):
            return self._volatile(start, readings)
        volleys = readings.where(stage=VOLLEYS)
        ended_dead = self._rules.dead(start, readings.resistance[-1])
        if len(volleys) and not (ended_dead and readings.records["stage"][-1] == search.STAGE):
            return self._from_volleys(start, volleys.where(index=volleys.index[-1]))
        verdict = ended_dead or Verdict("unreadable", "it gave no valid reading")
        return self._row(verdict, readings.resistance[-1], readings.resistance[-1])

    def _from_volleys(self, start: float, readings: Readings) -> Row:
        volleys = self._split(readings.resistance)
        verdict = self._rules.judge(start, volleys)
        after_positive, after_negative = volleys.states()
        row = self._row(verdict, *sorted((after_positive, after_negative)))
        if verdict.label in ("switching", "weak"):
            row["lowered_by"] = "positive" if after_positive < after_negative else "negative"
        return row | {
            "p_value": t_test(volleys.assessments[0::2], volleys.assessments[1::2]),
            "amplitude": np.abs(readings.amplitude).max(),
            "v_positive": readings.amplitude.max(),
            "v_negative": readings.amplitude.min(),
            "contrast": volleys.contrast,
            "noise": volleys.read_noise,
        }

    def _volatile(self, start: float, readings: Readings) -> Row:
        pulsed = Readings(readings.records[readings.width > 0])
        volts, pushed = pulsed.amplitude[-1], pulsed.resistance[-1]
        verdict = Verdict(
            "volatile", f"{show(volts, 'V', 3)} moves it, and each time it comes back by itself"
        )
        row = self._row(verdict, *sorted((start, pushed)))
        row["amplitude"] = abs(volts)
        row["v_positive" if volts > 0 else "v_negative"] = volts
        if pushed < start:
            row["lowered_by"] = "positive" if volts > 0 else "negative"
        return row

    def _row(self, verdict: Verdict, low: float, high: float) -> Row:
        return {
            "verdict": verdict.label,
            "dropped": not low <= self._rules.r_crosstalk,
            "r_low": low,
            "r_high": high,
            "on_off_ratio": high / low if 0 < low < math.inf else None,
            "reason": verdict.reason,
        }

    def _split(self, ohms: Floats) -> Volleys:
        return Volleys(np.reshape(ohms, (2 * self.cycles, -1))[:, self.writes :])

    @property
    def _rules(self) -> Rules:
        usual = _CROSSTALK if self.amplitude is None else _PUBLISHED_CROSSTALK
        return Rules(self.r_crosstalk or usual, self.r_short, self.min_window)

    def conclude(self, rows: list[Row]) -> list[Row]:
        from scipy.special import ndtri

        tested = [row for row in rows if row["status"] == "done"]
        for (
            row
        ) in tested:  # Bonferroni's correction: the more dead cells, the further the luckiest gets
            contrast = row.get("contrast") or math.inf
            if row["verdict"] == "weak" and contrast < -ndtri(self.significance / len(tested) / 2):
                row["verdict"] = "stuck"
                row["reason"] = (
                    f"{contrast:.1f} times its noise could be chance among {len(tested)} cells"
                )
        for rank, row in enumerate(
            sorted((row for row in tested if not row["dropped"]), key=_p), 1
        ):
            row["rank"] = rank
        return rows

    def figure(self, outcome: Outcome) -> Figure:
        kept = [
            _p(row)
            for row in outcome.rows
            if row.get("dropped") is False and row.get("p_value") is not None
        ]
        tenths = np.clip(np.ceil(np.multiply(kept, 10)) - 1, 0, 9).astype(
            int
        )  # [0, 0.1], (0.1, 0.2], ...
        bars = Series(np.arange(10) / 10 + 0.05, np.bincount(tenths, minlength=10), style="bars")
        ranked = Panel(
            Axis("p-value (nominal)"),
            Axis("Cells"),
            [bars],
            "Cells that pass the cross-talk filter",
        )
        return [ranked, super().figure(outcome)[0]]

    def summarise(self, rows: Sequence[Row]) -> str:
        good = [row for row in rows if row.get("verdict") in self.columns["verdict"].good]
        medians = median_text(good, {"amplitude": "V", "on_off_ratio": ""})
        return "; ".join(filter(None, [self.count_labels(rows), medians]))

    def what_to_change(self) -> str:
        if self.amplitude is None:
            return "lower headroom or v_max, or shorten width"
        return f"lower amplitude from {show(self.amplitude, 'V')}, or leave it out so that each cell finds its own"

    def peak_voltage(self) -> float:
        return self.amplitude or self.v_max or HIGHEST

    def cost(self, profile: Profile) -> Cost:
        pulses = 2 * self.cycles * (self.writes + self.assessments)
        volleys = Cost(
            pulses, pulses + 1, (pulses + 2) * (profile.read_time + self.width + 0.15e-3)
        )
        if self.amplitude is not None:
            return volleys
        ladder = self._ladder(Neighbours(), self.peak_voltage())
        return ladder.cost(profile, self.trains()).plus(volleys, _MOST_TESTS)


def _p(row: Row) -> float:
    return 1.0 if row.get("p_value") is None else float(row["p_value"])
