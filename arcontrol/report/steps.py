"""What a report says of one step of the plan."""

from dataclasses import dataclass, field

from arcontrol.analysis.lots.settings import parameter_texts
from arcontrol.analysis.results import summary
from arcontrol.storage.datafile import Run
from protocols.core.figure import Figure
from protocols.core.parts import Outcome, Row
from protocols.core.protocol import Protocol

_MOST_DIES_LISTED = 12  # with a line each, under every step; the wafer map shows any number


@dataclass
class StepReport:
    """One step of the plan, over every die."""

    title: str
    protocol: Protocol
    runs: list[Run] = field(default_factory=list)  # one for each die
    rows: list[Row] = field(default_factory=list)  # of them all, each with its `die`

    @property
    def first_run(self) -> Run:
        """It stands for all: they have the same name, protocol and parameters."""
        return self.runs[0]

    @property
    def summary(self) -> str:
        return self._summary(self.rows)

    def by_die(self) -> dict[str, str]:
        """For a few dies, each one's own summary."""
        if not 1 < len(self.runs) <= _MOST_DIES_LISTED:
            return {}
        summaries = {}
        for run in self.runs:
            rows = [row for row in self.rows if row["die"] == run.die]
            summaries[f"die {run.die}"] = self._summary(rows)
        return summaries

    def figure(self) -> Figure:
        """Of the results of all the dies, and the readings of one."""
        readings = self._drawn_run.outcome().parts
        return self.protocol.figure(Outcome(self.rows, readings))

    @property
    def caption(self) -> str:
        """Which dies its figure is of."""
        die = self._drawn_run.die
        if len(self.runs) > 1:
            return (
                f"Histograms are of all {len(self.runs)} dies. "
                f"Curves and maps are of die {die} alone."
            )
        if die:
            return f"Of die {die}."
        return ""

    def settings(self) -> dict[str, str]:
        """Its parameters as a user would type them."""
        return parameter_texts(self.first_run, self.protocol)

    def _summary(self, rows: list[Row]) -> str:
        watched = any(run.watched for run in self.runs)
        return summary(self.protocol, rows, watched)

    @property
    def _drawn_run(self) -> Run:
        """The latest that had any cells."""
        for run in reversed(self.runs):
            if run.cells:
                return run
        return self.runs[-1]
