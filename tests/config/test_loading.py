import copy
from itertools import product
from pathlib import Path

import pytest
from pytest import approx

from controller_service.config import ConfigError, load_config, parse_config
from controller_service.config.examples import examples
from controller_service.errors import InputError
from tests.configs import devices_table, make_reactor, reactor_table


def problems(**changes):
    with pytest.raises(ConfigError) as caught:
        make_reactor(**changes)
    return [line.removeprefix("reactors.pilot.") for line in caught.value.problems]


def test_only_the_required_keys_give_a_reactor_that_starts_in_shadow():
    table = {"pump": {"max": 1}, "law": {"kind": "constant", "output": 0.5}}
    reactor = parse_config({"reactors": {"r": table}}, Path()).reactors["r"]
    control = reactor.control
    assert (control.start_mode, control.limits.safe) == ("shadow", 0)
    assert (reactor.settings.scan, reactor.period, control.hold) == approx(
        (1 / 86400, 1 / 144, 1 / 48)
    )


def test_all_problems_are_told_at_once_each_with_its_key():
    found = problems(
        perod="1 h",
        signals={"methane": {"unit": "NL/h"}, "bod": {"nod": "i=1"}},
        pump={"max": None},
        law={"setpoint": "20 h", "beta_mn": 1},
        guard={"vfa_high": 30},
        emulator={"events": [{"at": 1, "kind": "toxic", "factr": 2}]},
    )
    assert found == [
        "perod: unknown key; did you mean 'period'?",
        "signals.bod.nod: unknown key; did you mean 'node'?",
        "pump.max: is required",
        'signals.methane.unit: NL/h needs the reactor\'s volume, such as volume = "948 L"',
        "law.setpoint: h is the wrong kind of unit here; give one such as mmol/L",
        "law.beta_mn: unknown key; did you mean 'beta_min'?",
        "guard.vfa_high: no signal is named 'vfa'; choose from methane, bod",
        "emulator.events[1].factr: unknown key; did you mean 'factor'?",
    ]


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"scan": 1}, "scan: must be an hour or less; a bare number is in days"),
        ({"period": 10}, "period: must be from 1 ms to 2 d"),
        ({"pump": {"min": 2}}, "pump: min must be below max"),
        ({"pump": {"min": 0.2, "safe": 0.1}}, "pump: safe must be zero, or between"),
        ({"pump": {"max": True}}, "pump.max: needs a number"),
        ({"pump": {"node": "FeedSetpoint"}}, "pump.node: 'FeedSetpoint' is not a node id"),
        ({"pump": {"node": "nsu=urn:plant;s=Q"}}, "signals.methane.node: is also"),
        ({"signals": {"methane": None}}, "law: adaptive_gain needs the signal 'methane'"),
        ({"signals": {"feed": {}}}, "signals.feed: this name is taken"),
        ({"signals": {"bod": {"range": [5, 1]}}}, "signals.bod.range: must be [low, high]"),
        ({"signals": {"methane": {"methane_percent": 0.6}}}, "signals.methane.methane_percent"),
        (
            {"signals": {"methane": {"methane_percent": "c"}, "c": {}}},
            'signals.c.unit: must be "%"',
        ),
        ({"law": {"setpoint": 70}}, "law: by the [model], no feed within the pump's limits"),
        ({"pump": {"max": 0.5}}, "law: by the [model], no feed within the pump's limits"),
        ({"law": {"kind": "fixed_gain", "setpoint": 20}, "model": None}, "law: fixed_gain can aim"),
        ({"opcua": {"endpoint": "http://plc"}}, "opcua.endpoint: must look like"),
        ({"opcua": {"security": "encrypt"}}, 'opcua: security = "encrypt" needs either'),
        ({"opcua": {"server_certificate": "a.der"}}, "opcua: certificates have no effect"),
        ({"opcua": {"username": "a", "password_env": "B"}}, "opcua: a password needs security"),
        ({"model": {"mu2max": 1}}, "model.mu2max: unknown key"),
        ({"emulator": {"parameters": {"mu2max": 1}}}, "emulator: am2 has no parameter 'mu2max'"),
        ({"observers": {"ekff": {}}}, "observers.ekff: there is no such observer; did you mean"),
        ({"alarms": {"bod": {"warning": 30, "trip": 20}}}, "alarms.bod: with direction"),
    ],
)
def test_one_mistake_is_one_problem(changes, problem):
    (found,) = problems(**changes)
    assert found.startswith(problem)


def test_a_pump_has_one_writer_and_an_endpoint_one_security():
    secure = {"security": "sign", "server_certificate": "a.der"}
    with pytest.raises(ConfigError) as caught:
        parse_config({"reactors": {"a": reactor_table(), "b": reactor_table(opcua=secure)}}, Path())
    keys = [line.partition(":")[0] for line in caught.value.problems]
    assert keys == ["reactors.b.opcua", "reactors.b.pump.node", "reactors.b.opcua.heartbeat"]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_loads_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "saved.toml"
    path.write_text(examples()["sulphate"].read_text("utf-8"), encoding, newline=newline)
    config = load_config(path)
    assert config.reactors["sulphate"].control.law_settings.setpoint == 2.5
    assert config.service.data_dir == tmp_path / "data"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('volume = "1 m³"'.encode("cp1252"), "line 1: this is not UTF-8"),
        ("\nlisten = “x”".encode(), "curly quotes"),
        (b'data_dir = "C:\\Users\\plant"', "Windows path"),
        (b"period = 10 min", "period = 10 min"),
        (b"", "needs at least one"),
    ],
)
def test_a_file_that_is_no_config_says_why(tmp_path, content, cause):
    (tmp_path / "c.toml").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_config(tmp_path / "c.toml")


def places(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


NUMBERS = [0, -1, 1e-320, 1e300, 10**400, float("nan"), True]
VALUES = [*NUMBERS, "", "x", "0 L", "\0", "~no", [], [[]], {}, {"a": 1}]


@pytest.mark.slow
@pytest.mark.parametrize("example", ["plc", "sulphate", "rincon", "uasb", "sludge"])
def test_any_value_anywhere_loads_or_is_a_config_error(example):
    service = {"listen": "127.0.0.1:1", "data_dir": "d", "webhook": "http://h"}
    whole = {"service": service, "reactors": {"pilot": reactor_table(example)}}
    whole |= devices_table(example)
    for (*path, key), value in product(places(whole), VALUES):
        inner = table = copy.deepcopy(whole)
        for step in path:
            inner = inner[step]
        inner[key] = value
        try:
            outcome = parse_config(table, Path()).reactors
        except ConfigError as error:
            outcome = error.problems
        assert outcome, (path, key, value)


@pytest.mark.parametrize(("path", "cause"), [("~no/data", "home folder '~no'"), ("a\0", "NUL")])
def test_a_path_that_cannot_exist_is_named(path, cause):
    table = {"service": {"data_dir": path}, "reactors": {"pilot": reactor_table()}}
    with pytest.raises(ConfigError, match=f"service.data_dir.*{cause}"):
        parse_config(table, Path())
