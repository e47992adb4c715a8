"""Which plant `verify` judges, and when it refuses to."""

from pathlib import Path

import pytest

from controller_service.config import parse_config
from controller_service.errors import InputError
from controller_service.studies.verify.cases import run_case
from controller_service.studies.verify.plan import make_plan
from tests.configs import make_reactor, merged

SLUDGE = {
    "volume": "2000 m3",
    "period": "2 h",
    "signals": {"methane": {"unit": "Nm3/d"}, "vfa": {"manual": True, "unit": "mg/L"}},
    "pump": {"unit": "m3/d", "max": "200 m3/d"},
    "law": {"kind": "balanced", "signal": "vfa", "setpoint": "60 mg/L", "nominal": "100 m3/d"},
}
FAST = {"pump": {"max": 4}, "law": {"nominal": "12 h"}}


def plan_of(**changes):
    table = {"reactors": {"d": merged(SLUDGE, changes)}}
    return make_plan(parse_config(table, Path.cwd()).reactors["d"])


def test_a_slow_digester_is_judged_on_solids_and_it_says_so():
    plan = plan_of()
    assert plan.model.kind == "solids"
    assert plan.plant.startswith("solids, from its defaults, as the config has no [model]; at your")
    assert "from the config's feedstock" in plan_of(feedstock={"kind": "sewage_sludge"}).plant
    assert plan_of(emulator={"mu2_max": 0.6}).model.kind == "am2"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"law": {"setpoint": "400 mg/L"}}, r"has VFA at .*, against your 400 mg/L"),
        (FAST, "It is am2, .* it washes out or sours"),
        ({"verify": {"usual_methane": "2500 Nm3/d"}}, "has methane at"),
        ({"verify": {"usual_methane": "200 Nm3/d"}, "model": {"kind": "solids"}}, "has methane at"),
    ],
)
def test_a_plant_that_cannot_be_the_users_gets_no_verdict(changes, cause):
    with pytest.raises(InputError, match=f"no verdict.*{cause}.*digester fit"):
        plan_of(**changes)


def test_a_plant_near_the_usual_gas_or_one_that_the_config_names_is_judged():
    assert "methane" in plan_of(verify={"usual_methane": "900 Nm3/d"}).plant
    assert plan_of(**FAST, emulator={"plant": "am2"}).plant.endswith("washes out or sours")


@pytest.mark.parametrize(
    ("upset", "output", "rises"),
    [
        ("double_dose", "methane", True),
        ("strong_batch", "methane", True),
        ("ammonia", "vfa", True),
        ("heater_failed", "methane", False),
    ],
)
def test_each_upset_of_a_dosed_digester_has_its_effect(upset, output, rises):
    verify = {"upsets": [upset], "days": 30, "noise": 0}
    reactor = make_reactor("sludge", pump={"dosing": {"every": "1 d"}}, verify=verify)
    outcome = run_case(make_plan(reactor), 1)
    before, after = outcome.curves[output][40:120], outcome.curves[output][121:200]
    assert after.max() > 1.05 * before.max() if rises else after.min() < 0.8 * before.min()


def test_a_closed_lab_starves_a_digester_that_has_no_other_signal_and_no_safe_feed():
    verify = {"upsets": ["lab_closed"], "days": 60}
    blind = {
        "signals": {"methane": None, "ph": None, "vfa": {"expires": "8 d"}},
        "pump": {"safe": 0},
    }
    blind["emulator"] = {"sensors": {"ph": None}}
    for changes, least in (({}, 0.05), (blind, 0.0)):
        outcome = run_case(make_plan(make_reactor("sludge", verify=verify, **changes)), 1)
        assert outcome.curves["feed"][10:].min() == pytest.approx(least)
