"""The base class of the protocols whose cells learn from their neighbours how far they may be taken."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from protocols.core import Board, Cell, Cost, Guarded, Number, Profile, Task, param
from protocols.probing import pilots, search
from protocols.probing.neighbours import HEADROOM, Neighbours
from protocols.probing.pilots import Flight
from protocols.probing.probe import Probe, Trains, reading_gently
from protocols.probing.search import Finding, Search


class Piloted(Guarded):
    """The engine calls `fly_pilots` once on each die, and then `measure_among` for each task."""

    headroom: Number = param(
        HEADROOM,
        "A cell that does not respond is taken to about this many times what switched its neighbours.",
        gt=1,
    )

    def trains(self) -> Trains:
        raise NotImplementedError

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        raise NotImplementedError

    def measure_task(self, board: Board, task: Task) -> None:
        self.measure_among(board, task, Neighbours(self.headroom))

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        """A single cell is its own pilot."""
        return len(cells) > 1

    def fly_pilots(self, board: Board, cells: Sequence[Cell], earlier: Mapping[str, Any]) -> None:
        """What they show is kept as notes. `earlier` are those of an attempt that was cut short."""
        board.mark(search.STAGE)
        chosen = self.choose_pilots(board, Flight(board, cells, earlier))
        with reading_gently(board, getattr(self, "v_read", None)):
            trains = replace(self.trains(), width=min(self.trains().width, board.limits.width))
            searches = pilots.searches_of(
                (Probe(board, cell, trains) for cell in chosen), self.top(board)
            )
            pilots.rise_together(board, searches, Neighbours(self.headroom, earlier))

    def choose_pilots(self, board: Board, flight: Flight) -> Mapping[Cell, float]:
        trains = self.trains()
        with reading_gently(board, getattr(self, "v_read", None)):
            return flight.choose(lambda ohms: trains.r_short <= ohms < trains.r_open)

    def pilots_cost(self, profile: Profile, cells: Sequence[Cell]) -> Cost:
        return pilots.cost(profile, len(cells), self.trains(), self.peak_voltage())

    def top(self, board: Board) -> float:
        """The highest magnitude that a search may use."""
        return min(self.peak_voltage(), board.limits.voltage)

    def find(self, board: Board, cell: Cell, neighbours: Neighbours) -> Finding:
        """Search for what switches a cell. One that reads as open gets no pulse."""
        board.mark(search.STAGE)
        with reading_gently(board, getattr(self, "v_read", None)):
            probe = Probe(board, cell, self.trains())
            if probe.open:
                return Finding("open")
            finding = Search(probe, neighbours.ladder(self.top(board))).run()
        neighbours.add(finding)
        return finding

    def finding_cost(self, profile: Profile) -> Cost:
        return Neighbours().ladder(self.peak_voltage()).cost(profile, self.trains())
