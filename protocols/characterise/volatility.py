import math
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    AUTO,
    CHANGE,
    RESISTANCE,
    VOLTAGE,
    AmplitudeOrAuto,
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
    Pulse,
    Readings,
    Row,
    Seconds,
    Series,
    Task,
    Volts,
    Width,
    change,
    check_rises,
    logarithm,
    mean,
    median,
    param,
    spread,
    steps,
    welch_t,
)
from protocols.probing.neighbours import Neighbours
from protocols.probing.onsets import MOST_OVERDRIVE
from protocols.probing.piloted import Piloted
from protocols.probing.probe import Trains
from protocols.probing.recovery import CLEAR
from protocols.probing.search import HIGHEST, Finding

BEFORE, RELAXING, RETENTION = range(3)
_PUBLISHED_LAST = 3.0  # V
_PUBLISHED_STEP = 0.2  # V, and the first amplitude too
_FROM, _TO, _STEP = 0.7, 1.3, 0.05  # shares of the voltage at which the search saw the cell move
_NOISES = 4
_HINT = (
    0.5  # of the least change; a smaller one counts if it leads straight up to those that are sure
)
_ALONE = 2  # times the least change, for a last amplitude that none repeats
_REPEATS = 2  # amplitudes in a row; one alone may be the drift of a minute
_GAP = 0.02  # s between the middles of the readings before a pulse and of those after it, about


class Response(NamedTuple):
    """What one amplitude did. I to IV are the thesis's four points; the changes are fractions."""

    amplitude: float
    prompt: float  # from I to II
    volatile: float  # from IV to II
    lasting: float  # from I to IV
    settle_time: float  # from II to III


class Volatility(Piloted):
    """Pulse each cell ever harder, and watch how much of each change relaxes away.

    For each amplitude: read; pulse once; read in batches until the stop rule says that the cell has
    settled; then read for the retention time. With v_max given as a voltage it is the method of Gupta (2018),
    section 3.7.2. Otherwise a search first finds the cell's polarity, and the amplitudes span its own threshold.
    """

    name = "volatility"
    v_max: AmplitudeOrAuto | None = param(
        None,
        "Last amplitude, with its sign; published: -3 V. By default the cell's own, up to 3 V; auto: up to 4.5 V.",
    )
    v_start: Volts | None = param(
        None, "Magnitude of the first pulse; by default the cell's own, or 0.2 V.", gt=0
    )
    v_step: Volts | None = param(
        None, "Rise from one pulse to the next; by default the cell's own, or 0.2 V.", ge=0.001
    )
    width: Width = param(100e-6, "Length of each pulse.")
    v_read: Volts = param(0.2, "Read voltage.")
    batch_size: int = param(1000, "Readings in a batch.", ge=4, le=2000)
    average: int = param(100, "Samples, at 200 kS/s, in one reading of a batch.", ge=1, le=1000)
    stop_rule: Literal["t-test", "slope", "time"] = param(
        "t-test", "When the cell counts as settled."
    )
    compared: int = param(10, "Readings taken from each end of a batch.", ge=2)
    t_limit: Number = param(
        1.0, "t-test: settled when Welch's |t| between a batch's ends is less.", gt=0
    )
    slope_limit: Fraction = param(
        0.005, "slope: settled when a batch changes less than this a second.", gt=0
    )
    time_limit: Seconds = param(
        10.0, "Longest wait for a cell to settle; the whole rule for time.", gt=0
    )
    retention: Seconds = param(60.0, "How long the settled cell is then read, once a second.", ge=0)
    min_change: Fraction = param(0.01, "Least change that counts, however low the noise.", gt=0)
    lasting_share: Fraction = param(
        0.5, "Purely volatile: the lasting change is under this share.", gt=0
    )
    r_open: Ohms = param(50e6, "A cell that reads above this is open, and gets no pulse.", gt=0)
    analysis_only = ("min_change", "lasting_share")
    columns: ClassVar = {
        "behaviour": Column(
            "What the changes were.", choices=("volatile", "non-volatile", "no response", "open")
        ),
        "v_threshold": Column(
            "Midway between the last amplitude that did nothing and the next.", "V"
        ),
        "v_volatile_from": Column("First amplitude of the purely volatile range.", "V"),
        "v_volatile_to": Column("Its last amplitude.", "V"),
        "settle_time": Column("Median time to settle, past the threshold.", "s"),
        "volatile_change": Column("Largest change that relaxed away.", "%"),
        "lasting_change": Column("Largest change that stayed.", "%"),
        "r_initial": Column("Resistance before the first pulse.", "Ω"),
    }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_rises(self.v_start or _PUBLISHED_STEP, self.peak_voltage())
        if 2 * self.compared > self.batch_size:
            raise ValueError("batch_size must be at least twice compared")
        if self.batch_size * self.average > 200_000:
            raise ValueError(
                "batch_size × average is above 200000, which would take more than a second"
            )
        return self

    def trains(self) -> Trains:
        return Trains(self.width, r_open=self.r_open)

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        return self._given is None and super().wants_pilots(cells)

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        cell = task.cells[0]
        if self._given is None:
            amplitudes = self._own_amplitudes(board, cell, neighbours)
        else:
            amplitudes = steps(
                self.v_start or _PUBLISHED_STEP, self.v_step or _PUBLISHED_STEP, self._given
            )
        responses = 0  # in a row
        with board.reading_at(self.v_read):
            for number, volts in enumerate(amplitudes):
                if (
                    self._given
                    and neighbours.quorate
                    and abs(volts) > neighbours.ceiling
                    and not responses
                ):
                    return
                board.mark(BEFORE, number)
                before = median([board.read(cell) for _ in range(self.compared)])
                if not before < self.r_open:
                    return
                responded = self._pulse_and_watch(
                    board, cell, Pulse(volts, self.width), number, before
                )
                if responses < 2:
                    responses = responses + 1 if responded else 0
                    if responses == 2 and self._given:
                        neighbours.add(Finding("volatile", onsets={1: abs(amplitudes[number - 1])}))

    def _own_amplitudes(self, board: Board, cell: Cell, neighbours: Neighbours) -> list[float]:
        finding = self.find(board, cell, neighbours)
        board.keep(search=finding.behaviour)
        if not finding.switches:
            return []
        sign = min(
            finding.volts, key=lambda polarity: finding.directions[polarity]
        )  # the one that lowers it
        with board.reading_at(self.v_read):
            if -sign in finding.volts:  # give it room to act
                for _ in range(self.trains().count):
                    board.pulse(cell, -sign * finding.volts[-sign], self.width)
        board.wait(self.time_limit)
        onset = finding.onsets[sign]
        last = min(_TO * onset, onset + MOST_OVERDRIVE, neighbours.ceiling, self.top(board))
        first = min(self.v_start or round(_FROM * onset, 2), last)
        return steps(first, self.v_step or round(_STEP * onset, 3), sign * last)

    def _pulse_and_watch(
        self, board: Board, cell: Cell, pulse: Pulse, number: int, before: float
    ) -> bool:
        """Whether the pulse changed the cell by more than its noise."""
        batches: list[tuple[Floats, Floats]] = []

        def more(times: Floats, ohms: Floats) -> bool:
            batches[1:] = []  # only the first and the last are needed
            batches.append((times, ohms))
            return self.unsettled(times, ohms)

        board.mark(RELAXING, number)
        board.relax(cell, pulse, self.batch_size, self.average, more)
        board.mark(RETENTION, number)
        for second in range(math.ceil(self.retention)):
            board.wait(min(1.0, self.retention - second))
            board.read(cell)
        for _ in range(self.compared):
            board.read(cell)
        prompt = change(before, mean(batches[0][1][: self.compared]))
        return bool(abs(prompt) > max(self.min_change, _NOISES * self._noise(*batches[-1])))

    def _noise(self, times: Floats, ohms: Floats) -> float:
        """Between two means of a settled cell's readings that lie as far apart as those on either side of a pulse."""
        if len(ohms) < 2 * self.compared:
            return math.nan
        means = np.convolve(logarithm(ohms), np.ones(self.compared) / self.compared, "valid")
        lag = max(int(np.searchsorted(times - times[0], _GAP)), self.compared)
        lag = max(min(lag, len(means) // 2), 1)
        return spread(means[lag:] - means[:-lag])

    @property
    def _given(self) -> float | None:
        return None if self.v_max == AUTO else self.v_max

    def unsettled(self, times: Floats, ohms: Floats) -> bool:
        if times[-1] >= self.time_limit:
            return False
        if self.stop_rule == "t-test":
            return welch_t(ohms[: self.compared], ohms[-self.compared :]) >= self.t_limit
        good = np.isfinite(ohms)
        if self.stop_rule == "slope" and good.sum() > 2:
            slope = np.polyfit(times[good], ohms[good], 1)[0]
            return bool(abs(slope) >= self.slope_limit * abs(mean(ohms)))
        return self.stop_rule == "time"

    def analyse(self, readings: Readings) -> Row:
        responses, least = self._responses(readings), self._least_change(readings)
        row: Row = {"behaviour": "no response"}
        if not responses and readings.notes.get("search", "open") == "open":
            row["behaviour"] = "open"
        row["r_initial"] = median(readings.where(stage=BEFORE, index=0).resistance)
        if not responses:
            return row
        onset = _onset([response.prompt for response in responses], least)
        if onset is None:
            return row
        active = responses[onset:]
        pure = self._purely_volatile(active, least)
        # A volatile cell comes at least a third of the way back; drift alone does not do that.
        relaxes = sum(r.volatile * r.prompt for r in active) > sum(r.prompt**2 for r in active) / 3
        return row | {
            "behaviour": "volatile" if relaxes else "non-volatile",
            "v_threshold": (active[0].amplitude + _before(responses, onset)) / 2,
            "v_volatile_from": pure[0] if pure and relaxes else None,
            "v_volatile_to": pure[-1] if pure and relaxes else None,
            "settle_time": median([r.settle_time for r in active]),
            "volatile_change": max(np.nan_to_num([r.volatile for r in active]), key=abs),
            "lasting_change": max(np.nan_to_num([r.lasting for r in active]), key=abs),
        }

    def _purely_volatile(self, responses: Sequence[Response], least: float) -> list[float]:
        """The first range of amplitudes whose change relaxed away. A lasting change ends it only if it repeats."""
        amplitudes: list[float] = []
        misses = 0  # in a row
        for response in responses:
            tolerated = max(least, self.lasting_share * abs(response.volatile))
            if abs(response.volatile) > least and abs(response.lasting) <= tolerated:
                amplitudes.append(response.amplitude)
                misses = 0
            elif amplitudes:
                misses += 1
                if misses == _REPEATS:
                    break
        return amplitudes

    def _responses(self, readings: Readings) -> list[Response]:
        responses = []
        for number in np.unique(readings.where(stage=RETENTION).index).tolist():
            relaxing = _after_pulse(readings, number)
            before = mean(readings.where(stage=BEFORE, index=number).resistance)
            prompt = mean(relaxing.resistance[: self.compared])
            end = mean(readings.where(stage=RETENTION, index=number).resistance[-self.compared :])
            changes = change([before, end, before], [prompt, prompt, end]).tolist()
            responses.append(
                Response._make([relaxing.amplitude[0], *changes, np.ptp(relaxing.time)])
            )
        return responses

    def _least_change(self, readings: Readings) -> float:
        noises = []
        for number in np.unique(readings.where(stage=RETENTION).index).tolist():
            last_batch = Readings(_after_pulse(readings, number).records[-self.batch_size - 1 : -1])
            noises.append(self._noise(last_batch.time, last_batch.resistance))
        return max(self.min_change, _NOISES * median(noises))

    def figure(self, outcome: Outcome) -> Figure:
        curves, changes = [], []
        for part in outcome.parts[-1:]:
            for number in np.unique(part.where(stage=RELAXING).index)[::-2][::-1].tolist():
                if len(curve := _after_pulse(part, number)):
                    curves.append(
                        Series(
                            curve.time - curve.time[0],
                            curve.resistance,
                            f"{curve.amplitude[0]:g} V",
                        )
                    )
        for n, part in enumerate(outcome.parts):
            volts, _, volatile, lasting, _ = np.reshape(self._responses(part), (-1, 5)).T
            changes += [
                Series(volts, 100 * volatile, part.label, "line", n),
                Series(volts, 100 * lasting, "", "points", n),
            ]
        cell = outcome.parts[-1].label if outcome.parts else ""
        return [
            Panel(Axis("Time after the pulse", "s"), RESISTANCE, curves, f"Relaxation of {cell}"),
            Panel(VOLTAGE, CHANGE, changes, "Volatile (lines) and lasting (points) change"),
        ]

    def peak_voltage(self) -> float:
        if self.v_max == AUTO:
            return HIGHEST
        return _PUBLISHED_LAST if self.v_max is None else abs(self.v_max)

    def longest_job(self, profile: Profile) -> float:
        return self.width + profile.capabilities.timing.relaxation_job_time(
            self.batch_size, self.average
        )

    def cost(self, profile: Profile) -> Cost:
        batch_time = self.batch_size * profile.capabilities.timing.relaxation_read_time(
            self.average
        )
        batches = math.ceil(self.time_limit / batch_time) + 1
        readings = batches * self.batch_size + 2 * self.compared + math.ceil(self.retention) + 2
        pulses = self._most_amplitudes()
        own = Cost(pulses, pulses * readings, pulses * (batches * batch_time + self.retention))
        if self._given is None:
            return own.plus(self.finding_cost(profile)).plus(Cost(0, 0, self.time_limit))
        return own

    def _most_amplitudes(self) -> int:
        if self._given or self.v_step:
            return len(
                steps(
                    self.v_start or _PUBLISHED_STEP,
                    self.v_step or _PUBLISHED_STEP,
                    self.peak_voltage(),
                )
            )
        return math.ceil((_TO if self.v_start else _TO - _FROM) / _STEP) + 2


def _onset(prompts: Sequence[float], least: float) -> int | None:
    """Where the cell starts to respond and goes on responding, the same way; a lone blip is noise."""
    for number, prompt in enumerate(prompts):
        way = math.copysign(1, prompt)
        following = prompts[number + 1] if number + 1 < len(prompts) else prompt / _ALONE
        if min(way * prompt, way * following) > least or abs(prompt) > max(CLEAR, least):
            while number and way * prompts[number - 1] > _HINT * least:
                number -= 1
            return number
    return None


def _before(responses: Sequence[Response], number: int) -> float:
    """The amplitude before this one, or what it would have been."""
    if number:
        return responses[number - 1].amplitude
    if len(responses) > 1 and abs(responses[1].amplitude) < 2 * abs(responses[0].amplitude):
        return 2 * responses[0].amplitude - responses[1].amplitude
    return 0.0


def _after_pulse(readings: Readings, number: int) -> Readings:
    relaxing = readings.where(stage=RELAXING, index=number)
    return Readings(relaxing.records[np.cumsum(relaxing.width) > 0])
