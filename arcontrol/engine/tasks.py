"""Runs one task of a protocol, and gets the board back if it is lost meanwhile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from arcontrol.analysis.results import undeclared, with_damage
from arcontrol.engine.connection import Connection
from arcontrol.engine.control import Stopped
from arcontrol.engine.harm import Harm, HarmWatch
from arcontrol.engine.log import Log
from arcontrol.engine.progress import Progress
from arcontrol.engine.recorder import Recorder
from arcontrol.storage.journal import PILOTS
from arcontrol.storage.records import StorageError
from arcontrol.storage.rows import analysed, interrupted, marked
from drivers.base.errors import ArcontrolError, LinkError, ResetNeeded, located
from drivers.board import Cell
from protocols.core.protocol import Guarded, Protocol, Row, Skip, Task
from protocols.core.readings import Readings
from protocols.probing.neighbours import Neighbours
from protocols.probing.piloted import Piloted
from protocols.probing.probe import R_SHORT

_MOST_FAULTS = 10  # in a row; a board that connects and then fails must not use up every cell
_MOST_FLIGHTS = 3  # of pilots; after that the step goes on with what they have shown
Measure = Callable[[Readings | None], None]  # is given what an earlier attempt left


@dataclass
class StepRun:
    """One step on one die, while it runs."""

    id: int
    protocol: Protocol
    progress: Progress
    neighbours: Neighbours = field(default_factory=Neighbours)
    damaged: dict[Cell, str] = field(default_factory=dict)


class TaskRunner:
    def __init__(
        self, connection: Connection, recorder: Recorder, log: Log, give_up_after: float
    ) -> None:
        self._connection = connection
        self._board = connection.board
        self._recorder = recorder
        self._log = log
        self._give_up_after = give_up_after
        self._faults = 0
        self._complaints: set[tuple[str, str]] = set()
        self._watch = HarmWatch()
        self._harm = Harm()

    def warn_of_undeclared(self, step: str, protocol: Protocol, rows: Sequence[Row]) -> None:
        """Once for each name. The value is stored all the same, so that nothing is lost."""
        for complaint in undeclared(protocol, rows):
            if (step, complaint) not in self._complaints:
                self._complaints.add((step, complaint))
                self._log.warn(f"{step}: {complaint} (it is stored as it is, with no unit)")

    def new_die(self) -> None:
        self._watch = HarmWatch()

    def run(self, step: StepRun, task: Task) -> Harm:
        """After a fault, it is started again only if it cannot have pulsed."""
        while not self._survives(step, task, lambda earlier: self._measure(step, task, earlier)):
            if self._recorder.pulsed:
                break
        return self._harm

    def run_pilots(self, step: StepRun, protocol: Piloted, cells: Sequence[Cell]) -> Harm:
        """After a fault, other cells become the pilots. What the pilots show is kept for a run that is resumed."""
        with self._recorder.writing() as journal:
            notes = journal.notes(step.id, PILOTS)
            flown = any(
                task.number == PILOTS and task.status == "done" for task in journal.tasks(step.id)
            )

        def fly(_: Readings | None) -> None:
            self._board.keep(**notes)
            protocol.fly_pilots(self._board, cells, notes)

        harm = Harm()
        for _ in range(_MOST_FLIGHTS):
            if flown:
                break
            flown = self._survives(step, Task(PILOTS, ()), fly)
            harm.damaged |= self._harm.damaged
            if self._harm.damaged:
                self._board.keep(damaged=[*notes.get("damaged", ()), *self._harm.damaged])
            notes = dict(self._recorder.task_readings().notes)
        step.neighbours = Neighbours(protocol.headroom, notes)
        for cell in notes.get("damaged", ()):
            step.damaged.setdefault(Cell(*cell.tolist()), "destroyed as a pilot")
        return harm

    def _measure(self, step: StepRun, task: Task, earlier: Readings | None) -> None:
        protocol = step.protocol
        if self._needs_a_look(protocol):
            self._watch.last |= {cell: self._board.peek(cell) for cell in task.cells}
        if earlier is not None:
            protocol.carry_on(self._board, task, earlier)
        elif isinstance(protocol, Piloted):
            protocol.measure_among(self._board, task, step.neighbours)
        else:
            protocol.measure_task(self._board, task)

    def _needs_a_look(self, protocol: Protocol) -> bool:
        """Whether the cell is read first, to tell a cell that the step destroys from one that was dead."""
        if isinstance(protocol, Guarded):
            return protocol.pulses_unread and protocol.peak_voltage() > abs(
                self._board.profile.v_read
            )
        return (
            protocol.pulses and protocol.breaker is True
        )  # a lab's cells may not bear the bench's read voltage

    def _survives(self, step: StepRun, task: Task, measure: Measure) -> bool:
        """False if the link failed. The board is then back."""
        try:
            self._attempt(step, task, measure)
        except LinkError as error:
            fate = "it carries on" if step.protocol.accumulates else "it is started again"
            if self._recorder.pulsed:
                fate = "it is marked as interrupted"
            cells = ", ".join(map(str, task.cells[:4]))
            if task.number == PILOTS:
                cells, fate = "the pilots", "others take their place"
            self._log.warn(f"{step.progress.title}, {cells}: {error}; {fate}")
            self._recover(error, step.progress)
            return False
        self._faults = 0
        return True

    def _attempt(self, step: StepRun, task: Task, measure: Measure) -> None:
        board, recorder = self._board, self._recorder
        protocol, progress = step.protocol, step.progress
        recorder.before_job()  # a stop between two cells interrupts neither
        status = "interrupted"
        rows = marked(task, "interrupted")
        earlier = recorder.start_task(step.id, task, rows, protocol)
        self._follow(step, task)
        board.mark(0)
        try:
            measure(earlier)
            board.confirm(patient=True)
            rows = analysed(protocol, task, recorder.task_readings())
            status = "done"  # even if its analysis failed: that can be done again
        except Skip as reason:
            status = "skipped"
            rows = marked(task, "skipped", str(reason))
        except (LinkError, StorageError) as error:
            rows = interrupted(protocol, task, recorder.task_readings(), str(error))
            raise
        except Stopped:
            rows = interrupted(protocol, task, recorder.task_readings())
            raise
        except (Exception, SystemExit) as error:
            cause = (
                str(error)
                if isinstance(error, ArcontrolError)
                else located(error, type(protocol).__module__)
            )
            status = "failed"
            rows = marked(task, "failed", cause)
            where = ", ".join([progress.label, *map(str, task.cells[:1])])
            raise ArcontrolError(f"{where}: {cause}") from error
        finally:
            progress.within = float
            recorder.end_task(
                status, self._assessed(step, task, rows, trusted=status != "interrupted")
            )

    def _follow(self, step: StepRun, task: Task) -> None:
        """Let the progress show the task, and how far into it the board's clock is."""
        board = self._board
        started = board.now()
        cost = step.protocol.task_cost(board.profile, task)
        step.progress.cells = task.cells
        if cost and cost.seconds and task.number != PILOTS:
            step.progress.within = lambda: (board.now() - started) / cost.seconds

    def _assessed(self, step: StepRun, task: Task, rows: list[Row], trusted: bool) -> list[Row]:
        """The rows, with what the task has destroyed. A fault of the link may have left false readings."""
        self._harm = Harm()
        if trusted:
            r_short = (
                getattr(step.protocol, "r_short", R_SHORT)
                if isinstance(step.protocol, Guarded)
                else R_SHORT
            )
            self._harm = self._watch.assess(self._recorder.task_readings(), r_short)
        self.warn_of_undeclared(step.progress.label, step.protocol, rows)
        step.damaged |= self._harm.damaged
        return with_damage(step.protocol, task, rows, step.damaged)

    def _recover(self, error: LinkError, progress: Progress) -> None:
        self._faults += 1
        if self._faults >= _MOST_FAULTS:
            raise LinkError(f"gave up after {self._faults} faults in a row; the last was: {error}")
        progress.trouble = str(error)
        deadline = self._board.now() + self._give_up_after
        try:
            while self._board.now() < deadline:
                self._recorder.before_job()
                try:
                    self._connection.reconnect()
                except ResetNeeded:
                    raise
                except LinkError as failure:
                    error = failure
                    self._board.wait(1.0)
                else:
                    self._log.warn(f"connected again on {self._connection.port}")
                    return
        finally:
            progress.trouble = ""
        raise LinkError(f"gave up on the board after {self._give_up_after:g} s: {error}")
