"""Which runs the operator is asked about before they start, and in what words."""

from typing import NamedTuple

from arcontrol import Cell
from arcontrol.frontend import Plan, shown

# A pulse is far stronger than the last if it passes it by this factor, or by this many volts.
# Cells break down from 1.6 times their threshold.
_STRONGER = 1.5
_MORE_VOLTS = 1.0
_LONGER = 5  # a slip in the unit or a stray zero gives ten times or more
_MORE_PULSES = 100  # times as many


class Strength(NamedTuple):
    """The most that a run applies."""

    volts: float
    width: float  # 0 if it declares none
    pulses: int = 1

    def __str__(self) -> str:
        if not self.width:
            return shown(self.volts, "V")
        return f"{shown(self.volts, 'V')} for {shown(self.width, 's')}"


GENTLE = Strength(1.0, 100e-6)  # what the manual fields start with


class Request(NamedTuple):
    """A question, and the words on the button that agrees."""

    text: str
    verb: str


class Consent:
    """A run on one cell needs no question, if it is like the last of its protocol."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """For another chip."""
        self._last = {"pulse": GENTLE}

    def request(self, plan: Plan, caution: str = "") -> Request | None:
        """None if it may start at once. With a `caution`, any run that pulses is asked about."""
        pulsing = [step for step in plan.steps if step.protocol.pulses]
        if not pulsing:
            return None
        cells: set[Cell] = set()
        for step in pulsing:
            cells.update(step.selection.most)
        count = len(cells) * len(plan.dies)
        strength = _strength(plan)
        last = self._last.get(_kind(plan))
        excess = _excess(strength, last) if last else ""
        if count == 1 and last and not (excess or caution):
            return None

        whom = f"{count:,} cells"
        if count == 1 and not pulsing[0].selection.where:
            whom = str(*cells)
        conditional = any(step.selection.where for step in pulsing)
        up_to = "up to " if conditional else ""  # earlier results may leave some out
        opening = "Pulse" if plan.name == "pulse" else f"{plan.name}: pulse"
        lines = [f"{opening} {up_to}{whom}, at up to {strength}?"]
        if excess:
            before = f"the last, which was {last}"
            if last is GENTLE:  # none has been sent yet
                before = f"a gentle first pulse, of {last}"
            lines.append(f"That is {excess} than {before}.")
        if caution:
            lines.append(caution)
        lines.append("A pulse cannot be taken back.")
        return Request("\n".join(lines), f"Pulse {whom}")

    def note(self, plan: Plan) -> None:
        """It is starting."""
        if _kind(plan) and plan.steps[0].protocol.pulses:
            self._last[_kind(plan)] = _strength(plan)


def _kind(plan: Plan) -> str:
    """Its protocol; nothing for a written plan, which is always asked about."""
    if plan.text:
        return ""
    return plan.steps[0].protocol.name


def _strength(plan: Plan) -> Strength:
    protocols = [step.protocol for step in plan.steps if step.protocol.pulses]
    volts = plan.peak_voltage([step for step in plan.steps if step.protocol.pulses])
    width = max(protocol.longest_pulse() for protocol in protocols)
    count = getattr(protocols[0], "count", None) or 1
    return Strength(float(volts), float(width), count)


def _excess(strength: Strength, last: Strength) -> str:
    """In words; empty if there is none."""
    said = []
    if strength.volts > min(_STRONGER * last.volts, last.volts + _MORE_VOLTS):
        said.append("far stronger")
    if strength.width > _LONGER * last.width:
        said.append(f"{strength.width / last.width:,.0f} times longer" if last.width else "longer")
    if strength.pulses >= _MORE_PULSES * last.pulses:
        said.append("far more pulses")
    return " and ".join(said)
