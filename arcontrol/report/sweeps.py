"""A swept step's results, drawn against the parameter that was swept."""

from collections.abc import Sequence

from arcontrol.report.steps import StepReport
from protocols.core.figure import Axis, Panel, Series
from protocols.core.parts import Outcome
from protocols.core.statistics import median

_RESULTS_DRAWN = 2  # the protocol's first; with an ROC, they fill one row of panels


def sweep_panels(points: Sequence[StepReport]) -> list[Panel]:
    """Its first results against the last swept parameter, and for detect an ROC.

    `points` are the step at each point of its sweep. There are none unless that is a number.
    """
    sweep = _Sweep(points)
    if not sweep.is_numeric():
        return []
    results = sweep.numeric_results()
    panels = [sweep.panel(sweep.key, name) for name in results[:_RESULTS_DRAWN]]
    if "fpr" in results:
        panels.append(sweep.panel("fpr", "tpr", title="ROC"))
    return panels


class _Sweep:
    def __init__(self, points: Sequence[StepReport]) -> None:
        self._points = points
        self._protocol = points[0].protocol
        swept = points[0].first_run.swept
        self.key = swept[-1]  # it runs along each curve
        self._other_keys = swept[:-1]  # each combination of their values has a curve

    def is_numeric(self) -> bool:
        if self.key not in self._protocol.parameters():
            return False
        values = [point.first_run.parameters.get(self.key) for point in self._points]
        return all(isinstance(value, int | float) for value in values)

    def numeric_results(self) -> list[str]:
        """The names of the measured quantities. Counts and labels are left out."""
        rows = self._points[0].rows
        names = [name for name in self._protocol.columns if name != self.key]
        return [name for name in names if any(type(row.get(name)) is float for row in rows)]

    def panel(self, x_name: str, y_name: str, title: str = "") -> Panel:
        series = []
        for colour, (label, points) in enumerate(self._curves().items()):
            x = self._values(points, x_name)
            y = self._values(points, y_name)
            series.append(Series(x, y, label, "line", colour))
            series.append(Series(x, y, "", "points", colour))
        x_axis = Axis(x_name, self._unit(x_name))
        y_axis = Axis(f"Median {y_name}", self._protocol.columns[y_name].unit)
        return Panel(x_axis, y_axis, series, title)

    def _curves(self) -> dict[str, list[StepReport]]:
        """The points of each curve, by its label."""
        curves: dict[str, list[StepReport]] = {}
        for point in self._points:
            label = ", ".join(f"{key} {point.settings().get(key)}" for key in self._other_keys)
            curves.setdefault(label, []).append(point)
        return curves

    def _values(self, points: Sequence[StepReport], name: str) -> list[float]:
        """At each point, the swept parameter, or the median of a result over the cells."""
        if name == self.key:
            return [point.first_run.parameters[name] for point in points]
        medians = [median(Outcome(point.rows, []).column(name)) for point in points]
        if self._unit(name) == "%":
            return [100 * fraction for fraction in medians]
        return medians

    def _unit(self, name: str) -> str:
        if name == self.key:  # drawn as it is stored, so a percentage is a plain fraction
            return self._protocol.parameters()[name].unit.symbol.strip("%")
        return self._protocol.columns[name].unit
