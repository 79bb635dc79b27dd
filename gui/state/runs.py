"""The runs of the window's file, and which cells each was of."""

from arcontrol import Cell, Run

_MOST_CELL_LISTS = 512  # that are remembered, once they have been written out


class Runs:
    """`all` has them in the order in which they started."""

    def __init__(self) -> None:
        self.all: list[Run] = []
        self._cell_lists: dict[str, frozenset[Cell]] = {}  # by their text

    def cells(self, run: Run) -> frozenset[Cell]:
        """Most runs share their cells with others, so this is far quicker than `run.cells`."""
        if run.cell_names not in self._cell_lists:
            if len(self._cell_lists) >= _MOST_CELL_LISTS:
                self._cell_lists.clear()
            self._cell_lists[run.cell_names] = frozenset(run.cells)
        return self._cell_lists[run.cell_names]

    def of_cell(self, cell: Cell, die: str) -> list[Run]:
        """The newest first."""
        return [run for run in reversed(self.all) if run.die == die and cell in self.cells(run)]
