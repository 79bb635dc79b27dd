"""The base class of the protocols that play a recording to cells, which they first measure."""

from collections.abc import Callable, Sequence

from protocols.characterise.thresholds import Thresholds
from protocols.core import Amplitude, Board, Cell, Skip, Volts, param
from protocols.neural.sensor import HIGHEST, Sensor
from protocols.neural.source import Playback
from protocols.probing import search
from protocols.probing.neighbours import Neighbours
from protocols.probing.piloted import Piloted
from protocols.probing.probe import Trains


class Sensing(Playback, Piloted):
    v_max: Amplitude | None = param(
        None, "auto: the highest magnitude, in search and in playback.", gt=0
    )
    v_read: Volts | None = param(
        None, "auto: the read voltage; by default 0.2 V, or the bench's if less."
    )

    def trains(self) -> Trains:
        return Thresholds().trains()

    def top(self, board: Board) -> float:
        return min(self.v_max or HIGHEST, search.HIGHEST, board.limits.voltage)

    def working_sensors(
        self,
        board: Board,
        cells: Sequence[Cell],
        most: int,
        neighbours: Neighbours,
        v_threshold: float | None = None,
        prove: Callable[[Sensor], object] = lambda _: None,
    ) -> list[Sensor]:
        """The first `most` of these cells that can sense. `prove` may raise Skip, as this does if none can."""
        width = min(self.trains().width, board.limits.width)
        thresholds = Thresholds(v_max=self.top(board), v_read=self.v_read, width=width)
        sensors: list[Sensor] = []
        reason = ""
        for cell in cells:
            try:
                sensor = Sensor(
                    board, cell, thresholds.search(board, cell, neighbours), self.v_max, v_threshold
                )
                prove(sensor)
            except Skip as skip:
                reason = str(skip)
            else:
                sensors.append(sensor)
            if len(sensors) == most:
                break
        if not sensors:
            raise Skip(reason)
        return sensors
