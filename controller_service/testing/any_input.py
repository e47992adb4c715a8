"""A controller under any readings and commands: the property test of our laws, and of users'.

It needs Hypothesis, which the extra `test` installs.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from controller_service.config import Reactor
from controller_service.control import (
    Command,
    CommandError,
    ConfirmDose,
    EnterSample,
    LosePlant,
    Reading,
    SetBatch,
    SetLaw,
    SetMode,
    SetProgramme,
    SetSetpoint,
    SteerProgramme,
    WithdrawSample,
)
from controller_service.control.commands import Mode, SetMix
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.line import Order
from controller_service.control.feeding.programme import Action, Plan, Step
from controller_service.control.signals.readings import of_line

_PLAUSIBLE = st.floats(0, 60)
_ANY = st.one_of(_PLAUSIBLE, st.floats(0, 1e7), st.floats(), st.sampled_from([0.0, 1e-300, -1.0]))
_READING = st.one_of(
    st.builds(Reading, _PLAUSIBLE),
    st.builds(Reading, _ANY),
    st.builds(Reading, _ANY, st.sampled_from(["bad", "uncertain"])),
    st.none(),
)
_NOT_REPEATED = (
    "the same steps gave another result after a restart, or when they were repeated: keep all "
    "memory in self.state, and use no clock and no random numbers"
)


def _require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


class AnyInput(RuleBasedStateMachine):
    """`copy` is saved and restored at will; it must go on deciding as `original` does."""

    def __init__(
        self, reactors: Sequence[Reactor], laws: Sequence[SetLaw], retunings: Sequence[float]
    ) -> None:
        """It runs on one of `reactors`, may switch to any of `laws`, and tries these settings."""
        super().__init__()
        self.reactors, self.laws, self.retunings = reactors, laws, retunings

    @initialize(data=st.data(), mode=st.sampled_from(["auto", "auto", "shadow"]))
    def start(self, data: st.DataObject, mode: Mode) -> None:
        self.reactor = self.reactors[data.draw(st.integers(0, len(self.reactors) - 1))]
        self.original, self.copy = self.reactor.controller(), self.reactor.controller()
        self.readings = {name: Reading(7.0) for name in self.reactor.signals}
        self.command(SetMode(mode=mode))

    def command(self, command: Command) -> None:
        before = self.original.save()
        try:
            self.original.apply(command)
        except CommandError:
            _require(self.original.save() == before, f"{command} was refused, but has had effect")
        else:
            self.copy.apply(command)

    def step(self, dt: float) -> None:
        original = self.original
        decision, repeated = original.step(self.readings, dt), self.copy.step(self.readings, dt)
        _require(original.view.law_fault is None, str(original.view.law_fault))
        for kind in original.view.slow_parts:
            if original.view.is_active(name := f"{kind}.failed"):
                raise AssertionError(original.view.alarms[name].message)
        _require(repeated._replace(events=()) == decision._replace(events=()), _NOT_REPEATED)
        _require(self.copy.view.demand == original.view.demand, _NOT_REPEATED)
        _require(self.copy.view.estimates == original.view.estimates, _NOT_REPEATED)
        _require(decision.write == (original.view.mode != "shadow"), "only shadow writes nothing")
        for name in self.reactor.pumps:
            order = decision.lines[name] if name else Order(decision.output, decision.dose)
            self._check_order(name, order, decision.state)
            if order.dose:
                self.readings[of_line(name, "dose_counter")] = Reading(order.dose.counter or 7)
            if decision.write:
                self.readings[of_line(name, "pump")] = Reading(order.output)

    def _check_order(self, name: str, order: Order, state: str) -> None:
        view = self.original.view.of(name)
        is_stopped, output, limits = view.mode == "stop", order.output, view.limits
        _require(math.isfinite(output), f"the output is {output}")
        if is_stopped:
            _require(output == 0, f"a stopped pump gets {output}")
        elif state == "failsafe" and name in self.reactor.additives:
            _require(output == 0, f"in failsafe, {name} gets {output}")
        elif state == "failsafe" and view.is_tripped:
            _require(0 <= output <= limits.trip, f"a tripped pump gets {output}")
        elif output or not name:  # one of several pumps may rest, whatever its min
            _require(limits.low <= output <= limits.high, f"{output} is past the pump's limits")
        if dose := order.dose:
            _require(0 <= dose.amount <= 2 * limits.high * dose.interval, f"{dose} is too large")
            is_feeding = dose.amount or dose.on or dose.counter
            _require(not (is_stopped and is_feeding), f"a stopped pump gets {dose}")

    def _signal(self, data: st.DataObject) -> str:
        return data.draw(st.sampled_from(list(self.reactor.signals) or ["methane"]))

    @rule(data=st.data(), scans=st.integers(1, 6), periods=st.sampled_from([0, 0.3, 1, 1, 4]))
    def scan(self, data: st.DataObject, scans: int, periods: float) -> None:
        tags = (of_line(line, key) for line in self.reactor.pumps for key in ("pump", "feed"))
        name = data.draw(st.sampled_from([*self.reactor.signals, *tags]))
        self.readings.pop(name, None)
        if reading := data.draw(_READING):
            self.readings[name] = reading
        for _ in range(scans):
            self.step(periods * self.reactor.period)

    @rule(value=st.one_of(_PLAUSIBLE, st.floats(0, 14), st.floats(0, 1e7)))
    def all_good(self, value: float) -> None:
        for name, rules in self.reactor.control.signals.items():
            self.readings[name] = Reading(min(max(value, rules.low), rules.high))
        self.readings["ph"] = Reading(7.0)
        for _ in range(3):
            self.step(self.reactor.period)

    @rule(dt=st.floats(), lost=st.booleans(), restarted=st.booleans())
    def gap(self, dt: float, lost: bool, restarted: bool) -> None:
        if lost:
            self.command(LosePlant(reason="lost", restarted=restarted))
        self.step(dt)

    @rule(
        mode=st.sampled_from(["shadow", "manual", "auto", "auto", "stop"]),
        output=st.none() | st.floats(-1, 3),
    )
    def set_mode(self, mode: Mode, output: float | None) -> None:
        self.command(SetMode(mode=mode, output=output if mode == "manual" else None))

    @rule(value=st.floats(-1, 60) | st.floats(allow_nan=False, allow_infinity=False))
    def set_setpoint(self, value: float) -> None:
        self.command(SetSetpoint(value=value))

    @rule(data=st.data())
    def set_law(self, data: st.DataObject) -> None:
        self.command(data.draw(st.sampled_from([law_of(self.reactor), *self.laws])))

    @rule(data=st.data())
    def retune(self, data: st.DataObject) -> None:
        law = self.original.view.law
        if keys := law.settings.model_dump():
            keys[data.draw(st.sampled_from(list(keys)))] = data.draw(
                st.sampled_from(self.retunings)
            )
        self.command(SetLaw(kind=law.kind, parameters=keys))

    @rule(
        data=st.data(),
        value=_PLAUSIBLE | st.floats(-1, 1e8),
        age=st.floats(0, 5),
        number=st.none() | st.integers(1, 3),
    )
    def enter(self, data: st.DataObject, value: float, age: float, number: int | None) -> None:
        signal = self._signal(data)
        self.command(EnterSample(signal=signal, value=value, age=age, id=number))
        if signal in self.reactor.signals and self.reactor.signals[signal].manual:
            self.readings.pop(signal, None)

    @rule(data=st.data(), number=st.integers(1, 3))
    def withdraw(self, data: st.DataObject, number: int) -> None:
        self.command(WithdrawSample(signal=self._signal(data), id=number))

    @rule(amount=st.none() | st.floats(0, 1))
    def confirm(self, amount: float | None) -> None:
        for name in self.reactor.pumps:
            self.command(ConfirmDose(amount=amount, feed=name))

    @precondition(lambda self: self.reactor.feeds)
    @rule(data=st.data(), share=st.just(0.0) | st.floats(0, 1.2), by_hand=st.booleans())
    def move_one_feed(self, data: st.DataObject, share: float, by_hand: bool) -> None:
        name = data.draw(st.sampled_from(list(self.reactor.feeds)))
        flows = {name: Amount(number=share * self.reactor.feeds[name].pump.max)}
        self.command(SetMode(mode="manual", feeds=flows) if by_hand else SetMix(plans=flows))

    @rule(vs=st.floats(1e-3, 1000))
    def new_batch(self, vs: float) -> None:
        for part in self.reactor.control.feedstock:
            self.command(SetBatch(part=part.name, vs=vs))

    @rule(
        values=st.lists(st.floats(0, 0.02) | _PLAUSIBLE, min_size=1, max_size=3),
        days=st.sampled_from([0, 1e-9, 0.02, 3]),
        is_weekly=st.booleans(),
        action=st.sampled_from(["start", "start", "pause", "resume", "end"]),
    )
    def programme(self, values: list[float], days: float, is_weekly: bool, action: Action) -> None:
        timings: list[dict[str, Any]] = [
            {"weekly": (n * days,)} if is_weekly and days else {"ramp": days, "hold": days}
            for n in range(len(values))
        ]
        steps = tuple(Step(value=x, **timing) for x, timing in zip(values, timings, strict=True))
        plan = Plan(target="feed" if self.original.view.law.feed_key else "setpoint", steps=steps)
        self.command(SetProgramme(plan=plan))
        self.command(SteerProgramme(action=action))

    @rule()
    def save_and_restore(self) -> None:
        text = json.dumps(self.copy.save(), allow_nan=False)
        self.copy = self.reactor.controller()
        self.copy.restore(json.loads(text))


def law_of(reactor: Reactor) -> SetLaw:
    return SetLaw(kind=reactor.control.law, parameters=reactor.control.law_settings.model_dump())


def try_any_input(
    reactors: Sequence[Reactor],
    laws: Sequence[SetLaw],
    retunings: Sequence[float],
    runs: int,
    fresh_seeds: bool = False,
) -> None:
    """Raise `AssertionError`, with the shortest way there, if a run breaks a rule."""
    options = settings(
        max_examples=runs,
        stateful_step_count=40,
        derandomize=not fresh_seeds,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: AnyInput(reactors, laws, retunings), settings=options)  # type: ignore[arg-type]
