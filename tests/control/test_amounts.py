"""Amounts keep their unit. 10 L are fed a slurry of 80 g/kg, so 2 gVS/L/d are 250 mL/d."""

import json
import math

import pytest
from pytest import approx

from controller_service.control import (
    CommandError,
    Reading,
    SetBatch,
    SetLaw,
    SetMode,
    SetProgramme,
    SteerProgramme,
    Time,
)
from controller_service.control.commands import AdoptConfig, SetPlan, StandBy
from controller_service.control.feeding.programme import Plan, Step
from controller_service.errors import InputError
from tests.configs import dosed_reactor

ML = 1e-4
"""In reactor volumes."""


class Pump:
    """One that runs all the time, scanned each hour."""

    def __init__(self, pump=(), **changes):
        self.changes = {"pump": {"dosing": None, "unit": "mL/d", **dict(pump)}, **changes}
        self.reactor = dosed_reactor("plant", **self.changes)
        self.controller, self.hours, self.feed = self.reactor.controller(), 0, 0.0
        self.run()

    def run(self, hours=8, ph=7.2):
        """Return the flow in mL/d."""
        for _ in range(hours):
            readings = {"ph": Reading(ph), "vfa": Reading(7.2), "pump": Reading(self.feed)}
            dt, time = bool(self.hours) / 24, Time(self.hours / 24)
            self.feed, self.hours = self.controller.step(readings, dt, time).output, self.hours + 1
        return approx(self.feed / ML)

    def typed(self, text):
        return self.reactor.units.amount(text)

    def plan(self, text):
        self.controller.apply(SetPlan(plan=self.typed(text)))

    def batch(self, vs, part="cattle_slurry"):
        self.controller.apply(SetBatch(part=part, vs=vs))

    def restart(self, **edits):
        saved = json.loads(json.dumps(self.controller.save()))
        self.controller = dosed_reactor("plant", **{**self.changes, **edits}).controller()
        self.controller.restore(saved)


WAYS = [("200 mL/d", 200), ("0.2 kg/d", 200), ("50 d", 200), ("0.02 1/d", 200)]
WAYS += [("1.6 gVS/L/d", 250), ("16 gVS/d", 250)]
"""Each is 200 mL/d at 80 g/kg. With it, the flow at 64 g/kg."""


@pytest.mark.parametrize("configured", ["2 gVS/L/d", "250 mL/d"])
@pytest.mark.parametrize("batch_first", [False, True])
@pytest.mark.parametrize("way", ["plan", "law", "manual", "programme"])
@pytest.mark.parametrize(("text", "flow"), WAYS)
def test_what_was_typed_stays_true(configured, batch_first, way, text, flow):
    pump = Pump(law={"feed": configured})
    amount, apply = pump.typed(text), pump.controller.apply
    if batch_first:
        pump.batch(64)
    if way == "plan":
        pump.plan(text)
    elif way == "law":
        apply(SetLaw(kind="planned", parameters={"feed": 0.02}, typed={"feed": amount}))
    elif way == "manual":
        apply(SetMode(mode="manual", output=0.02, typed=amount))
    else:
        apply(SetProgramme(plan=Plan(target="feed", steps=[Step(value=0.02, typed=amount)])))
        apply(SteerProgramme(action="start"))
    pump.run()
    pump.batch(64)
    assert pump.run() == flow
    pump.restart()
    assert pump.run() == flow
    pump.batch(80)
    assert pump.run(1) == 200


def test_a_ramp_goes_straight_between_two_units_across_a_batch():
    steps = [{"value": "100 mL/d", "hold": "1 d"}, {"value": "3 gVS/L/d", "ramp": "4 d"}]
    pump = Pump(law={"feed": None}, programme={"steps": steps})
    assert pump.run(41) == 100 + (375 - 100) / 4
    pump.batch(100)
    assert pump.run(24) == 100 + (300 - 100) / 2


def test_a_cut_keeps_its_flow_when_the_same_plan_is_typed_in_another_unit():
    flows = []
    for again in ("2 gVS/L/d", "200 mL/d"):
        pump = Pump(transfer=0)
        pump.batch(100)
        pump.run(48)
        pump.run(24, ph=6.55)
        pump.plan(again)
        flows.append(pump.run(1, ph=6.55))
        assert 0 < pump.feed < 180 * ML
    assert flows[0] == flows[1].expected


def test_a_limit_in_vs_follows_the_batch_but_not_past_the_pumps_full_flow():
    pump = Pump({"max": "2 gVS/L/d", "min": "1 gVS/L/d", "full_flow": "300 mL/d"})
    for vs, low, high in ((100, 100, 200), (72, 1000 / 7.2, 2000 / 7.2), (50, 200, 300)):
        pump.batch(vs)
        limits = pump.controller.view.limits
        assert (limits.low, limits.safe, limits.high) == approx((low * ML, low * ML, high * ML))
        assert pump.run(1) == high
    assert "The plan is now 400 mL/d" in pump.controller.view.alarms["saturation"].message


def test_a_plan_above_the_max_is_refused_wherever_it_is_typed():
    pump = Pump({"max": "400 mL/d"})
    pump.batch(60)
    with pytest.raises(CommandError, match="more than the pump's max, 400 mL/d"):
        pump.plan("2.5 gVS/L/d")  # 417 mL/d of this batch
    with pytest.raises(CommandError, match="more than the pump's max"):
        pump.controller.apply(SetLaw(kind="constant", parameters={"output": 401 * ML}))
    with pytest.raises(InputError, match="feed is more than the pump's max"):
        Pump({"max": "249 mL/d"})


@pytest.mark.parametrize("law", [{}, {"kind": "constant", "output": "250 mL/d"}])
def test_a_lower_plan_is_fed_at_once_and_a_higher_one_fades_in(law):
    pump = Pump(law=law)
    pump.plan("100 mL/d")
    assert pump.run(1) == 100
    pump.plan("160 mL/d")
    assert [pump.run(1) for _ in range(3)] == [100, 110, 120]


def test_a_plan_that_falls_while_it_fades_in_does_not_starve():
    pump = Pump()
    pump.plan("100 mL/d")
    pump.run(1)
    pump.plan("3.2 gVS/L/d")  # 400 mL/d
    assert [pump.run(1) for _ in range(2)] == [100, 150]
    pump.batch(vs=160)
    assert [pump.run(1) for _ in range(5)] == [150, 150, 150, 150, 200]


def test_neither_a_hold_nor_the_safe_value_feeds_above_the_plan():
    pump = Pump({"safe": "200 mL/d"}, hold="3 h")
    pump.run(1, ph=math.nan)
    pump.plan("150 mL/d")
    for state in ("hold", "hold", "failsafe"):
        assert (pump.run(1, ph=math.nan), pump.controller.view.state) == (150, state)
    assert pump.controller.view.exit_feed == approx(150 * ML)


def test_an_edited_vs_ends_only_that_parts_batch():
    def mix(vs):
        return [{"kind": "cattle_slurry", "vs": "80 g/kg"}, {"kind": "food_waste", "vs": vs}]

    pump = Pump(feedstock=mix("200 g/kg"))
    pump.batch(100)
    pump.batch(220, "food_waste")
    pump.restart(feedstock=mix("150 g/kg"))
    assert pump.run(1) == 20_000 / ((100 + 150) / 2)


@pytest.mark.parametrize(
    "law",
    [
        {"start": "0.5 gVS/L/d"},
        {"start": "50 mL/d"},
        {"kind": "balanced", "signal": "vfa", "setpoint": 7.2, "nominal": "2 gVS/L/d"},
    ],
)
def test_copying_the_batchs_vs_into_the_config_changes_no_flow(law):
    signals = {"vfa": {"node": "nsu=urn:plant;s=VFA"}}
    edited, kept = pumps = [Pump(law=law, signals=signals, transfer=0) for _ in range(2)]
    for pump in pumps:
        pump.batch(115)
        pump.run(72)
    edited.restart(feedstock={"vs": "115 g/kg"})
    assert edited.run(5) == kept.run(5).expected


def test_a_first_feed_keeps_its_own_unit_and_no_batch_begins_a_start_up_anew():
    reactor = dosed_reactor("plant", pump={"dosing": None}, law={"start": "50 mL/d"})
    controller = reactor.controller()
    controller.apply(SetBatch(part="cattle_slurry", vs=55))
    assert controller.step({"ph": Reading(7.2)}, 0.0).output == approx(50 * ML)
    pump = Pump(law={"start": "50 mL/d"})
    assert pump.run(24 * 20) == 250
    pump.batch(100)
    again = {"start": pump.typed("50 mL/d"), "feed": pump.typed("190 mL/d")}
    pump.controller.apply(SetLaw(kind="planned", parameters={}, typed=again))
    assert pump.run(2) == 190


def test_a_bare_number_for_a_feed_in_vs_is_in_the_terms_that_were_read():
    pump = Pump()
    pump.batch(100)
    pump.controller.apply(SetLaw(kind="planned", parameters={"feed": 0.95 * 0.025}))
    assert pump.run() == 0.95 * 200
    pump.controller.apply(SetProgramme(plan=Plan(target="feed", steps=[Step(value=0.0125)])))
    pump.controller.apply(SteerProgramme(action="start"))
    assert pump.run() == 100


def test_a_step_that_a_batch_has_put_above_the_max_hinders_no_edit_and_no_resume():
    steps = [{"value": "3 gVS/L/d", "hold": "1 h"}, {"value": "1 gVS/L/d", "hold": "9 d"}]
    pump = Pump({"max": "400 mL/d"}, programme={"steps": steps})
    pump.batch(60)
    pump.controller.apply(SteerProgramme(action="pause"))
    pump.controller.apply(SetProgramme(plan=pump.reactor.control.programme))
    pump.controller.apply(SteerProgramme(action="resume"))
    assert pump.run() == 10_000 / 60


def test_a_ramp_from_vs_to_litres_follows_a_batch_before_the_period_is_over():
    steps = [{"value": "2 gVS/L/d", "hold": "1 d"}, {"value": "100 mL/d", "ramp": "4 d"}]
    pump = Pump(period="1 d", law={"kind": "constant"}, programme={"steps": steps})
    assert pump.run(41) == 250 - 150 / 4
    pump.batch(100)
    assert pump.run(1) == 200 - 100 * 25 / 96


def test_a_plan_or_a_manual_feed_that_the_pump_cannot_give_is_alarmed():
    pump = Pump({"min": "100 mL/d", "max": "3 gVS/L/d"})
    pump.plan("50 mL/d")
    assert pump.run() == 100
    assert "gives at least 100 mL/d" in pump.controller.view.alarms["saturation"].message
    pump.controller.apply(SetMode(mode="manual", output=350 * ML))
    pump.batch(100)
    assert pump.run() == 300
    assert "manual feed is now 350 mL/d" in pump.controller.view.alarms["saturation"].message


@pytest.mark.parametrize("command", [StandBy(is_same_pump=True), AdoptConfig(changed={"pump"})])
def test_neither_a_restored_backup_nor_a_corrected_volume_ends_a_cut(command):
    pump = Pump(transfer=0, pump={"ramp": 0})
    pump.run(48)
    pump.run(96, ph=6.55)
    pump.controller.apply(command)
    pump.run(1)
    pump.controller.apply(SetMode(mode="auto"))
    assert pump.run(1).expected < 125
