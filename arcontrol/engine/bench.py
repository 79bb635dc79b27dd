"""A bench: one connected board, and the file that its readings go to."""

import os
from contextlib import AbstractContextManager, ExitStack, nullcontext
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, Self

from arcontrol.engine.connection import Connection
from arcontrol.engine.control import Control, on_signals
from arcontrol.engine.killed import suspected_job
from arcontrol.engine.log import Log
from arcontrol.engine.moving import notifying
from arcontrol.engine.recorder import Recorder
from arcontrol.engine.runner import Runner
from arcontrol.plans.cells import Cells
from arcontrol.plans.documents import ProfileLike, load_profile
from arcontrol.plans.plan import Plan, load_plan, one_step
from arcontrol.storage.datafile import DataFile, Run
from arcontrol.storage.store import Mode, Store, check_output, check_own_journal, exists
from drivers.base.errors import ArcontrolError, InputError, located, place
from drivers.profile import Profile
from protocols.core.protocol import Protocol
from protocols.core.registry import being_imported, find_protocol

PathLike = str | os.PathLike[str]


def connect(
    port: str,
    output: PathLike | None = None,
    *,
    profile: ProfileLike = None,
    overwrite: bool = False,
    after_reset: bool = False,
) -> "Bench":
    """Connect to a board, or to the emulator if `port` is sim://PRESET. Use it in a `with` block.

    Readings go to `output`, by default a new file in the working folder. `profile` is a bench
    profile: its file, or its values. `after_reset` says that the board's reset button has been
    pressed, as ResetNeeded asked.
    """
    path = Path(output) if output else new_file_name(Path())
    return Bench(
        port, path, load_profile(profile), "overwrite" if overwrite else "new", after_reset
    )


def new_file_name(folder: Path) -> Path:
    stem = f"arcontrol-{datetime.now():%Y%m%d-%H%M%S}"
    names = (folder / f"{stem}{f'-{n}' * (n > 1)}.h5" for n in count(1))
    return next(path for path in names if not exists(path))


def _seconds_gone(file: DataFile) -> float:
    """Where a resumed file's clock stands. Only the calendar can tell, but time never runs backwards."""
    since = (
        datetime.now().astimezone() - datetime.fromisoformat(file.meta["created"])
    ).total_seconds()
    return max([since, *file.readings(max(file.count - 1, 0))["time"].tolist()])


def _awake(real: bool) -> AbstractContextManager[object]:
    if not real:
        return nullcontext()
    from wakepy import keep

    return keep.running(on_fail="pass")


class Bench:
    """Made by `connect`."""

    def __init__(
        self, port: str, path: Path, profile: Profile, mode: Mode, after_reset: bool = False
    ) -> None:
        if being_imported.get():  # or a dry run, or --help, would pulse
            raise InputError(
                'it connects while it is loaded; put that under `if __name__ == "__main__":`'
            )
        check_output(path, mode)
        if mode == "append":
            check_own_journal(path)
        before = DataFile(path) if mode == "append" else None
        self._profile = profile
        self._connection = Connection(
            port, profile, suspected_job(before, port), after_reset=after_reset
        )
        self._board = board = self._connection.board
        self.emulated = self._connection.emulated
        with ExitStack() as on_failure:
            on_failure.callback(board.close)
            if before and before.emulated != self.emulated:
                raise InputError(
                    f"{path} holds {'emulated' if before.emulated else 'real'} data, and {port} would not add such"
                )
            firmware = ".".join(map(str, board.version or ["unknown"]))
            meta = {"port": port, "emulated": self.emulated, "firmware_version": firmware}
            store = Store(path, mode, meta | {"bench": profile.model_dump(mode="json"), "plan": ""})
            on_failure.pop_all()
        board.set_clock(_seconds_gone(before) if before else 0.0)
        board.observer = self._recorder = Recorder(store)
        self._closed = False
        self.file = DataFile(path)
        self._log = Log(path)
        if store.set_aside:
            self._log.note(
                f"another run's journal was beside this file; it now belongs to {store.set_aside.name}"
            )
        self._log.note(f"connected to {port}{' (emulated)' * self.emulated}, firmware {firmware}")

    def measure(
        self,
        protocol: str | type[Protocol],
        cells: Cells,
        *,
        name: str | None = None,
        **parameters: Any,
    ) -> Run:
        """Run one protocol on `cells`: text such as "w1-8b1-8", a cell-list file, or (word, bit) pairs."""
        cls = protocol if isinstance(protocol, type) else find_protocol(protocol)
        with place(cls.name):
            declared = cls.load(parameters)
        return self._execute(self._runner(one_step(declared, cells, self._profile, name)))[0]

    def run(self, plan: PathLike) -> list[Run]:
        """Run a plan file."""
        checked = load_plan(Path(plan), self._profile)
        with notifying(checked.notify, self.file.path, self._log):
            return self._execute(self._runner(checked))

    def stop(self) -> None:
        """From another thread: end what is running before its next job. That call then raises Stopped."""
        self._recorder.control.stop()

    def close(self) -> None:
        """Let the board go, and finish the file."""
        if not self._closed:
            self._closed = True
            with (
                on_signals(lambda: None),
                ExitStack() as each,
            ):  # each is tried, whatever the other does
                each.callback(self._recorder.close)
                each.callback(self._board.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _runner(self, plan: Plan) -> Runner:
        if self._closed:
            raise InputError("the bench is closed; connect again")
        return Runner(self._connection, self._recorder, self._log, plan)

    def _execute(self, runner: Runner, control: Control | None = None) -> list[Run]:
        self._recorder.control = control or Control()
        try:
            with on_signals(self.stop), _awake(not self.emulated):
                runner.run()
        except SystemExit as error:  # a lab's code must not end the night's run as if it were done
            self._log.note(f"{runner.plan.name} ended: {located(error, '')}")
            raise ArcontrolError(f"a protocol ended the run: {located(error, '')}") from error
        except BaseException as error:
            self._log.note(f"{runner.plan.name} ended: {str(error) or 'it was stopped'}")
            raise
        self._log.note(f"{runner.plan.name} is done")
        return self.file.runs_from(min(runner.ids)) if runner.ids else []
