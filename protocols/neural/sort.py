from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from protocols.core import (
    CHANGE,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    InputError,
    Limits,
    Number,
    Outcome,
    Panel,
    Picture,
    Profile,
    Readings,
    Row,
    Series,
    Task,
    Volts,
    log_level,
    logarithm,
    median_text,
    param,
    ratio,
)
from protocols.neural import triplets
from protocols.neural.bins import Integers
from protocols.neural.sensing import Sensing
from protocols.neural.sensor import HIGHEST, LONGEST_STEP, Sensor, play, steps_of
from protocols.neural.signal import Signal
from protocols.neural.software import cluster, confusion, sort_in_software, waveforms
from protocols.probing.neighbours import Neighbours
from protocols.probing.probe import reading_gently

BEFORE, PLAYING, AFTER, RESET = range(4)
_AHEAD, _BEHIND = 0.8e-3, 1.6e-3  # s of a spike around its peak
_MATCH = 0.6e-3  # s within which a peak is a known spike
_RESTED = 0.25  # of its window, to which a volatile cell is rested
_FLOOR = 0.02  # the square root evens the clusters' scatter out; this keeps it from swelling the read noise
# What each cell is played, for one to four cells: a polarity (0 is rectified), and a side of the peak (0 is both).
_PARTS = [
    [(0, 0)],
    [(1, 0), (-1, 0)],
    [(1, 0), (-1, -1), (-1, 1)],
    [(1, -1), (1, 1), (-1, -1), (-1, 1)],
]


class Sort(Sensing):
    """Tell the spikes of a recording apart by unit, from what each does to the cells.

    auto plays each spike to the first four working cells, split by polarity and by the side of its peak,
    and clusters their changes with no labels. averaged and random are the triplet experiments of Gupta
    (2018), chapter 6, on the first cell. The first row is the summary; a row for each spike follows.
    """

    name = "sort"
    units: int = param(3, "Number of units to tell apart.", ge=1, le=12)
    method: Literal["auto", "averaged", "random"] = param(
        "auto", "Ours, or a published experiment."
    )
    triplets: int = param(
        10, "averaged and random: groups of one spike from each unit.", ge=1, le=10_000
    )
    gain: Number = param(-1.3, "averaged and random: volts for each unit of the recording.")
    offset: Volts = param(-0.63, "averaged and random: added after the gain.")
    v_reset: Volts = param(2.0, "averaged and random: the pulse of 100 µs after each triplet.")
    columns: ClassVar = {
        "accuracy": Column(
            "Summary: share of the known spikes that were found and sorted right.", "%"
        ),
        "software_accuracy": Column("Summary: the same for PCA and k-means on the waveforms.", "%"),
        "spikes": Column("Summary: spikes played."),
        "cells_used": Column("Summary: cells that they were played to."),
        "time": Column("Of the spike's peak.", "s"),
        "unit": Column("Its cluster, counted from 1."),
        "true_unit": Column("Its unit in the truth."),
        "r_initial": Column("The first cell's resistance before it.", "Ω"),
        "change": Column("That cell's ΔR/R.", "%"),
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        if len(self.channels) > 1:
            raise InputError(
                f"{self.recording} has {len(self.channels)} channels; set channel to one of them"
            )
        if len(self._peaks) < self.units:
            raise InputError(
                f"{self.recording} has {len(self._peaks)} spikes above its noise, too few to sort"
            )
        limits.check_width(max(LONGEST_STEP, 1 / self.sampling_rate), "one step")
        if self.method != "auto":
            limits.check_voltage(self.peak_voltage(), "gain × sample + offset, or v_reset,")

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        return self.method == "auto" and super().wants_pilots(cells)

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        if self.method == "auto":
            self._keep_spikes(board, self._peaks, everything=True)
            with reading_gently(board, self.v_read):
                sensors = self.working_sensors(board, task.cells, len(_PARTS), neighbours)
                board.keep(
                    cells=[sensor.cell for sensor in sensors],
                    ends=[sensor.end for sensor in sensors],
                )
                self._play_parts(board, sensors)
        else:
            self._keep_spikes(board, self._triplets[0], everything=False)
            board.keep(cells=task.cells[:1])
            triplets.play_triplets(
                board,
                task.cells[0],
                self._triplets[1],
                self.units,
                1 / self.sampling_rate,
                self.v_reset,
            )

    def _keep_spikes(self, board: Board, at: Integers, everything: bool) -> None:
        times = at / self.sampling_rate
        board.keep(times=times, software=sort_in_software(waveforms(self._signal, at), self.units))
        if (truth := self.known_spikes) and truth.units is not None:
            nearest = np.searchsorted((truth.times[1:] + truth.times[:-1]) / 2, times)
            true = np.where(
                np.abs(truth.times[nearest] - times) <= _MATCH, truth.units[nearest], ""
            )
            board.keep(true=true, known=len(truth.times) if everything else len(at))

    def _play_parts(self, board: Board, sensors: Sequence[Sensor]) -> None:
        signal, rate = self._signal, self.sampling_rate
        ahead, behind = round(_AHEAD * rate), round(_BEHIND * rate)
        sides = np.where(np.arange(ahead + behind) <= ahead, -1, 1)
        tall = float(np.percentile(np.abs(waveforms(signal, self._peaks[:1000])).max(1), 90))
        low = min(1.5 * signal.noise, tall / 2)
        for number, peak in enumerate(self._peaks.tolist()):
            spike = signal.around(peak, ahead, behind)
            for sensor, (polarity, side) in zip(sensors, _PARTS[len(sensors) - 1], strict=True):
                # The noise lands on the threshold, and a tall spike two thirds of the way to the ceiling.
                height = (
                    ((spike * polarity if polarity else np.abs(spike)) - low)
                    / (tall - low)
                    * (sides != -side)
                )
                volts = sensor.threshold + (sensor.ceiling - sensor.threshold) * np.minimum(
                    height / 1.5, 1
                )
                board.mark(BEFORE, number)
                log_level(board, sensor.cell, 2)
                board.mark(PLAYING, number)
                play(
                    board,
                    sensor.cell,
                    steps_of(sensor.sign * volts * (height > 0), 1 / rate, sensor.threshold),
                )
                board.mark(AFTER, number)
                if sensor.used(log_level(board, sensor.cell, 2)) > 0.4:
                    board.mark(RESET, number)
                    sensor.reset(rest_until=_RESTED)

    def _responses(self, readings: Readings) -> tuple[Floats, Floats, Floats]:
        """The first cell's starting resistance and ΔR/R, and each spike's features."""
        if self.method != "auto":
            ohms, changes = triplets.responses(readings)
            return ohms, changes, np.nan_to_num(changes)[:, None]
        count = len(readings.notes["cells"])
        before, after = (
            logarithm(readings.where(stage=stage).resistance) for stage in (BEFORE, AFTER)
        )
        whole = len(after) // (2 * count)
        before, after = (
            logs[: 2 * count * whole].reshape(whole, count, 2).mean(2) for logs in (before, after)
        )
        # A pulse takes a cell a share of the way that it has left, so that share does not depend on its start.
        left = np.clip(
            (readings.notes["ends"] - after) / (readings.notes["ends"] - before), 0.02, 1
        )
        return (
            np.exp(before[:, 0]),
            np.expm1(after - before)[:, 0],
            np.sqrt(np.nan_to_num(-np.log(left)) + _FLOOR),
        )

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        notes, (ohms, changes, features) = readings.notes, self._responses(readings)
        found, cell = cluster(features, self.units), Cell(*notes["cells"][0].tolist())._asdict()
        summary: Row = {**cell, "spikes": len(found), "cells_used": len(notes["cells"])}
        if "true" in notes:
            for name, labels in ("accuracy", found), ("software_accuracy", notes["software"]):
                summary[name] = ratio(_confusion(labels, notes["true"])[1], notes["known"])
        columns = notes["times"], found + 1, notes.get("true", [None] * len(found)), ohms, changes
        names = "time", "unit", "true_unit", "r_initial", "change"
        return [
            summary,
            *(cell | dict(zip(names, spike, strict=True)) for spike in zip(*columns, strict=True)),
        ]

    def spikes(self, task: Task, readings: Readings) -> list[Row]:
        return [
            {"time": row["time"], "unit": row["unit"]}
            for row in self.analyse_task(task, readings)[1:]
        ]

    def figure(self, outcome: Outcome) -> Figure:
        if not outcome.parts or "cells" not in (part := outcome.parts[-1]).notes:
            return []
        ohms, changes, features = self._responses(part)
        found = cluster(features, self.units)

        def by_unit(x: Floats, y: Floats) -> list[Series]:
            return [
                Series(x[found == n], y[found == n], f"unit {n + 1}", "points")
                for n in np.unique(found)
            ]

        figure: list[Panel | Picture] = [
            Panel(Axis("Starting resistance", "Ω", log=True), CHANGE, by_unit(ohms, 100 * changes))
        ]
        if features.shape[1] > 1 and len(features) > 2:
            centred = features - features.mean(0)
            x, y = (centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T).T
            figure.append(
                Panel(Axis("First component"), Axis("Second"), by_unit(x, y), "The cells' changes")
            )
        if "true" in part.notes:
            matrix = _confusion(found, part.notes["true"][: len(found)])[0]
            figure.append(
                Picture(
                    matrix,
                    Axis("Spikes"),
                    "Confusion",
                    Axis("Cluster, best match first"),
                    Axis("True unit"),
                )
            )
        return figure

    def summarise(self, rows: Sequence[Row]) -> str:
        summaries = [row for row in rows if row.get("spikes")]
        scores = median_text(summaries, {"accuracy": "%", "software_accuracy": "%"})
        return "; ".join(
            filter(None, [f"{sum(row['spikes'] for row in summaries)} spikes", scores])
        )

    def peak_voltage(self) -> float:
        if self.method == "auto":
            return self.v_max or HIGHEST
        return max(float(np.abs(self._triplets[1]).max()), abs(self.v_reset))

    def cost(self, profile: Profile) -> Cost:
        if self.method != "auto":
            count = self.triplets * self.units
            return Cost.of(profile, count * (triplets.SAMPLES + 1), count * 53, count * 0.25)
        setup, plays = Sensor.cost(profile), 4 * len(self._peaks)
        own = Cost.of(
            profile, plays * (_AHEAD + _BEHIND) * self.sampling_rate / 2, plays * 14, plays * 0.02
        )
        return own.plus(setup, 4)

    @cached_property
    def _signal(self) -> Signal:
        return self.signal(self.channels[0])

    @cached_property
    def _peaks(self) -> Integers:
        return self._signal.spikes()

    @cached_property
    def _triplets(self) -> tuple[Integers, Floats]:
        at, spikes = triplets.stimulus(
            self._signal, self.units, self.triplets, self.method == "averaged"
        )
        return at, self.gain * spikes + self.offset


def _confusion(found: Integers, true: np.typing.NDArray[np.str_]) -> tuple[Integers, int]:
    known = true != ""
    return confusion(found[known], np.unique(true[known], return_inverse=True)[1])
