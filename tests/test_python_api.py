"""The functions for notebooks give what the commands give."""

import json

import numpy as np
import pytest
from pytest import approx

from controller_service import api
from tests.live import ROOT, digester

LOGBOOK = ROOT / "config/logbook.toml", ROOT / "config/logbook.csv"


def printed(*arguments):
    return json.loads(digester(*arguments, "--json").stdout)


def as_json(summary):
    return json.loads(json.dumps(summary).replace("NaN", "null"))


def test_simulate_gives_the_commands_summary_and_a_steady_state():
    summary, columns = api.simulate("am2", days="30 d", seed=3)
    assert as_json(summary) == printed("simulate", "am2", "--days", 30, "--seed", 3)["pilot"]
    assert {len(column) for column in columns.values()} == {30 * 96 + 1}
    assert (next(iter(columns)), columns["state"][-1]) == ("time", "auto")
    assert columns["output"][-1] == approx(0.777233, rel=0.02)


def test_compare_names_its_runs():
    results = api.compare("am2", api.load_config("fixed_gain"), days=2)
    assert [r.summary["law"] for r in results.values()] == ["adaptive_gain", "fixed_gain"]
    assert list(results) == ["am2", "fixed_gain"]


def test_read_log_gives_the_commands_columns():
    summary, columns = api.read_log(*LOGBOOK)
    (expected,) = printed("read-log", *LOGBOOK).values()
    for name, column in expected.pop("columns").items():
        np.testing.assert_array_equal(columns[name], np.array(column, dtype=float))
    assert summary == expected


@pytest.mark.slow
def test_fit_and_verify_give_the_commands_summaries():
    summary, columns = api.fit(*LOGBOOK, fix={"k_pr": 0.25})
    (expected,) = printed("fit", *LOGBOOK, "--fix", "k_pr=0.25").values()
    assert as_json(summary) == expected
    assert summary["model"]["k_pr"] == 0.25
    assert columns["methane"].shape == columns["time"].shape
    verdict = api.verify("balanced", plants=2, days="20 d", upsets=["calm"])
    options = "--plants", 2, "--days", 20, "--upset", "calm"
    assert as_json(verdict) == printed("verify", "balanced", *options)["pilot"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: api.simulate("balansed"), "did you mean"),
        (lambda: api.simulate("bench"), "several reactors"),
        (lambda: api.simulate("am2", days=float("nan")), "days: must be above zero"),
        (lambda: api.simulate("am2", days="3 kg"), "days: "),
        (lambda: api.compare("am2"), "needs two configs"),
        (lambda: api.compare(), "needs two configs"),
        (lambda: api.verify("balanced", plant=3), "plant: unknown key; did you mean"),
        (lambda: api.verify("balanced", upsets=["flood"]), "there is no upset"),
        (lambda: api.verify("balanced", jobs=0), "jobs: "),
        (lambda: api.read_log(LOGBOOK[0], "nowhere.csv"), "nowhere.csv"),
        (lambda: api.read_log(LOGBOOK[0], []), "at least one file"),
        (lambda: api.read_log(*LOGBOOK, decimal="x"), "decimal"),
        (lambda: api.fit(*LOGBOOK, fix={"k_none": 1}), "fix: "),
        (lambda: api.fit(*LOGBOOK, fix={"k_pr": float("nan")}), "fix: "),
        (lambda: api.fit(*LOGBOOK, holdout=0.9), "holdout"),
        (lambda: api.fit(*LOGBOOK, seed=-1), "seed"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(api.InputError, match=cause):
        call()
