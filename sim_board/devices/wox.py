"""WOx cells, after W. Ma's thesis (Michigan, 2018). In both models a state w from 0 to 1 sets the current:

    I = (1 − w) · α · (1 − exp(−βV)) + w · γ · sinh(κV)

First order (eq. 2.5 and 2.6), in closed form:

    dw/dt = η1 · sinh(η2·V) · (1 − w if V > 0, else w)

Second order (eq. 3.3 to 3.7), where a short-lived mobility m speeds both the growth and the decay of w:

    dm/dt = λm · sinh(ρm·|V|) − (m − m0) · m / τs
    dw/dt = λc · exp(ε·m) · sinh(ρc·V) − (w − w0) · (1/τl + σ·m/τs)

m has a closed form. w is linear given m, so it is stepped exactly over slices in which exp(ε·m) barely changes,
which is stable however stiff the equations are. The thesis's window function is within 1e-4 of a hard stop at
0 and 1, and is taken as one. It leaves m unbounded under negative bias; here m stops at 1 there too.
"""

import math
from random import Random
from typing import Literal

from pydantic import Field

from sim_board.devices.base import Device, Model, Spread

_SLICE = 0.1  # the most by which ε·m changes in one


class WoxModel(Model):
    alpha: float = Field(gt=0)
    beta: float = Field(gt=0, le=50)
    gamma: float = Field(gt=0)
    kappa: float = Field(gt=0, le=50)
    start: Spread  # of w
    cycle_sigma: float = Field(ge=0)


class Wox(Device):
    def __init__(self, model: WoxModel, kind: str, random: Random) -> None:
        self._conduction, self._random = model, random
        self.w = min(model.start.draw(random), 1.0)
        super().__init__(kind, self._ohms(0.5))

    def _ohms(self, volts: float) -> float:
        model, volts = self._conduction, min(max(volts, -12.0), 12.0) or 1e-9
        schottky = -model.alpha * math.expm1(-model.beta * volts)
        return volts / (
            (1 - self.w) * schottky + self.w * model.gamma * math.sinh(model.kappa * volts)
        )

    def _across(self, volts: float, series: float) -> float:
        """The current is far from linear, so the divider is solved by bisection."""
        low, high = 0.0, volts
        for _ in range(20 if series else 0):
            middle = (low + high) / 2
            low, high = (
                (middle, high)
                if abs(middle * (1 + series / self._ohms(middle))) < abs(volts)
                else (low, middle)
            )
        return high

    def _scatter(self) -> float:
        return math.exp(self._random.gauss(0, self._conduction.cycle_sigma))


class FirstOrderModel(WoxModel):
    model: Literal["wox-first-order"]
    eta1: Spread
    eta2: Spread
    stuck_at_0: float = Field(ge=0, le=1)  # shares of the cells
    stuck_at_1: float = Field(ge=0, le=1)

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        cell, chance = FirstOrder(self, kind, random), random.random()
        if chance < self.stuck_at_1:
            cell.stick("stuck-at-1", 1.0)
        elif 1 - chance < self.stuck_at_0:
            cell.stick("stuck-at-0", 0.0)
        elif kind != "switching":
            cell.stick("stuck", cell.w)
        return cell


class FirstOrder(Wox):
    def __init__(self, model: FirstOrderModel, kind: str, random: Random) -> None:
        super().__init__(model, kind, random)
        self._eta1, self._eta2 = model.eta1.draw(random), min(model.eta2.draw(random), 50)
        self.onset = (
            math.asinh(1e-3 / self._eta1) / self._eta2
        )  # below it, w moves by under 0.1% a second

    def stick(self, kind: str, w: float) -> None:
        self.kind, self.w, self.onset = kind, w, math.inf
        self.ohms = self._ohms(0.5)

    def resistance(self, time: float, volts: float = 0.5) -> float:
        return self.ohms if volts == 0.5 else self._ohms(volts)

    def drive(self, volts: float, width: float, time: float, series: float = 0.0) -> None:
        rate = (
            self._eta1 * math.sinh(self._eta2 * abs(self._across(volts, series))) * self._scatter()
        )
        self.w += (self.w - (volts > 0)) * math.expm1(-rate * width)
        self.ohms = self._ohms(0.5)


class SecondOrderModel(WoxModel):
    model: Literal["wox-second-order"]
    lambda_m: Spread
    lambda_c: Spread
    rho_m: float = Field(gt=0, le=50)
    rho_c: float = Field(gt=0, le=50)
    m0: float = Field(gt=0, lt=1)
    tau_s: Spread
    tau_l: Spread
    sigma: float = Field(ge=0)
    epsilon: float = Field(gt=0, le=50)

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        return SecondOrder(self, kind, random)


class SecondOrder(Wox):
    def __init__(self, model: SecondOrderModel, kind: str, random: Random) -> None:
        super().__init__(model, kind, random)
        self._model = model
        self.onset = 0.0 if kind == "switching" else math.inf
        self.m, self._w0, self._time = model.m0, self.w, 0.0
        self._lambda_m, self._lambda_c = model.lambda_m.draw(random), model.lambda_c.draw(random)
        self._tau_s, self._tau_l = model.tau_s.draw(random), model.tau_l.draw(random)

    def resistance(self, time: float, volts: float = 0.5) -> float:
        self._rest_until(time)
        return self._ohms(volts)

    def drive(self, volts: float, width: float, time: float, series: float = 0.0) -> None:
        self._rest_until(time)
        model, volts = self._model, self._across(volts, series)
        push = self._lambda_m * math.sinh(model.rho_m * abs(volts))
        growth = self._lambda_c * math.sinh(model.rho_c * volts) * self._scatter()
        left = width
        while left > 0:
            speed = push - (self.m - model.m0) * self.m / self._tau_s
            held = self.m >= 1 and speed > 0
            slice_ = left if held else min(left, _SLICE / model.epsilon / (abs(speed) or 1e-30))
            self._step(slice_, push, growth, held)
            left -= slice_
        self._time = time + width

    def _rest_until(self, time: float) -> None:
        if time > self._time:
            self._step(time - self._time, 0.0, 0.0, False)
            self._time = time

    def _step(self, seconds: float, push: float, growth: float, held: bool) -> None:
        model, area = self._model, seconds  # the area is ∫m dt
        if not held:
            apart = math.sqrt(model.m0**2 + 4 * push * self._tau_s)  # the two roots of dm/dt = 0
            lower, gone = (model.m0 - apart) / 2, -math.expm1(-apart * seconds / self._tau_s)
            upper = lower + apart
            if upper > 1e3:  # the push dwarfs the decay, and the closed form would lose its digits
                area, self.m = (
                    (self.m + push * seconds / 2) * seconds,
                    min(self.m + push * seconds, 1.0),
                )
            else:
                share = (self.m - upper) / apart * gone
                area = upper * seconds + self._tau_s * math.log1p(share)
                self.m = min(upper + (self.m - upper) * (1 - gone) / (1 + share), 1.0)
        decay = seconds / self._tau_l + model.sigma * area / self._tau_s
        grown = growth * math.exp(model.epsilon * area / seconds) * seconds if growth else 0.0
        self.w = min(
            max(self.w + (self.w - self._w0 - grown / decay) * math.expm1(-decay), 0.0), 1.0
        )
