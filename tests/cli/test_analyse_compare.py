"""`digester analyse` and `digester compare`."""

import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controller_service.cli.main import make_app
from controller_service.config.examples import examples
from controller_service.errors import InputError


def digester(*arguments):
    result = CliRunner().invoke(make_app(arguments), list(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows_of(name):
    with Path(name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_json_holds_the_public_keys():
    report = json.loads(digester("analyse", "rincon", "--json"))["pilot"]
    assert report["fold"]["dilution"] == pytest.approx(1.071851)
    assert report["transcritical"]["dilution"] == pytest.approx(1.071153)
    best = json.loads(digester("analyse", "am2", "--json"))["pilot"]["max_methane"]
    assert [best["dilution"], best["methane"]] == pytest.approx([0.897663, 38.3852], rel=2e-6)


@pytest.mark.parametrize(
    ("example", "said"),
    [
        ("am2", "beta must be above 0.0166835"),
        ("sulphate", "feed (1/h)"),
        ("self_tuning", "can hold substrate from 0 to 1 g/L"),
        ("oxygen", "(beyond the pump)"),
    ],
)
def test_each_plant_is_told_and_drawn(example, said):
    assert said in digester("analyse", example, "--plot", "d.svg", "--csv", "d.csv")
    assert "transcritical" in Path("d.svg").read_text(encoding="utf-8")
    assert {"working", "washout"} <= {row["branch"] for row in rows_of("d.csv")}


def test_the_dilution_takes_a_unit():
    report = json.loads(digester("analyse", "am2", "--json", "--dilution", "0.025 1/h"))
    assert report["pilot"]["dilution"] == pytest.approx(0.6)


def test_a_comparison_says_whose_scenario_it_is_and_writes_its_files():
    name = "=_$a$ [b]"
    Path(f"{name}.toml").write_bytes(examples()["fixed_gain"].read_bytes())
    both = ("compare", "am2", f"{name}.toml", "--days", "2")
    text = digester(*both, "--csv", "t.csv", "--steps", "s.csv", "--plot", "p.svg")
    assert "the scenario of am2" in text
    assert name in text
    report = json.loads(digester(*both, "--json"))
    table = {row["name"]: float(row["iae"]) for row in rows_of("t.csv")}
    assert table == {"am2": report["am2"]["iae"], f"'{name}": report[name]["iae"]}
    steps = rows_of("s.csv")
    assert len(steps) == 2 * (2 * 96 + 1)
    assert float(steps[-1]["bod"]) == report[name]["final"]["bod"]
    assert "[b] (fixed_gain)" in Path("p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["analyse", "am2", "--dilution", "0"], "--dilution"),
        (["analyse", "am2", "--dilution", "3 L/h"], "volume"),
        (["compare", "am2"], "two configs"),
        (["compare", "am2", "am2"], "twice"),
        (["compare", "am2", "fixed_gain", "--reactor", "pilto"], "pilot"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        digester(*arguments)
