"""Takes a checked plan through its dies and steps, from the start or from where it stopped."""

from arcontrol.analysis.results import dies_tested
from arcontrol.engine.events import Concluded
from arcontrol.engine.moving import move_to
from arcontrol.engine.operator import Operator
from arcontrol.engine.pace import Pace
from arcontrol.engine.station import Station
from arcontrol.engine.steps import StepRunner
from arcontrol.engine.trust import Trust
from arcontrol.plans.criteria import CriteriaNotMet
from arcontrol.plans.former import EDITION
from arcontrol.plans.outline import outline
from arcontrol.plans.own_steps import ContactCheck
from arcontrol.plans.plan import Plan
from arcontrol.plans.selection import Selection
from arcontrol.plans.steps import Step
from arcontrol.plans.wafer import Die, Wafer
from arcontrol.storage.records import CONTACT, RunInfo, timestamp
from protocols.core.parts import Row

Results = dict[str, list[Row]]  # the latest rows of each step, by its name


class Runner:
    """One plan, once."""

    def __init__(self, station: Station, plan: Plan, operator: Operator, pace: Pace) -> None:
        self._station = station
        self._recorder = station.recorder
        self._plan = plan
        self._operator = operator
        self._pace = pace
        self._steps = StepRunner(station, plan, operator, pace)
        self._earlier: dict[tuple[str, int], RunInfo] = {}  # by die and position in the plan
        self._resuming = False

    @property
    def ids(self) -> list[int]:
        """Of the runs that it has started, or carried on."""
        return self._steps.ids

    def resume(self, retry: bool) -> None:
        """Take up what the file holds of this plan. With `retry`, interrupted cells are pulsed."""
        with self._recorder.writing() as journal:
            meta = journal.meta()
            runs = journal.runs(meta.get("plan_first_run", 1))
        self._resuming = "outline" in meta
        self._earlier = {(info.die, info.position): info for info in runs}
        self._steps.resume(retry, meta.get("breakers", {}))

    def run(self) -> None:
        """Every die in turn, and then the plan's criteria."""
        plan = self._plan
        self._station.board.limits = plan.limits
        self._store_plan()
        good = {}  # by die: how many of its cells meet each criterion
        for number, die in enumerate(plan.dies, 1):
            self._pace.start_die(number, die.name)
            results = self._run_die(die)
            if results is not None:
                good[die.name] = [len(criterion.good(results)) for criterion in plan.criteria]
        if plan.wafer:
            self._conclude(dies_tested([die.name for die in plan.dies], good))
        if plan.criteria:
            self._judge(good)
        self._steps.check_analyses()

    def _store_plan(self) -> None:
        plan = self._plan
        with self._recorder.writing() as journal:
            if plan.text:  # a single measurement has none, and leaves the file's plan as it is
                journal.put_meta(
                    {
                        "name": plan.name,
                        "plan": plan.text,
                        "sample": plan.sample,
                        "criteria": [],
                        "limits": plan.limits.model_dump(),
                        "dies": plan.wafer.dies if plan.wafer else [],
                    }
                )
            if not self._resuming:
                journal.put_meta(
                    {
                        "outline": outline(plan, self._station.profile),
                        "defaults": EDITION,
                        "breakers": {},
                        "plan_first_run": journal.last_run() + 1,
                    }
                )

    def _run_die(self, die: Die) -> Results | None:
        """The results that a criterion may rest on; None if the die is skipped."""
        plan = self._plan
        self._recorder.turn_to(die.name)
        self._steps.new_die()
        if self._was_skipped(die):
            return None
        if plan.wafer and self._has_work(die) and not self._land(die, plan.wafer):
            return None
        results: Results = {}
        trust = Trust()
        for position, step in enumerate(plan.steps):
            info = self._earlier.get((die.name, position))
            if info is None:
                info = self._steps.new_run(die, position, step, step.selection.choose(results))
            if self._steps.is_unfinished(info, step):
                results[step.name] = self._steps.run(info, step)
            else:
                with self._recorder.writing() as journal:
                    results[step.name] = journal.rows(info.id)
            if plan.criteria:
                with self._recorder.writing() as journal:
                    trust.add(step, info, journal.tasks(info.id), results[step.name])
        return trust.results

    def _was_skipped(self, die: Die) -> bool:
        """By the run that this one resumes. A retry gives it another chance."""
        contact = self._earlier.get((die.name, CONTACT))
        return contact is not None and contact.status == "skipped" and not self._steps.retry

    def _has_work(self, die: Die) -> bool:
        for position, step in enumerate(self._plan.steps):
            info = self._earlier.get((die.name, position))
            if info is None or self._steps.is_unfinished(info, step):
                return True
        return False

    def _land(self, die: Die, wafer: Wafer) -> bool:
        """Move to the die, and see that the probes touch it. False if it is skipped."""
        cells = self._plan.cells
        self._recorder.before_job()
        self._pace.start_step(0, "moving", tasks=0, done=0)
        self._station.log.note(f"moving to die {die.name}")
        contact = Step("contact", ContactCheck(r_open=wafer.settings.r_open), Selection(cells))
        if not move_to(die, wafer, self._station.connection, self._operator.move_probes):
            self._skip(self._steps.new_run(die, CONTACT, contact, []), "skipped by the operator")
            return False
        if not (wafer.settings.contact_check and cells):
            return True
        info = self._steps.new_run(die, CONTACT, contact, cells)
        found = self._steps.run(info, contact)[0]
        if found["status"] != "done":
            self._skip(info, found["note"])
            return False
        return True

    def _skip(self, contact: RunInfo, reason: str) -> None:
        contact.status = "skipped"
        contact.error = reason
        contact.ended = timestamp()
        with self._recorder.writing() as journal:
            journal.put_run(contact)
        self._station.warn(f"die {contact.die} is skipped ({reason})")

    def _judge(self, good: dict[str, list[int]]) -> None:
        plan = self._plan
        untested = len(plan.dies) - len(good)
        verdicts = []
        for number, criterion in enumerate(plan.criteria):
            counts = {die: meeting[number] for die, meeting in good.items()}
            verdicts.append(criterion.judge(counts, len(plan.cells), untested))
        with self._recorder.writing() as journal:
            journal.put_meta({"criteria": verdicts})
        failed = []
        for verdict in verdicts:
            if verdict["passed"]:
                self._conclude(f"passed: {verdict['text']}")
            else:
                self._conclude(f"FAILED: {verdict['text']}")
                failed.append(verdict["text"])
        if failed:
            raise CriteriaNotMet(f"the results fall short of the plan: {'; '.join(failed)}")

    def _conclude(self, text: str) -> None:
        self._station.log.note(text)
        self._station.tell(Concluded(text))
