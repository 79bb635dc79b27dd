"""A whole data file in memory, for data that are on disk elsewhere already."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from arcontrol.storage.records import WHOLE_FILE, Incident, Notes, RunInfo, TaskInfo
from protocols.core.parts import Row
from protocols.core.readings import Records


class DraftRun(NamedTuple):
    info: RunInfo
    tasks: list[TaskInfo]
    rows: list[Row]


@dataclass
class Draft:
    """A `Source`, from which the HDF5 file is made with no journal between."""

    attributes: dict[str, Any]
    records: Records
    all_runs: list[DraftRun]  # numbered from 1
    file_notes: Notes = field(default_factory=dict)

    def meta(self) -> dict[str, Any]:
        return self.attributes

    def runs(self, first: int = 1) -> list[RunInfo]:
        return [run.info for run in self.all_runs[first - 1 :]]

    def tasks(self, run: int) -> list[TaskInfo]:
        return self.all_runs[run - 1].tasks

    def rows(self, run: int) -> list[Row]:
        return self.all_runs[run - 1].rows

    def notes(self, run: int, task: int) -> Notes:
        if (run, task) == WHOLE_FILE:
            return self.file_notes
        return {}

    def incidents(self) -> list[Incident]:
        return []

    def count(self) -> int:
        return len(self.records)

    def read(self, start: int, stop: int) -> Records:
        return self.records[start:stop]

    def close(self) -> None:
        pass
