"""`[defaults]`, and where its errors are reported."""

import tomllib
from pathlib import Path

import pytest
from pytest import approx

from controller_service.config import ConfigError, load_config, parse_config
from controller_service.config.examples import examples
from controller_service.studies.fit.table import with_model

LAB = """
[defaults]
title = "Bottle {reactor}"
volume = "10 L"
feedstock = { kind = "maize_silage", vs = "320 g/kg" }
opcua.endpoint = "opc.tcp://127.0.0.1"
signals.methane = { node = "nsu=urn:lab;s={reactor}.Gas", unit = "NmL", counter = "total" }
signals.fos_tac = { manual = true, expires = "5 d" }
pump = { max = "6 gVS/L/d", dosing = { by = "hand", every = "1 d" } }
law = { kind = "planned", feed = "2 gVS/L/d" }
emulator = { plant = "solids", duration = "20 d" }

[reactors.r1]
law.feed = "3 gVS/L/d"

[reactors.r2]
law.start = "0.5 gVS/L/d"

[reactors.r3]
"""


def load(text):
    return parse_config(tomllib.loads(text), Path()).reactors


def problems(text):
    with pytest.raises(ConfigError) as caught:
        load(text)
    return caught.value.problems


def test_they_are_merged_at_any_depth_and_name_the_reactor():
    reactors = load(LAB + 'pump.dosing.every = "12 h"\nlog.files = ["{reactor}.csv"]')
    feeds = [reactor.control.law_settings.feed for reactor in reactors.values()]
    assert feeds == approx([3 / 320, 2 / 320, 2 / 320])
    assert [r.pump.dosing.every for r in reactors.values()] == [1, 1, 0.5]
    assert reactors["r3"].pump.dosing.by == "hand"
    assert str(reactors["r2"].tags["methane"].address) == "nsu=urn:lab;s=r2.Gas"
    assert reactors["r2"].settings.title == "Bottle r2"
    assert [file.path.name for file in reactors["r3"].log.files] == ["r3.csv"]


def test_a_reactor_may_leave_keys_out_and_take_another_law():
    own = """without = ["signals.fos_tac", "pump.dosing.every"]
pump.dosing.at = ["08:00"]
law = { kind = "constant", output = "1 gVS/L/d" }"""
    reactors = load(LAB + own)
    assert [list(reactors[name].signals) for name in ("r2", "r3")] == [
        ["methane", "fos_tac"],
        ["methane"],
    ]
    assert (reactors["r3"].control.law, reactors["r3"].pump.dosing.every) == ("constant", None)


@pytest.mark.parametrize(
    ("good", "bad", "key"),
    [
        ('volume = "10 L"', 'volume = "10 kg"', "defaults.volume"),
        ('volume = "10 L"', 'volume = "10 L"\nvolum = 1', "defaults.volum"),
        ('expires = "5 d"', 'expire = "5 d"', "defaults.signals.fos_tac.expire"),
        ('max = "6 gVS/L/d", ', "", "defaults.pump.max"),
        ('every = "1 d"', 'every = "1 d", at = ["08:00"]', "defaults.pump.dosing"),
        ('kind = "planned"', 'kind = "planed"', "defaults.law.kind"),
        ('feed = "2 gVS/L/d" }', 'feed = "2 gVS" }', "defaults.law.feed"),
        ("nsu=urn:lab;s={reactor}.Gas", "{reactor}.Gas", "defaults.signals.methane.node"),
        (
            '"20 d" }',
            '"20 d", events = [{ at = 1, kind = "x" }] }',
            "defaults.emulator.events[1].kind",
        ),
        ('law.feed = "3 gVS/L/d"', 'law.feed = "3 gVS"', "reactors.r1.law.feed"),
        ("[reactors.r3]", '[reactors.r3]\npump.min = "7 gVS/L/d"', "reactors.r3.pump"),
        ("[reactors.r3]", '[reactors.r3]\nwithout = ["signals.ph"]', "reactors.r3.without"),
        ("[reactors.r3]", '[reactors.r3]\nwithout = "pump"', "reactors.r3.without"),
    ],
)
def test_an_error_is_reported_once_at_its_own_key(good, bad, key):
    assert [line.partition(": ")[0] for line in problems(LAB.replace(good, bad))] == [key]


def test_a_default_that_fails_for_some_names_them():
    (line,) = problems(LAB.replace('feed = "2 gVS/L/d" }', 'feed = "2 gVS" }'))
    assert line.endswith("(for r2, r3)")


def test_one_tag_for_all_asks_for_the_name():
    (line,) = problems(LAB.replace("opcua.", 'opcua.heartbeat = "ns=2;s=Beat"\nopcua.'))
    assert line.startswith("defaults.opcua.heartbeat: ")
    assert line.endswith("write {reactor} in it")


def test_a_fitted_model_is_not_mixed_with_the_default_one():
    text = LAB.replace("[defaults]", '[defaults]\nmodel = { kind = "solids", k_ch = 0.5 }')
    reactors = load(with_model(text, "r1", '[reactors.r1.model]\nkind = "solids"\n'))
    assert ["k_ch" in reactors[name].model.parameters for name in ("r1", "r2")] == [False, True]


def test_the_bench_has_twelve_reactors_in_under_sixty_lines():
    assert len(load_config("bench").reactors) == 12
    assert len(examples()["bench"].read_text("utf-8").splitlines()) < 60
