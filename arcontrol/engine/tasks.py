"""Runs one task of a protocol, and gets the board back if it is lost meanwhile."""

from arcontrol.engine.connection import Connection
from arcontrol.engine.log import Log
from arcontrol.engine.progress import Progress
from arcontrol.engine.recorder import Recorder
from arcontrol.engine.results import analysed, marked
from arcontrol.storage.records import StorageError
from drivers.errors import ArcontrolError, LinkError, located
from protocols.core.protocol import Protocol, Skip, Task

_MOST_FAULTS = 10  # in a row; a board that connects and then fails must not use up every cell


class TaskRunner:
    def __init__(self, connection: Connection, recorder: Recorder, log: Log, give_up_after: float) -> None:
        self._connection, self._board = connection, connection.board
        self._recorder = recorder
        self._log = log
        self._give_up_after = give_up_after
        self._faults = 0

    def run(self, run: int, protocol: Protocol, task: Task, progress: Progress) -> None:
        """After a fault, it is started again only if it cannot have pulsed."""
        while True:
            try:
                self._attempt(run, protocol, task, progress)
            except LinkError as error:
                again = not self._recorder.pulsed
                fate = "it is started again" if again else "it is marked as interrupted"
                self._log.warn(f"{progress.title}, {', '.join(map(str, task.cells[:4]))}: {error}; {fate}")
                self._recover(error, progress)
                if again:
                    continue
            else:
                self._faults = 0
            return

    def _attempt(self, run: int, protocol: Protocol, task: Task, progress: Progress) -> None:
        board, recorder = self._board, self._recorder
        recorder.before_job()  # a stop between two cells interrupts neither
        status, rows, started = "interrupted", marked(task, "interrupted"), board.now()
        cost = protocol.task_cost(board.profile, task)
        recorder.start_task(run, task, rows, protocol)
        progress.cells = task.cells
        progress.within = lambda: (board.now() - started) / cost.seconds if cost and cost.seconds else 0.0
        board.mark(0)
        try:
            protocol.measure_task(board, task)
            board.confirm(patient=True)
            rows = analysed(protocol, task, recorder.task_readings())
            status = "done"  # even if its analysis failed: that can be done again
        except Skip as reason:
            status, rows = "skipped", marked(task, "skipped", str(reason))
        except (LinkError, StorageError) as error:
            rows = marked(task, "interrupted", str(error))
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, ArcontrolError) else located(error, type(protocol).__module__)
            status, rows = "failed", marked(task, "failed", cause)
            raise ArcontrolError(f"{progress.label}, {task.cells[0]}: {cause}") from error
        finally:
            progress.within = float
            recorder.end_task(status, rows)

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
                except LinkError as failure:
                    error = failure
                    self._board.wait(1.0)
                else:
                    self._log.warn(f"connected again on {self._connection.port}")
                    return
        finally:
            progress.trouble = ""
        raise LinkError(f"gave up on the board after {self._give_up_after:g} s: {error}")
