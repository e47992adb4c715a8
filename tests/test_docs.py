"""The manual against the product."""

import os
import re
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from controller_service.cli.main import COMMANDS, make_app
from controller_service.config import load_config, parse_config
from docs.make_reference import PATH, reference
from plant_models import PLANTS, plant_class
from plant_models.meanings import meaning_of
from tests.configs import merged, reactor_table
from tests.live import NOWHERE, ROOT, Api, config_table, digester, environment
from tests.plugins import CHECK, CONFIG, CREEP

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?) *```", (ROOT / page).read_text("utf-8"), re.S)
    assert found
    return [textwrap.dedent(block) for block in found]


@pytest.fixture
def shell(tmp_path):
    """Runs a block of commands as a user with `digester` on the PATH would."""
    (tmp_path / "bin").mkdir()
    for name, module in (("digester", "controller_service"), ("pytest", "pytest")):
        (tmp_path / "bin" / name).write_text(
            f'#!/bin/sh\nexec "{sys.executable}" -m {module} "$@"\n'
        )
        (tmp_path / "bin" / name).chmod(0o755)
    env = environment(PATH=f"{tmp_path / 'bin'}:{os.environ['PATH']}", no_proxy="*")

    def run(script):
        done = subprocess.run(
            ["sh", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_reference_is_current_and_explains_every_key():
    assert PATH.read_text("utf-8") == reference(), "run `make docs`"
    assert not re.search(r"\|  \|\n", reference())


@pytest.mark.parametrize("kind", PLANTS)
def test_every_parameter_and_state_of_a_plant_has_its_meaning_and_unit(kind):
    plant = plant_class(kind)
    meanings = {name: meaning_of(kind, name) for name in (*plant.defaults, *plant.start)}
    assert all(text for _, text in meanings.values())
    pure = [text for unit, text in meanings.values() if not unit]
    assert all(re.search("share|factor|coefficient", text) for text in pure)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    text = page.read_text("utf-8")
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_lists_every_route(bench):
    api = bench.service(config_table(), NOWHERE).api
    served = {
        f"{method.upper()} {path.removeprefix('/api/v1')}"
        for path, methods in api.get("/openapi.json").json()["paths"].items()
        for method in methods
    }
    listed = set(re.findall(r"^\| `([A-Z]+ /\S*)`", PATH.read_text("utf-8"), re.M))
    assert listed ^ served == {"POST /reactors/{name}/upset"}


def test_the_manual_is_short_and_the_operators_path_is_shorter():
    words = {page.stem: len(page.read_text("utf-8").split()) for page in PAGES if page != PATH}
    assert sum(words.values()) <= 19_500
    path = ("install", "describe", "try", "commissioning", "daily", "alarms", "glossary")
    assert sum(words[page] for page in path) <= 6000


def commands():
    """Return the real commands by name."""
    return get_command(make_app([name for group in COMMANDS.values() for name in group])).commands


def unknown_words(text, real):
    """Return what is wrong with each command line in a page, a config or a message."""
    wrong = []
    text = text.replace("\\\n", " ")
    # In prose, only what stands in backticks is a command.
    prose = re.sub(r"```.*?```", "", text, flags=re.S)
    lines = [line for block in re.findall(r"```.*?```", text, re.S) for line in block.splitlines()]
    lines += [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose)]
    lines += re.findall(r"^# {3}(digester .*?)(?:  |$)", text, re.M)
    options = {
        name: {word for p in command.params for word in (*p.opts, *p.secondary_opts)} | {"--help"}
        for name, command in real.items()
    }
    for line in lines:
        line = re.split(r" +[#|>&]", line)[0]
        if match := re.search(r"(?:^|^\S*bin/|^\w+=\S+ |: )digester ([a-z][\w-]*)(.*)", line):
            name, rest = match.groups()
        elif line.partition(" ")[0] in real:
            name, _, rest = line.partition(" ")
        else:
            continue
        known = options.get(name)
        if known is None:
            wrong.append(f"there is no command {name}")
            continue
        given = re.findall(r"(?<!\S)--[a-z][\w-]*", rest)
        wrong += [f"{name} has no {word}" for word in given if word not in known]
    return wrong


def test_every_command_line_in_the_docs_and_examples_uses_real_options():
    real = commands()
    made_up = "`digester check --no`, `run --data-dir x --bad` and\n```sh\ndigester walk\n```"
    assert len(unknown_words(made_up, real)) == 3
    files = [*PAGES, *(ROOT / "config").glob("*.toml")]
    found = {path.name: unknown_words(path.read_text("utf-8"), real) for path in files}
    assert {name: wrong for name, wrong in found.items() if wrong} == {}


def test_no_help_shows_a_python_type():
    app = make_app(list(commands()))
    for words in ([], *([name] for name in commands())):
        result = CliRunner().invoke(app, [*words, "--help"])
        assert (result.exit_code, "Options:" in result.output) == (0, True)
        assert not re.search(r"[<{]\w+", result.output), result.output


def tables(page):
    return [tomllib.loads(block) for block in blocks(f"docs/{page}.md", "toml")]


def test_the_config_snippets_load():
    sludge, _, _, limits = tables("describe")
    for snippet in (limits, *tables("commissioning"), *tables("operations"), *tables("monitoring")):
        assert parse_config(merged(sludge, snippet), Path()).reactors
    opcua, modbus, security = tables("tags")
    pages = ("emulator", "verify", "balanced", "ekf", "logs")
    for snippet in (opcua, security, *(table for page in pages for table in tables(page))):
        table = config_table("balanced", snippet["reactors"]["pilot"], volume="948 L")
        assert parse_config(table, Path()).reactors
    assert len(parse_config(modbus, Path()).reactors["pilot"].wiring.devices) == 2
    assert len(parse_config(*tables("feeds"), Path()).reactors["pilot"].lines) == 3
    assert len(load_config(ROOT / "plc/openplc.toml").reactors) == 3


@pytest.mark.slow
@pytest.mark.parametrize(("place", "name"), [(0, "digester"), (1, "r1"), (2, "uasb")])
def test_each_pilot_of_the_manual_verifies_and_is_commissioned_on_the_emulator(bench, place, name):
    config = bench.folder / "plant.toml"
    config.write_text(blocks("docs/describe.md", "toml")[place])
    verdict = digester("verify", config, "--reactor", name, "--plants", 17, "--jobs", 1)
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr
    where = "--endpoint", bench.emulate(config).url, "--data-dir", bench.folder / "trial"
    assert digester("check", config, *where).returncode == 0
    api = bench.run(config, *where, "--listen", "127.0.0.1:0").api
    signals = api.wait(name=name, state="shadow")["signals"]
    for signal, value in {"vfa": "300 mg/L", "fos_tac": 0.2, "cod": "700 mg/L"}.items():
        if signal in signals:
            api.change(f"signals/{signal}", name, value=value)
    api.change("mode", name, mode="auto")
    assert api.wait(lambda status: status["output"] > 0, name, state="auto")


@pytest.mark.slow
def test_a_lab_with_no_plc_gets_from_its_sheet_to_auto_and_ends_cleanly(bench, shell):
    lab, wet = tables("no-plc")
    assert parse_config(merged(lab, wet), Path()).reactors["r2"].control.gas_meter.is_wet
    for name, language in (("lab.csv", "text"), ("lab.toml", "toml")):
        (bench.folder / name).write_text(blocks("docs/no-plc.md", language)[0])
    assert "Done, as import 1" in shell(blocks("docs/no-plc.md", "sh")[0])
    service = bench.run("lab.toml", "--listen", "127.0.0.1:0")
    assert len(service.api.get("/api/v1/reactors/r2/logbook").json()) == 6
    service.api.change("signals/fos_tac", "r2", value=0.22)
    service.api.change("mode", "r2", mode="auto")
    assert service.api.wait(name="r2", state="auto")["output"] == pytest.approx(0.1 / 12)
    service.terminate()
    assert service.wait() == 0


def test_the_snippets_on_predictive_load():
    for block in blocks("docs/predictive.md", "toml"):
        snippet = tomllib.loads(block)["reactors"]["pilot"]
        table = merged(reactor_table("balanced", volume="948 L"), snippet)
        assert (
            parse_config({"reactors": {"p": table}}, Path())
            .reactors["p"]
            .controller()
            .view.law.slow
        )


def test_the_snippets_on_programmes_load():
    for snippet in tables("doses"):
        table = {"defaults": tables("describe")[1]["defaults"], **snippet}
        assert parse_config(table, Path()).reactors["pilot"].control.programme


@pytest.mark.slow
def test_the_guide_to_plugins_runs_as_it_stands(tmp_path, shell):
    for name, text in (("mine.py", CREEP), ("mine.toml", CONFIG), ("test_mine.py", CHECK)):
        (tmp_path / name).write_text(text)
    printed = shell("".join(blocks("docs/plugins.md", "sh")))
    assert re.search(r"law +creep +balanced", printed)
    assert "1 passed" in printed


@pytest.mark.slow
def test_the_python_example_prints_what_the_page_says(capsys):
    exec(blocks("docs/python.md", "python")[0], {})
    assert capsys.readouterr().out == blocks("docs/python.md", "text")[0]


@pytest.mark.external
def test_the_api_pages_curl_changes_the_plan(bench, shell):
    url = bench.spawn("demo", "sludge", "--listen", "127.0.0.1:0").find(r"Listening on (\S+)")
    shell(blocks("docs/api.md", "sh")[0].replace("http://127.0.0.1:8000", url))
    with Api(url) as api:
        assert api.status("digester")["plan"] == pytest.approx(1.5 / 32)


@pytest.mark.slow
def test_the_ci_recipe_runs_as_it_stands(tmp_path, shell):
    digester("init", "plc", "plant.toml", cwd=tmp_path)
    (tmp_path / "test_plant.py").write_text(blocks("docs/verify.md", "python")[0])
    assert "2 passed" in shell("".join(blocks("docs/verify.md", "sh")))
    assert 'failures="0"' in (tmp_path / "verify.xml").read_text()
