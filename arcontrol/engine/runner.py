"""Takes a checked plan through its steps and their cells."""

from collections.abc import Callable, Sequence

from arcontrol.engine.progress import Progress
from arcontrol.engine.recorder import Recorder
from arcontrol.engine.results import analysed, concluded, marked
from arcontrol.plans.cells import compress
from arcontrol.plans.plan import Plan, Step
from arcontrol.storage.records import RunInfo, StorageError, timestamp
from drivers.arc_one import ArcOne
from drivers.errors import ArcontrolError, LinkError
from protocols.core.protocol import Protocol, Row, Skip, Task


class Runner:
    def __init__(self, board: ArcOne, recorder: Recorder, plan: Plan) -> None:
        self.progress = Progress(steps=len(plan.steps))
        self.ids: list[int] = []
        self.on_step_end: Callable[[RunInfo, Protocol, Sequence[Row]], object] = lambda *_: None
        self._board = board
        self._recorder = recorder
        self._plan = plan

    def run(self) -> None:
        results: dict[str, list[Row]] = {}
        self._board.limits = self._plan.limits
        if self._plan.text:
            with self._recorder.writing() as journal:
                journal.put_meta({"name": self._plan.name, "plan": self._plan.text})
        for position, step in enumerate(self._plan.steps):
            self._recorder.before_job()
            results[step.name] = self._run_step(position, step, results)

    def _run_step(self, position: int, step: Step, results: dict[str, list[Row]]) -> list[Row]:
        protocol, recorder = step.protocol, self._recorder
        cells = step.selection.choose(results)
        tasks = protocol.divide(cells) if cells else []
        with recorder.writing() as journal:
            info = RunInfo(
                id=journal.last_run() + 1,
                name=step.name,
                protocol=protocol.name,
                parameters=protocol.model_dump(mode="json"),
                cells=compress(cells),
                units={name: column.unit for name, column in protocol.columns.items() if column.unit},
                first_reading=recorder.count,
                position=position,
                plan=self._plan.text,
            )
            journal.put_run(info)
        self.ids.append(info.id)
        self.progress = Progress(step.name, position + 1, len(self._plan.steps), len(tasks))
        cost = protocol.cost(self._board.profile)
        try:
            for task in tasks:
                self._run_task(info.id, protocol, task, cost.seconds if cost else 0.0)
            info.status = "done"
        except Exception as error:
            info.status, info.error = "failed", str(error)
            raise
        finally:
            info.ended = timestamp()
            with recorder.writing() as journal:
                journal.put_run(info)
                rows = concluded(protocol, journal.rows(info.id))
                journal.put_rows(info.id, rows)
            recorder.flush()
            self.on_step_end(info, protocol, rows)
        return rows

    def _run_task(self, run: int, protocol: Protocol, task: Task, seconds: float) -> None:
        board, recorder, progress = self._board, self._recorder, self.progress
        recorder.before_job()  # a stop between two cells interrupts neither
        rows, started = marked(task, "interrupted"), board.now()
        recorder.start_task(run, task.number, rows)
        progress.cells = task.cells
        progress.within = lambda: (board.now() - started) / seconds if seconds else 0.0
        board.mark(0)
        try:
            protocol.measure_task(board, task)
            board.confirm()
            rows = analysed(protocol, task, recorder.task_readings())
        except Skip as reason:
            rows = marked(task, "skipped", str(reason))
        except (LinkError, StorageError) as error:
            rows = marked(task, "interrupted", str(error))
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, ArcontrolError) else f"{type(error).__name__}: {error}"
            rows = marked(task, "failed", cause)
            raise ArcontrolError(f"{progress.label}, {task.cells[0]}: {cause}") from error
        finally:
            recorder.end_task(rows[0]["status"], rows)
        progress.within, progress.done = float, progress.done + 1
