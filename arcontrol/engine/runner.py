"""Takes a checked plan through its dies and steps, from the start or from where it stopped."""

from collections.abc import Callable, Sequence

from arcontrol.analysis.results import concluded, dies_tested, summary
from arcontrol.engine.breaker import Breaker, BreakerTripped
from arcontrol.engine.connection import Connection
from arcontrol.engine.dry_run import stop_warning
from arcontrol.engine.log import Log
from arcontrol.engine.moving import Question, move_to
from arcontrol.engine.progress import Progress
from arcontrol.engine.recorder import Recorder
from arcontrol.engine.tasks import StepRun, TaskRunner
from arcontrol.engine.trust import Trust
from arcontrol.plans.cells import compress, expand
from arcontrol.plans.criteria import CriteriaNotMet
from arcontrol.plans.former import EDITION
from arcontrol.plans.outline import outline
from arcontrol.plans.own_steps import ContactCheck
from arcontrol.plans.plan import Plan
from arcontrol.plans.selection import Selection
from arcontrol.plans.steps import Step
from arcontrol.plans.wafer import Die
from arcontrol.storage.records import CONTACT, RunInfo, timestamp
from drivers.base.errors import ArcontrolError
from drivers.board import Cell
from protocols.core.protocol import Row, Task
from protocols.probing.piloted import Piloted


def _nobody(question: Question) -> None:
    question.answer = ArcontrolError(
        f"{question.text} But there is nobody to ask: give the plan a prober or a hook"
    )


class Runner:
    def __init__(self, connection: Connection, recorder: Recorder, log: Log, plan: Plan) -> None:
        self.plan = plan
        self.progress = Progress()
        self.ids: list[int] = []
        self.on_result: Callable[[str], object] = (
            len  # is told of each step's end, and each criterion
        )
        self.ask: Callable[[Question], object] = _nobody
        self._connection, self._recorder, self._log = connection, recorder, log
        self._tasks = TaskRunner(connection, recorder, log, plan.give_up_after)
        self._earlier: dict[tuple[str, int], RunInfo] = {}
        self._retry = False
        self._resuming = False
        self._breakers: dict[str, Breaker] = {}  # by step
        self._slow_to_stop: set[str] = set()  # the steps that have said so
        self._warned: set[str] = set()  # the steps that are destroying cells, and may
        self._unanalysed: dict[
            str, str | None
        ] = {}  # by step: why its analysis failed, or None if it ever worked

    def resume(self, retry: bool) -> None:
        """With `retry`, interrupted cells are pulsed again."""
        with self._recorder.writing() as journal:
            meta = journal.meta()
            runs = journal.runs(meta.get("plan_first_run", 1))
        self._resuming = "outline" in meta
        self._breakers = {
            step: Breaker(history) for step, history in meta.get("breakers", {}).items()
        }
        self._earlier = {(info.die, info.position): info for info in runs}
        self._retry = retry

    def run(self) -> None:
        plan, board = self.plan, self._connection.board
        board.limits = plan.limits
        meta: dict[str, object] = {
            "name": plan.name,
            "plan": plan.text,
            "sample": plan.sample,
            "criteria": [],
        }
        meta |= {"limits": plan.limits.model_dump(), "dies": plan.wafer.dies if plan.wafer else []}
        with self._recorder.writing() as journal:
            if plan.text:
                journal.put_meta(meta)
            if not self._resuming:
                journal.put_meta(
                    {"outline": outline(plan, board.profile), "defaults": EDITION, "breakers": {}}
                )
                journal.put_meta({"plan_first_run": journal.last_run() + 1})
        good = {}
        for number, die in enumerate(plan.dies):
            if (results := self._run_die(number, die)) is not None:
                good[die.name] = [len(criterion.good(results)) for criterion in plan.criteria]
        if plan.wafer:
            self._tell(dies_tested([die.name for die in plan.dies], good))
        if plan.criteria:
            self._judge(good)
        for name, cause in self._unanalysed.items():
            if cause:
                raise ArcontrolError(
                    f"{name} has no results: {cause}. Its readings are kept for `arcontrol analyse`"
                )

    def _run_die(self, number: int, die: Die) -> dict[str, list[Row]] | None:
        """The latest results of each step that a criterion may rest on, or None if the die is skipped."""
        plan = self.plan
        results: dict[str, list[Row]] = {}
        self._tasks.new_die()
        before = self._earlier.get((die.name, CONTACT))
        if before and before.status == "skipped" and not self._retry:
            return None
        unfinished = (
            self._work_left(die, position, step) for position, step in enumerate(plan.steps)
        )
        if plan.wafer and any(unfinished) and not self._land(number, die):
            return None
        trust = Trust()
        for position, step in enumerate(plan.steps):
            info = self._earlier.get((die.name, position))
            if not info or self._work_left(die, position, step):
                info = info or self._new_run(die, position, step, step.selection.choose(results))
                results[step.name] = self._run_step(number, info, step)
            else:
                with self._recorder.writing() as journal:
                    results[step.name] = journal.rows(info.id)
            if plan.criteria:
                with self._recorder.writing() as journal:
                    trust.add(step, info, journal.tasks(info.id), results[step.name])
        return trust.results

    def _land(self, number: int, die: Die) -> bool:
        assert self.plan.wafer
        wafer, recorder = self.plan.wafer, self._recorder
        recorder.before_job()
        self.progress = self._progress(number, die.name, 0, "moving", 0)
        self._log.note(f"moving to die {die.name}")
        step = Step(
            "contact", ContactCheck(r_open=wafer.settings.r_open), Selection(self.plan.cells)
        )
        if not move_to(die, wafer, self._connection, self.ask, recorder.before_job):
            info = self._new_run(die, CONTACT, step, [])
            info.error = "skipped by the operator"
        elif wafer.settings.contact_check and self.plan.cells:
            info = self._new_run(die, CONTACT, step, self.plan.cells)
            rows = self._run_step(number, info, step)
            if rows[0]["status"] == "done":
                return True
            info.error = rows[0]["note"]
        else:
            return True
        info.status, info.ended = "skipped", timestamp()
        with recorder.writing() as journal:
            journal.put_run(info)
        self._log.warn(f"die {die.name} is skipped ({info.error})")
        return False

    def _work_left(self, die: Die, position: int, step: Step) -> bool:
        info = self._earlier.get((die.name, position))
        return (
            not info or info.status != "done" or (self._retry and bool(self._to_do(info, step)[0]))
        )

    def _to_do(self, info: RunInfo, step: Step) -> tuple[list[Task], int]:
        """The tasks that are left, and the number of all."""
        cells = expand(info.cells)
        tasks = step.protocol.divide(cells) if cells or not step.selection.cells else []
        again = ("interrupted",) if self._retry or not step.protocol.pulses else ()
        with self._recorder.writing() as journal:
            over = {task.number for task in journal.tasks(info.id) if task.status not in again}
        return [task for task in tasks if task.number not in over], len(tasks)

    def _new_run(self, die: Die, position: int, step: Step, cells: Sequence[Cell]) -> RunInfo:
        protocol = step.protocol
        self._recorder.before_job()
        with self._recorder.writing() as journal:
            return RunInfo(
                id=journal.last_run() + 1,
                name=step.name,
                protocol=protocol.name,
                parameters=protocol.model_dump(mode="json"),
                cells=compress(cells),
                units={
                    name: column.unit for name, column in protocol.columns.items() if column.unit
                },
                first_reading=self._recorder.count,
                die=die.name,
                position=position,
                watched=protocol.pulses,
                swept=list(step.swept),
                plan=self.plan.text if not self.ids else "",
            )

    def _run_step(self, die_number: int, info: RunInfo, step: Step) -> list[Row]:
        protocol, recorder = step.protocol, self._recorder
        tasks, count = self._to_do(info, step)
        self.progress = progress = self._progress(
            die_number, info.die, info.position + 1, step.name, count
        )
        progress.done = progress.done_before = count - len(tasks)
        info.status, info.error, info.ended = "interrupted", "", ""
        with recorder.writing() as journal:
            journal.put_run(info)
        self.ids.append(info.id)
        self._log.note(
            f"{progress.title}: run {info.id} starts, with {len(tasks)} of {count} to do"
        )
        self._warn_of_long_jobs(step)
        try:
            self._run_tasks(info, step, tasks)
            info.status = "done"
        except Exception as error:
            info.status, info.error = "failed", str(error)
            raise
        finally:
            info.ended = timestamp()
            with recorder.writing() as journal:
                rows = concluded(protocol, journal.rows(info.id))
                journal.put_rows(info.id, rows)
                journal.put_run(info)
                self._save_breakers()
            recorder.flush()
            if rows and info.position != CONTACT:
                emulated = " (emulated)" if self._connection.emulated else ""
                self._tell(
                    f"{info.title(protocol)}{emulated}: {summary(protocol, rows, info.watched)}"
                )
            elif not count:
                self._tell(f"{info.title(protocol)}: no cell meets its conditions")
        self._tasks.warn_of_undeclared(step.name, protocol, rows)
        self._note_failures(info, rows)
        return rows

    def _run_tasks(self, info: RunInfo, step: Step, tasks: Sequence[Task]) -> None:
        protocol = step.protocol
        running = StepRun(info.id, protocol, self.progress)
        breaker = self._breakers.setdefault(step.number, Breaker())
        if tasks:
            self._heed(breaker, step)  # resuming does not lift it
        if isinstance(protocol, Piloted):
            running.neighbours.headroom = protocol.headroom
        if isinstance(protocol, Piloted) and tasks and protocol.wants_pilots(expand(info.cells)):
            cells = list(dict.fromkeys(cell for task in tasks for cell in task.cells))
            breaker.note(self._tasks.run_pilots(running, protocol, cells), info.die)
            self._heed(breaker, step)
        for task in tasks:
            harm = self._tasks.run(running, task)
            self.progress.done += 1
            breaker.note(harm, info.die)
            if harm.damaged:
                self._save_breakers()
                self._heed(breaker, step)

    def _warn_of_long_jobs(self, step: Step) -> None:
        warning = stop_warning(step, self._connection.board.profile)
        if warning and step.number not in self._slow_to_stop:
            self._slow_to_stop.add(step.number)
            self._log.warn(warning)

    def _heed(self, breaker: Breaker, step: Step) -> None:
        alarm = "" if step.number in self._warned else breaker.alarm()
        if not alarm:
            return
        title = f"step {step.number} ({step.name})" if self.plan.text else step.name
        if step.protocol.breaker is True:
            raise BreakerTripped(
                f"{title} is destroying cells, so the run has ended: {alarm}. To save the rest, "
                f"{step.protocol.what_to_change()}. If it is meant, set breaker to false"
            )
        self._warned.add(step.number)
        self._log.warn(f"{title} is destroying cells: {alarm}. It goes on, since breaker is false")

    def _save_breakers(self) -> None:
        """A step that has destroyed nothing is left out, to keep a long plan's record small."""
        histories = {
            step: breaker.history
            for step, breaker in self._breakers.items()
            if any(breaker.history)
        }
        if histories:
            with self._recorder.writing() as journal:
                journal.put_meta({"breakers": histories})

    def _note_failures(self, info: RunInfo, rows: list[Row]) -> None:
        if failed := [row for row in rows if row["status"] == "failed"]:
            self._log.warn(
                f"{info.name}, {Cell(failed[0]['word'], failed[0]['bit'])}: {failed[0]['note']}"
            )
            self._unanalysed.setdefault(info.name, failed[0]["note"])
        if any(row["status"] == "done" for row in rows):
            self._unanalysed[info.name] = None

    def _progress(self, die_number: int, die: str, step: int, label: str, tasks: int) -> Progress:
        steps, dies = len(self.plan.steps), len(self.plan.dies)
        return Progress(
            label, step, steps, tasks, die, die_number + 1, dies, self.progress.pace(die_number)
        )

    def _judge(self, good: dict[str, list[int]]) -> None:
        untested = len(self.plan.dies) - len(good)
        verdicts = [
            criterion.judge(
                {die: counts[n] for die, counts in good.items()}, len(self.plan.cells), untested
            )
            for n, criterion in enumerate(self.plan.criteria)
        ]
        with self._recorder.writing() as journal:
            journal.put_meta({"criteria": verdicts})
        for verdict in verdicts:
            self._tell(f"{'passed' if verdict['passed'] else 'FAILED'}: {verdict['text']}")
        if failed := [verdict["text"] for verdict in verdicts if not verdict["passed"]]:
            raise CriteriaNotMet(f"the results fall short of the plan: {'; '.join(failed)}")

    def _tell(self, line: str) -> None:
        self._log.note(line)
        self.on_result(line)
