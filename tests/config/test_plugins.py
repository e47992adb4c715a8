"""A user's own laws, observers and plants, in the config and in the studies."""

import json
import math
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor

import pytest
from pytest import approx

from controller_service import api
from controller_service.config import ConfigError, load_config
from controller_service.studies.preview import preview
from controller_service.studies.simulate import simulate
from controller_service.studies.verify.cases import run_case
from controller_service.studies.verify.plan import make_plan
from controller_service.testing import check_law
from plant_models.am2 import AM2
from tests.live import ROOT, digester
from tests.plugins import CONFIG, CREEP, ENTRY_POINT, OBSERVER, PLANT, line_of

RETURN = "        return state.feed\n"


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """Writes the manual's plug-in and config, with replacements in each."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("plant_models._added", {})

    def write(*edits, code=CREEP, config=CONFIG, encoding="utf-8"):
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in code + config
            code, config = code.replace(old, new), config.replace(old, new)
        (tmp_path / "mine.py").write_bytes(code.encode(encoding))
        (tmp_path / "mine.toml").write_text(config)
        write.code = code
        return tmp_path / "mine.toml"

    return write


def test_the_manuals_law_settles_where_am2_has_that_vfa(mine):
    summary, columns = api.simulate(mine(), days=200)
    vfa, p = 480 / 60.052, AM2.defaults
    growth = p["mu2_max"] * vfa / (p["ks2"] + vfa + vfa**2 / p["ki2"])
    assert columns["output"][-1] == approx(growth / p["alpha"], rel=1e-3)
    assert summary["failures"] == []


def test_a_law_needs_only_three_names_and_no_state_or_settings(mine):
    code = (
        "from controller_service.control import Law, Parameters, Sample\n"
        "class Half(Law):\n    kind = 'creep'\n    def step(self, sample): return 0.5\n"
    )
    config = mine(', signal = "vfa", setpoint = "480 mg/L"', "", code=code)
    assert set(api.simulate(config, days=1).columns["output"]) == {0.5}


def test_generic_parameters_and_postponed_annotations_work(mine):
    config = mine(
        *("Creep(Law)", "Creep(Law[CreepSettings, CreepState])"),
        *("from dataclasses", "from __future__ import annotations\nfrom dataclasses"),
    )
    assert load_config(config).one(None).controller().view.law.setpoint == approx(480 / 60.052)


@pytest.mark.parametrize(
    ("old", "new", "blamed", "cause"),
    [
        ("class Creep(Law):", "class Creep(Law)", "class Creep(", "SyntaxError"),
        ("import dataclass", "import dataclas", "import dataclas", "ImportError"),
        ("= 0.01", "= 1 / 0", "1 / 0", "ZeroDivisionError"),
        ("= 0.01", "= exit(1)", "exit(1)", "SystemExit"),
        ('    kind = "creep"\n', "", "class Creep(", 'kind = "mine"'),
        ('    kind = "creep"', '    kind = "balanced"', "class Creep(", "a law 'balanced' already"),
        ("def step(", "def stpe(", "class Creep(", "needs the method step"),
        ("self, sample: Sample) -> float", "self) -> float", "class Creep(", "step(self, sample)"),
        ("feed: float = 0.5", "feed: float", "@dataclass", "CreepState.feed needs a default"),
        ("@dataclass\n", "", "class Creep(", "@dataclass"),
        ("Settings(Parameters)", "Settings", "class Creep(", "a subclass of Parameters"),
        (
            "    Settings = CreepSettings",
            "    Settings = (lambda: type('Made', (CreepSettings,), {'__module__': __name__}))()",
            "class Creep(",
            "outside any function",
        ),
        ("gain: float", "kind: float", "class CreepSettings", "cannot be named kind"),
        (
            "    State = CreepState\n",
            "    State = CreepState\n    def __init__(self, s, c): s.gian\n",
            "s.gian",
            "AttributeError",
        ),
        (
            "    State = CreepState\n",
            "    State = CreepState\n    needs = property(lambda self: self.signla)\n",
            "signla",
            "AttributeError",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_line(mine, old, new, blamed, cause):
    with pytest.raises(ConfigError) as caught:
        load_config(mine(old, new))
    (problem,) = caught.value.problems
    assert f"mine.py, line {line_of(mine.code, blamed)}: " in problem
    assert cause in problem


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["mine.py"]', '["mien.py"]', "mien.py: No such file"),
        ('["mine.py"]', '["mien"]', "no module mien is installed"),
        ('["mine.py"]', '["mine.toml "]', "is no .py file"),
        ('["mine.py"]', '["json"]', "json has no subclass of Law"),
        ('["mine.py"]', '"mine.py"', "must be a list"),
        ('period = "1 h"', 'plugins = ["mine.py"]', "before the first"),
        ('setpoint = "480', 'gian = 1, setpoint = "480', "law.gian: unknown key; did you mean"),
        ('"480 mg/L"', '"480 L/h"', "law.setpoint"),
        ('signal = "vfa"', 'signal = "bod"', "law"),
        ("    State = CreepState\n", '    needs = "vfa"\n', "must be a tuple: ('vfa',)"),
        (
            "Creep(Law):",
            "Creep(Law[CreepSettings, CreepState]):\n    pass\nclass Base(Law):",
            'kind = "mine"',
        ),
    ],
)
def test_a_mistake_in_the_config_is_named(mine, old, new, cause):
    with pytest.raises(ConfigError) as caught:
        load_config(mine(old, new))
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("new", "blamed", "cause"),
    [
        ('        return sample.values["bod"]\n', '["bod"]', "KeyError: 'bod'"),
        ("        raise SystemExit\n", "raise", "SystemExit"),
        ("", "def step", "its output is None"),
        ("        return '0.5'\n", "def step", "its output is '0.5'"),
        ("        return float('nan')\n", "def step", "its output is nan"),
        ("        state.feed = {1, 2}\n        return 0.5\n", "def step", "state.feed is {1, 2}"),
        (RETURN + "    def terms(self): return [1]\n", "def terms", "a dict of numbers"),
        (RETURN + "    def reason(self): return self.why\n", "self.why", "AttributeError"),
    ],
)
def test_a_step_that_fails_ends_in_failsafe_and_names_its_line(mine, new, blamed, cause):
    summary, columns = api.simulate(mine(RETURN, new), days=0.2)
    (failure,) = summary["failures"]
    assert f"mine.py, line {line_of(mine.code, blamed)}: " in failure
    assert cause in failure
    assert (set(columns["state"]), set(columns["output"])) == ({"failsafe"}, {0})


def test_simulate_exits_with_1_if_the_law_has_failed(mine):
    done = digester("simulate", mine(RETURN, ""), "--days", 1, "--json")
    assert (done.returncode, json.loads(done.stdout)["pilot"]["final"]["state"]) == (1, "failsafe")
    assert "mine.py, line" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_be_saved_in_any_usual_way(mine, encoding):
    cookie = "# coding: cp1252\n" * (encoding == "cp1252")
    code = (cookie + CREEP).replace("Where to", "Où to").replace("\n", "\r\n")
    settings = load_config(mine(code=code, encoding=encoding)).one(None).control.law_settings
    assert type(settings).model_fields["setpoint"].description == "Où to hold it."


def test_an_edit_counts_from_the_next_load_and_other_configs_know_nothing_of_it(mine):
    before = load_config(mine())
    after = load_config(mine(RETURN, "        return 0.25\n"))
    assert [api.simulate(c, days=0.1).columns["output"][0] for c in (before, after)] == [0.5, 0.25]
    with pytest.raises(ConfigError, match="there is no law 'creep'"):
        load_config(mine('plugins = ["mine.py"]', ""))


def test_it_may_import_a_module_beside_it(mine, tmp_path):
    (tmp_path / "beside_mine.py").write_text("FEED = 0.3")
    config = mine(RETURN, "        from beside_mine import FEED\n        return FEED\n")
    assert api.simulate(config, days=0.1).columns["output"][0] == 0.3


def test_the_guard_stands_above_it(mine):
    guarded = "pump = { max = 1.2 }\nguard = { vfa_high = 20, vfa_stop = 30 }"
    config = mine(RETURN, "        return 1.2\n", "pump = { max = 1.2 }", guarded)
    assert api.simulate(config, days=30).summary["peak_vfa"] < 30
    assert api.simulate(mine(RETURN, "        return 1.2\n"), days=30).summary["peak_vfa"] > 50


def test_a_fresh_worker_runs_the_text_that_was_loaded(mine):
    reactor = load_config(mine()).one(None)
    plan = make_plan(reactor, reactor.verify.model_copy(update={"days": 10.0, "plants": 1}))
    mine(code="raise RuntimeError('edited since')")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(run_case, plan, 1).result().findings == run_case(plan, 1).findings
    assert pickle.loads(pickle.dumps(reactor)).control.law_settings == reactor.control.law_settings


def test_verify_gives_the_same_on_two_cores_and_fails_a_law_that_raises(mine):
    keys = {"plants": 2, "days": 10, "upsets": ["calm"]}
    assert api.verify(mine(), jobs=2, **keys) == api.verify(mine(), jobs=1, **keys)
    verdict = api.verify(mine(RETURN, "        return 1 / 0\n"), jobs=2, **keys)
    assert not verdict["passed"]
    assert f"mine.py, line {line_of(mine.code, '1 / 0')}" in verdict["worst"]["account"]


FIRST_ORDER = """\
plugins = ["mine.py"]
[reactors.pilot]
period = "2 h"
signals = { methane = {}, cod = {} }
pump = { max = 1.2 }
law = { kind = "constant", output = 0.2 }
observers.yield_meter = {}
emulator = { plant = "first_order", duration = "60 d" }
"""


def test_the_manuals_plant_and_observer_reach_the_closed_form(mine):
    _, columns = api.simulate(mine(code=PLANT + OBSERVER, config=FIRST_ORDER))
    cod = 10 * 0.2 / (0.2 + 0.3)
    assert columns["cod"][-1] == approx(cod)
    assert columns["yield_meter.per_feed"][-1] == approx(15.6 * 0.3 * cod / 0.2)


@pytest.mark.parametrize(
    ("old", "new", "blamed", "cause"),
    [
        ('p["k"] * state', 'p["K"] * state', 'p["K"]', "KeyError: 'K'"),
        ('"cod", "methane")', '"cod",)', "class FirstOrder", "a dict of cod"),
        ('{"cod": 5.0}', '{"cod": 5.0, "x": 1.0}', "class FirstOrder", "each of cod, x"),
        ('("k",)', '("mu",)', "class FirstOrder", "'mu' in growth"),
        ('"first_order"', '"am2"', "class FirstOrder", "a plant 'am2' already"),
        ("return [feed", "assert state[0] > 4.5\n        return [feed", "assert", "AssertionError"),
    ],
)
def test_a_mistake_in_a_plant_names_its_line(mine, old, new, blamed, cause):
    with pytest.raises(api.InputError) as caught:
        api.simulate(mine(old, new, code=PLANT + OBSERVER, config=FIRST_ORDER))
    assert f"mine.py, line {line_of(mine.code, blamed)}: " in str(caught.value)
    assert cause in str(caught.value)


STEADY = """
    takes_arrays = True
    ranges = {"k": (0.2, 0.4)}

    def steady_state(self, dilution):
        return [self.parameters["cod_in"] * dilution / (dilution + self.parameters["k"])]

    def greatest_dilution(self):
        return 2.0
"""


def test_a_plant_with_steady_states_is_analysed_previewed_and_fitted(mine, tmp_path):
    believed = FIRST_ORDER + 'model = { kind = "first_order", k = 0.36 }\n'
    done = digester("analyse", mine(code=PLANT + OBSERVER, config=believed))
    assert "needs a method steady_state" in done.stderr
    config = mine(code=PLANT + STEADY + OBSERVER, config=believed)
    assert digester("analyse", config, "--plot", tmp_path / "a.png").returncode == 0

    run = simulate(reactor := load_config(config).one(None))
    forecast = preview(reactor, run.controller.save(), output=0.6, days=20)
    assert forecast.series["methane"].median[-1] == approx(15.6 * 0.36 * 6.25, rel=0.05)

    rows = ["time,feed,methane,cod"]
    for day in range(60):  # at rest under 0.2, then 0.5 from day 30, with k = 0.3
        cod = 4 if day <= 30 else 6.25 - 2.25 * math.exp(-0.8 * (day - 30))
        rows.append(f"{day},{0.2 if day < 30 else 0.5},{15.6 * 0.3 * cod},{cod}")
    (tmp_path / "log.csv").write_text("\n".join(rows))
    fitted = api.fit(config, tmp_path / "log.csv", time_unit="d").summary["model"]
    assert fitted["k"] == approx(0.3, rel=0.02)


def test_each_config_keeps_its_own_plant_of_a_shared_kind(mine):
    slow = load_config(mine(code=PLANT + OBSERVER, config=FIRST_ORDER))
    fast = load_config(mine('"k": 0.3', '"k": 0.8', code=PLANT + OBSERVER, config=FIRST_ORDER))
    assert [api.simulate(c).columns["cod"][-1] for c in (slow, fast)] == approx([4, 2])
    with pytest.raises(api.InputError, match="two plants have the kind"):
        api.compare(slow, type(fast)("other", fast.service, fast.reactors))


def test_verify_says_nothing_of_steady_states_that_a_plant_does_not_have(mine):
    config = mine(code=PLANT + OBSERVER, config=FIRST_ORDER)
    verdict = api.verify(config, plants=1, upsets=["calm"])
    assert (verdict["passed"], "washes out" in verdict["judged"]) == (True, False)


def test_an_observer_that_returns_plain_numbers_is_told_so(mine):
    config = mine(
        'Estimate(sample.values["methane"] /',
        "max(0 /",
        ', "mmol/L")',
        ", 0)",
        code=PLANT + OBSERVER,
        config=FIRST_ORDER,
    )
    summary, columns = api.simulate(config, days=1)
    assert "step must return a dict of Estimate" in summary["failures"][0]
    assert set(columns["state"]) == {"auto"}


def install(folder, code):
    (folder / "our_lab").mkdir(parents=True)
    (folder / "our_lab/__init__.py").touch()
    (folder / "our_lab/laws.py").write_text(code)
    (info := folder / "our_lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: our-lab\nVersion: 1\n")
    points = ENTRY_POINT.replace("project.entry-points.", "").replace('"', "")
    (info / "entry_points.txt").write_text(points)
    return {"PYTHONPATH": f"{folder}:{ROOT}"}


def test_an_installed_package_adds_its_law_through_its_entry_point(mine, tmp_path):
    config, env = mine('plugins = ["mine.py"]', ""), install(tmp_path / "site", CREEP)
    done = digester("simulate", config, "--days", 1, "--json", **env)
    assert json.loads(done.stdout)["pilot"]["law"] == "creep"


def test_a_broken_installed_package_stops_only_those_who_need_it(mine, tmp_path):
    config, env = mine('plugins = ["mine.py"]', ""), install(tmp_path / "site", "\n1 / 0")
    assert digester("simulate", "constant", "--days", 1, **env).returncode == 0
    done = digester("simulate", config, **env)
    assert (done.returncode, "laws.py, line 2: ZeroDivisionError" in done.stderr) == (2, True)


def test_check_law_passes_the_manuals_law(mine):
    assert check_law(mine(), runs=10) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ("        return 1 / sample.values[p.signal]\n", "mine.py, line .*ZeroDivisionError"),
        ("        return sample.feed / sample.dt\n", "mine.py, line .*ZeroDivisionError"),
        ("        self.n = getattr(self, 'n', 0) + 1\n        return 1 / self.n\n", "self.state"),
        ("        import random\n        return random.random()\n", "no random numbers"),
    ],
)
def test_check_law_finds_the_usual_faults(mine, new, cause):
    with pytest.raises(AssertionError, match=cause):
        check_law(mine(RETURN, new))
