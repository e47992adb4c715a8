"""Every example's controller, under any readings and commands."""

import json
import math
from functools import cache

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from controller_service.config.examples import examples
from controller_service.control import (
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
from controller_service.control.laws import LAWS
from controller_service.control.observers import OBSERVERS
from tests.configs import make_reactor

EXAMPLES = [name for name in examples() if name != "adm1"]
PLAUSIBLE = st.floats(0, 60)
ANY = st.one_of(PLAUSIBLE, st.floats(0, 1e7), st.floats(), st.sampled_from([0.0, 1e-300, -1.0]))
READING = st.one_of(
    st.builds(Reading, PLAUSIBLE),
    st.builds(Reading, ANY),
    st.builds(Reading, ANY, st.sampled_from(["bad", "uncertain"])),
    st.none(),
)


@cache
def reactor(example, strict=False):
    plain = make_reactor(example)
    if not strict:
        return plain
    high = plain.pump.max
    return make_reactor(
        example,
        pump={"min": high / 10, "safe": high / 5, "rate_limit": 5 * high},
        signals={name: {"filter": "5 min", "flat_for": "3 d"} for name in plain.signals}
        | {"ph": {}},
        guard={"ph_low": 6.5},
        alarms={"ph": {"warning": 8, "trip": 12}},
    )


def machine_for(example):
    class Machine(RuleBasedStateMachine):
        """`copy` is saved and restored at will; it must go on deciding as `original` does."""

        @initialize(strict=st.booleans(), mode=st.sampled_from(["auto", "auto", "shadow"]))
        def start(self, strict, mode):
            self.reactor = reactor(example, strict)
            self.original, self.copy = self.reactor.controller(), self.reactor.controller()
            self.readings = {name: Reading(7.0) for name in self.reactor.signals}
            self.command(SetMode(mode=mode))

        def command(self, command):
            before = self.original.save()
            try:
                self.original.apply(command)
            except CommandError:
                assert self.original.save() == before
            else:
                self.copy.apply(command)

        def step(self, dt):
            decision = self.original.step(self.readings, dt)
            assert self.copy.step(self.readings, dt)._replace(events=()) == decision._replace(
                events=()
            )
            mode, limits = self.original.supervisor.mode, self.reactor.control.limits
            assert math.isfinite(decision.output)
            assert decision.write == (mode != "shadow")
            if mode == "stop" or (
                decision.state == "failsafe" and self.original.supervisor.tripped
            ):
                assert decision.output == 0
            else:
                assert limits.low <= decision.output <= limits.high
            assert self.original.strategy.fault is None
            if dose := decision.dose:
                assert 0 <= dose.amount <= 2 * limits.high * dose.interval
                assert mode != "stop" or not (dose.amount or dose.on or dose.counter)
                self.readings["dose_counter"] = Reading(dose.counter or 7)
            if decision.write:
                self.readings["pump"] = Reading(decision.output)

        @rule(data=st.data(), scans=st.integers(1, 6), periods=st.sampled_from([0, 0.3, 1, 1, 4]))
        def scan(self, data, scans, periods):
            name = data.draw(st.sampled_from([*self.reactor.signals, "pump", "feed"]))
            self.readings[name] = data.draw(READING)
            self.readings = {key: value for key, value in self.readings.items() if value}
            for _ in range(scans):
                self.step(periods * self.reactor.period)

        @rule(value=st.one_of(PLAUSIBLE, st.floats(0, 14), st.floats(0, 1e7)))
        def all_good(self, value):
            self.readings |= {name: Reading(value) for name in self.reactor.signals}
            self.readings["ph"] = Reading(7.0)
            for _ in range(3):
                self.step(self.reactor.period)

        @rule(dt=st.floats(), lost=st.booleans(), restarted=st.booleans())
        def gap(self, dt, lost, restarted):
            if lost:
                self.command(LosePlant(reason="lost", restarted=restarted))
            self.step(dt)

        @rule(
            mode=st.sampled_from(["shadow", "manual", "auto", "auto", "stop"]),
            output=st.none() | st.floats(-1, 3),
        )
        def set_mode(self, mode, output):
            self.command(SetMode(mode=mode, output=output if mode == "manual" else None))

        @rule(value=st.floats(-1, 60) | st.floats(allow_nan=False, allow_infinity=False))
        def set_setpoint(self, value):
            self.command(SetSetpoint(value=value))

        @rule(other=st.sampled_from([example, *EXAMPLES]))
        def set_law(self, other):
            control = reactor(other).control
            self.command(SetLaw(kind=control.law, parameters=control.law_settings.model_dump()))

        @rule(data=st.data(), value=st.sampled_from([1e-308, 1e-12, 1e-3, 1e3, 1e12]))
        def retune(self, data, value):
            law = self.original.law
            settings = law.settings.model_dump()
            settings[data.draw(st.sampled_from(list(settings)))] = value
            self.command(SetLaw(kind=law.kind, parameters=settings))

        @rule(
            data=st.data(),
            value=PLAUSIBLE | st.floats(-1, 1e8),
            age=st.floats(0, 5),
            number=st.none() | st.integers(1, 3),
        )
        def enter(self, data, value, age, number):
            signal = data.draw(st.sampled_from(list(self.reactor.signals)))
            self.command(EnterSample(signal=signal, value=value, age=age, id=number))
            if signal in self.original.signals.manual:
                self.readings.pop(signal, None)

        @rule(data=st.data(), number=st.integers(1, 3))
        def withdraw(self, data, number):
            signal = data.draw(st.sampled_from(list(self.reactor.signals)))
            self.command(WithdrawSample(signal=signal, id=number))

        @rule(amount=st.none() | st.floats(0, 1))
        def confirm(self, amount):
            self.command(ConfirmDose(amount=amount))

        @rule(vs=st.floats(1e-3, 1000))
        def new_batch(self, vs):
            for part in self.reactor.control.feedstock.parts:
                self.command(SetBatch(part=part.name, vs=vs))

        @rule(
            values=st.lists(st.floats(0, 0.02) | PLAUSIBLE, min_size=1, max_size=3),
            days=st.sampled_from([0, 1e-9, 0.02, 3]),
            action=st.sampled_from(["start", "start", "pause", "resume", "end"]),
        )
        def programme(self, values, days, action):
            target = "feed" if self.original.law.feed_key else "setpoint"
            steps = [{"value": value, "ramp": days, "hold": days} for value in values]
            self.command(SetProgramme(plan={"target": target, "steps": steps}))
            self.command(SteerProgramme(action=action))

        @rule()
        def save_and_restore(self):
            text = json.dumps(self.copy.save(), allow_nan=False)
            self.copy = self.reactor.controller()
            self.copy.restore(json.loads(text))

    return Machine


@pytest.mark.parametrize("runs", [6, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_output_is_always_safe_and_a_restore_changes_nothing(example, runs):
    options = settings(
        max_examples=runs,
        stateful_step_count=40,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(machine_for(example), settings=options)


def test_the_examples_hold_every_law_and_observer():
    strategies = [reactor(example).controller().strategy for example in EXAMPLES]
    assert {strategy.law.kind for strategy in strategies} == set(LAWS)
    assert {kind for strategy in strategies for kind in strategy.observers} == set(OBSERVERS)
