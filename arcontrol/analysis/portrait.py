"""What a chip is, in a lab's words, from the results of its runs."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from arcontrol.storage.datafile import Run
from drivers.base.units import show
from protocols.core.protocol import Row
from protocols.core.statistics import finite, median

_WORKING = ("switching", "volatile")
_DESCRIBING = ("form", "classify", "thresholds", "volatility", "detect")
_SIDES = ("positive", "negative")
_WRITE = 1.2  # times the median threshold; it switches most cells, and breakdown starts at 1.6
_READ = 0.4  # of the lowest threshold
_USUAL_READ = 0.5  # V; more gains nothing
_MIDDLE = (5, 95)  # percentiles
_NAMED = 10  # damaged cells of a step


def portrait(runs: Sequence[Run]) -> dict[str, str]:
    """A sentence for each topic that the runs have something to say of; none unless a cell was classified."""
    chip = _Chip(runs)
    if not (chip.classified or chip.thresholds):
        return {}
    topics = {
        "Kind": chip.kind(),
        "Yield": chip.share(),
        "Forming": chip.forming(),
        "Polarity": chip.polarity(),
        "Thresholds": chip.threshold_spreads(),
        "Window": chip.window(),
        "Noise": chip.noise(),
        "Safe voltages": chip.safe_voltages(),
        "Spikes": chip.detection(),
        "Damage": chip.damage(),
    }
    return {topic: text for topic, text in topics.items() if text}


class _Chip:
    def __init__(self, runs: Sequence[Run]) -> None:
        self._rows = []
        for run in runs:
            rows = run.rows
            if run.protocol not in _DESCRIBING:  # a wafer's other rows would fill the memory
                rows = [row for row in rows if row.get("damaged")]
            self._rows.append((run, [row | {"die": run.die} for row in rows]))
        self.classified = self._latest("classify")
        self.thresholds = self._latest("thresholds")
        self._working = [row for row in self.classified if row["verdict"] in _WORKING]
        self._switching = [
            row for row in self.thresholds if row["behaviour"] in ("non-volatile", "volatile")
        ]

    def _latest(self, protocol: str, status: tuple[str, ...] = ("done",)) -> list[Row]:
        """Each cell's latest result."""
        rows = [
            row
            for run, own in self._rows
            if run.protocol == protocol
            for row in own
            if row["status"] in status
        ]
        return list({_place(row): row for row in rows}.values())

    def kind(self) -> str:
        kinds = Counter(row["behaviour"] for row in self._switching)
        if any(row["verdict"] == "volatile" for row in self._working) or not kinds:
            kinds = Counter(
                "volatile" if row["verdict"] == "volatile" else "switching" for row in self._working
            )
        if not kinds:
            return "No cell was seen to switch."
        text = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
        if len(kinds) == 1:
            text = f"The cells that work are {next(iter(kinds))}"
        settled = [row for row in self._latest("volatility") if row["behaviour"] == "volatile"]
        seconds = median(_column(settled, "settle_time"))
        if "volatile" in kinds and not math.isnan(seconds):
            text += f"; after a pulse they settle in {show(seconds, 's', 2)}"
        return f"{text}."

    def share(self) -> str:
        if not self.classified:
            return ""
        unformed = [
            row for row in self._latest("form") if row["outcome"] in ("not formed", "shorted")
        ]
        labels = {_place(row): row["outcome"] for row in unformed}
        labels |= {_place(row): row["verdict"] for row in self.classified}
        others = Counter(label for label in labels.values() if label not in _WORKING)
        text = f"{len(self._working):,} of {len(labels):,} tested cells work ({len(self._working) / len(labels):.0%})"
        if others:
            text += "; the rest: " + ", ".join(
                f"{count:,} {label}" for label, count in others.most_common()
            )
        return f"{text}."

    def forming(self) -> str:
        rows = self._latest("form")
        formed = [row for row in rows if row["outcome"] == "formed"]
        if formed:
            return (
                f"{len(formed):,} cells were formed, at {_spread(_column(formed, 'v_form'), 'V')}."
            )
        if any(row["outcome"] == "already formed" for row in rows):
            return "None was needed."
        return ""

    def polarity(self) -> str:
        sides = Counter(row["lowered_by"] for row in self._working if row.get("lowered_by"))
        if not sides:
            sides = Counter(
                s
                for row in self._switching
                for s in _SIDES
                if row.get(f"direction_{s}") == "lowers"
            )
        if not sides:
            return ""
        (side, count), *others = sides.most_common()
        text = f"{side.capitalize()} pulses lower the resistance"
        if others:
            text += f" of {count:,} cells, and {others[0][0]} ones that of {others[0][1]:,}"
        return f"{text}."

    def threshold_spreads(self) -> str:
        said = [_spread(volts, "V") for volts in self._thresholds().values()]
        if not said:
            return ""
        return f"{' and '.join(said)}, of {len(self._switching):,} cells."

    def _thresholds(self) -> dict[str, np.typing.NDArray[np.float64]]:
        found = {side: _column(self._switching, f"v_threshold_{side}") for side in _SIDES}
        return {side: volts for side, volts in found.items() if len(volts)}

    def window(self) -> str:
        if not self._working:
            return ""
        low, high, ratio = (
            median(_column(self._working, name)) for name in ("r_low", "r_high", "on_off_ratio")
        )
        return (
            f"From {show(low, 'Ω', 3)} to {show(high, 'Ω', 3)}, a median ratio of {ratio:.2g}, at the pulses that "
            "classified each cell. Stronger or longer ones may widen it."
        )

    def noise(self) -> str:
        noises = _column(self._switching, "noise")
        if not len(noises):
            noises = _column(self._working, "noise")
        return f"One read scatters by {_spread(noises, '%')}." if len(noises) else ""

    def safe_voltages(self) -> str:
        thresholds = self._thresholds()
        if not thresholds:
            return ""
        harmless = [row for row in self._switching if not row.get("damaged")]
        tried = _column(harmless, "v_highest")
        highest = (
            tried.max()
            if len(tried)
            else _WRITE * max(np.abs(volts).max() for volts in thresholds.values())
        )
        writes = [
            np.clip(_WRITE * median(volts), -highest, highest) for volts in thresholds.values()
        ]
        read = min(_READ * min(np.abs(volts).min() for volts in thresholds.values()), _USUAL_READ)
        return (
            f"Read at up to {show(read, 'V', 2)}. Write at {' and '.join(f'{volts:+.2f} V' for volts in writes)}, or "
            f"let each cell set its own with auto. Stay within ±{show(highest, 'V', 3)}: no more was tried on "
            "a working cell whose thresholds were measured."
        )

    def detection(self) -> str:
        rows = self._latest("detect", ("done", "skipped"))
        sensed = [row for row in rows if row.get("reference")]
        if not rows:
            return ""
        text = f"{len(sensed)} of {len(rows)} cells could sense"
        if sensed:
            true, false = (median(_column(sensed, name)) for name in ("tpr", "fpr"))
            text += f", with a median TPR of {true:.1%} and FPR of {false:.1%}, against {sensed[0]['reference']}"
        return f"{text}."

    def damage(self) -> str:
        by_step: dict[str, dict[str, None]] = {}
        watched = False
        for run, rows in self._rows:
            watched |= run.watched
            for row in rows:
                if row.get("damaged") is True or row.get("verdict") == "damaged":
                    name = f"{row['die']} w{row['word']}b{row['bit']}".strip()
                    by_step.setdefault(run.name, {})[name] = None
        if not by_step:
            return "No step destroyed a cell that it pulsed." if watched else ""
        said = []
        for step, cells in by_step.items():
            names = ", ".join(list(cells)[:_NAMED]) + (", …" if len(cells) > _NAMED else "")
            said.append(f"{step} destroyed {len(cells):,} ({names})")
        return f"{'; '.join(said)}."


def _place(row: Row) -> tuple[str, int, int]:
    return row["die"], row["word"], row["bit"]


def _column(rows: Sequence[Row], name: str) -> np.typing.NDArray[np.float64]:
    return finite([row.get(name) for row in rows])  # type: ignore[arg-type]


def _spread(values: np.typing.NDArray[np.float64], unit: str) -> str:
    """The median, and the range of nine cells in ten."""
    text = show(median(values), unit, 2 if unit == "%" else 3)
    if len(values) < 5:
        return text
    low, high = (
        show(value, unit, 2 if unit == "%" else 3) for value in np.percentile(values, _MIDDLE)
    )
    return f"{text} (nine in ten from {low} to {high})"
