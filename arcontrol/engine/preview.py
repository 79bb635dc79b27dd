"""What a plan will do, before it is run: its bounds, and its pulses on an emulated example."""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from arcontrol.analysis.recordings import Overview, cell_voltages, playbacks
from arcontrol.engine.emulation import emulated_driver
from arcontrol.engine.estimates import estimates
from arcontrol.plans.plan import Plan
from arcontrol.plans.steps import Step
from drivers.arc_two.capabilities import NAME as ARC_TWO
from drivers.base.errors import ArcontrolError
from drivers.board import Floats
from drivers.guarded import GuardedBoard
from drivers.profile import Profile
from drivers.recording import Observer
from protocols.core.figure import Figure
from protocols.core.parts import Skip
from sim_board.chip import Received

_MOST_PULSES = 1500  # more would run together in a small plot
_LONGEST = 0.4  # s of the host's time, so that it follows the typing
_SOUND_CELLS = "&".join(f"device.defects.{kind}=0" for kind in ("open", "shorted", "stuck"))


@dataclass(frozen=True)
class Preview:
    """The bounds hold for the real cells. The pulses are those that one emulated cell got."""

    highest_voltage: float
    most_seconds: float | None  # None if a protocol declares no cost, or goes on until stopped
    usual_seconds: float | None  # if every cell were like the example; None if it was cut short
    times: Floats  # at which each pulse starts
    amplitudes: Floats
    widths: Floats
    whole: bool  # False if more pulses would follow
    recording: str = (
        ""  # what the one that it plays is understood to be, and what a cell gets of it
    )
    signal: Figure = ()  # that recording's plot


class _Enough(BaseException):
    """Ends a rehearsal, as Stop does a run."""


class _Limiter(Observer):
    def __init__(self, pulses: list[Received]) -> None:
        self._pulses = pulses
        self._deadline = time.monotonic() + _LONGEST

    def before_job(self) -> None:
        if len(self._pulses) >= _MOST_PULSES or time.monotonic() > self._deadline:
            raise _Enough


def preview(plan: Plan, profile: Profile) -> Preview:
    """It touches no board and no file. Of several steps, the first that pulses is shown."""
    steps = estimates(plan, profile)
    most_seconds = None
    if all(step.known for step in steps):
        most_seconds = len(plan.dies) * sum(step.seconds for step in steps)
    pulsing = [step for step in plan.steps if step.protocol.pulses and _is_ours(step)]
    pulses: list[Received] = []
    seconds = _rehearse(pulsing[0], plan, profile, pulses) if pulsing else None
    usual_seconds = None
    if seconds is not None and len(plan.steps) == 1:
        usual_seconds = seconds * len(
            pulsing[0].protocol.divide_on(profile, pulsing[0].selection.most)
        )
    start = pulses[0].time if pulses else 0.0
    recording, signal = _recording_of(plan)
    return Preview(
        highest_voltage=plan.peak_voltage(plan.steps),
        most_seconds=most_seconds,
        usual_seconds=usual_seconds,
        times=np.array([pulse.time - start for pulse in pulses]),
        amplitudes=np.array([pulse.amplitude for pulse in pulses]),
        widths=np.array([pulse.width for pulse in pulses]),
        whole=seconds is not None,
        recording=recording,
        signal=signal,
    )


def _recording_of(plan: Plan) -> tuple[str, Figure]:
    """The first that it plays."""
    playback = next(iter(playbacks(plan).values()), None)
    if playback is None:
        return "", ()
    overview = Overview(playback)
    lines = [*overview.lines(), cell_voltages(playback, plan.limits.voltage)]
    return "\n".join(lines), overview.figure()


def _is_ours(step: Step) -> bool:
    """A lab's protocol may drive other instruments too, so it is never rehearsed unasked."""
    return type(step.protocol).__module__.startswith("protocols.")


def _rehearse(step: Step, plan: Plan, profile: Profile, pulses: list[Received]) -> float | None:
    """Its first task, whose pulses go into `pulses`. Gives its seconds, if it came to its end."""
    protocol = step.protocol
    board_name = "arc2" if profile.capabilities.name == ARC_TWO else "arc1"
    port = f"sim://{protocol.listing.example}?seed=1&board={board_name}&{_SOUND_CELLS}"
    driver, emulator = emulated_driver(port, profile, traceable=False)
    with suppress(_Enough, Skip, ArcontrolError):  # the example may not suit these settings
        board = GuardedBoard(driver, profile)
        board.connect()
        board.limits = plan.limits
        emulator.chip.received = pulses
        board.observer = _Limiter(pulses)
        start = board.now()
        protocol.measure_task(board, protocol.divide_on(profile, step.selection.most)[0])
        return board.now() - start
    return None
