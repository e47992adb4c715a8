"""The commands, as a newcomer meets them."""

import csv
import json
import re
import signal
import socket
import ssl
import subprocess
import sys

import pytest
from pytest import approx

from controller_service.config import load_config
from controller_service.config.examples import examples
from controller_service.link.opcua.certificates import generate
from tests.control.scans import PI
from tests.live import NOWHERE, PILOT, STEADY, Api, config_table, digester, environment
from tests.waiting import exit_status, until


def test_help_imports_nothing_heavy():
    script = "import sys, controller_service.cli.main as m; m.make_app([]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment()
    )
    assert "typer" in done.stdout.split()
    assert not {"numpy", "pydantic", "asyncua", "fastapi", "pint"} & set(done.stdout.split())


def test_a_log_that_nobody_reads_holds_nothing_up():
    script = (
        "import logging; from controller_service.serving.log import set_up_log; set_up_log(False)\n"
        "for _ in range(20_000): logging.warning('x' * 100)"
    )
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment()) as process:
        assert exit_status(process) == 0


def test_init_lists_writes_and_never_overwrites(tmp_path):
    assert set(json.loads(digester("init", "--json").stdout)) == set(examples())
    assert digester("init", "plc", cwd=tmp_path).returncode == 0
    assert load_config(tmp_path / "plc.toml").reactors["pilot"].control.start_mode == "shadow"
    (tmp_path / "plc.toml").write_text("mine")
    assert digester("init", "plc", cwd=tmp_path).returncode == 2
    assert (tmp_path / "plc.toml").read_text() == "mine"


def test_simulate_scores_and_writes_its_table_and_plot(tmp_path):
    done = digester("simulate", "am2", "--json", "--csv", "r.csv", "--plot", "r.png", cwd=tmp_path)
    assert json.loads(done.stdout)["pilot"]["settling_time"] == approx(11.4, abs=0.05)
    with (tmp_path / "r.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert [float(last[key]) for key in ("time", "bod", "x2")] == approx(
        [40, 20, 0.140355], rel=1e-4
    )
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run absent.toml", "absent.toml: no such file"),
        ("simulate am3", "did you mean 'am2'"),
        ("run wrong.toml", "reactors.pilot.pump.max: is required"),
        ("run bare.toml", "reactors.pilot.opcua.endpoint"),
        ("run good.toml --listen {busy}", "cannot listen on {busy}: address already in use"),
        ("emulate good.toml --listen {busy}", "cannot listen on {busy}: address already in use"),
        ("demo --listen {busy}", "cannot listen on {busy}: address already in use"),
        ("demo --listen 8000", "is not HOST:PORT"),
        ("run good.toml --data-dir good.toml", "cannot be used"),
        ("simulate am2 --csv absent/run.csv", "its folder does not exist"),
        ("simulate am2 --days 1e9", "a simulation takes from 1 to"),
        ("replay am2 .", "there is no store"),
    ],
)
@pytest.mark.slow
def test_bad_input_is_a_short_message_and_status_2(bench, arguments, cause):
    bench.write(config_table(opcua={"endpoint": NOWHERE}), "good.toml")
    bench.write(config_table(pump={"max": None}), "wrong.toml")
    bench.write(config_table(opcua=None), "bare.toml")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = f"127.0.0.1:{taken.getsockname()[1]}"
        done = digester(*arguments.format(busy=busy).split(), cwd=bench.folder)
    assert done.returncode == 2
    assert cause.format(busy=busy) in done.stderr
    assert len(done.stderr.splitlines()) <= 4


@pytest.mark.slow
def test_demo_prints_a_curl_that_works_and_leaves_the_real_plant_alone(bench):
    with socket.create_server(("127.0.0.1", 0)) as real_plant:
        endpoint = f"opc.tcp://127.0.0.1:{real_plant.getsockname()[1]}"
        config = bench.write(config_table("plc", opcua={"endpoint": endpoint}))
        demo = bench.spawn(
            "demo", config, env=environment(DIGESTER_TOKEN="", TMPDIR=str(bench.folder))
        )
        curl = demo.find(r"Change  (.*)\n")
        url, token, body = re.match(r".* (\S+)/api.* Bearer (\S+)\" -d '(.*)'", curl).groups()
        with Api(url, token) as api:
            assert api.put(f"{PILOT}/setpoint", content=body).status_code == 200
            api.wait(
                lambda s: s["signals"]["vfa"]["value"] == approx(s["setpoint"], rel=0.1),
                state="auto",
            )
        demo.terminate()
        assert exit_status(demo) == 0
        real_plant.setblocking(False)
        with pytest.raises(BlockingIOError):
            real_plant.accept()
    assert sorted(path.name for path in bench.folder.iterdir()) == ["1.log", "digester.toml"]


@pytest.mark.slow
def test_sigterm_writes_safe_exits_0_and_systemd_is_kept_informed(bench):
    table = config_table("am2", STEADY, pump={"safe": 0.25})
    plant = bench.plant(table)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(bench.folder / "s"))
        systemd.settimeout(60)
        env = environment(NOTIFY_SOCKET=str(bench.folder / "s"))
        service = bench.run(bench.write(table), "--endpoint", plant.url, env=env)
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
    until(lambda: plant.twin.time)
    service.terminate()
    assert (exit_status(service), plant.twin.command) == (0, 0.25)


@pytest.mark.slow
def test_check_tells_every_problem_at_once_and_browse_finds_the_tags(bench):
    plant = bench.plant(config_table("am2", STEADY, emulator={"tag_type": "Float"}))
    here = {"opcua": {"endpoint": plant.url}}
    done = digester("check", bench.write(config_table("am2", here)))
    assert done.returncode == 0
    assert re.search(
        r"bod +20 mmol/L +20 mmol/L +Float +Good +no +nsu=urn:plant;s=BOD", done.stdout
    )

    plant.station.stopped = True
    wrong = {
        "signals": {
            "methane": {"node": "nsu=urn:plnt;s=Q"},
            "bod": {"node": "ns=2;s=BOD", "unit": "mg/L", "range": [5, 50]},
        },
        "pump": {"node": "nsu=urn:plant;s=FeedSetpiont"},
        "opcua": {"heartbeat": "nsu=urn:plant;s=Q", "plant_timeout": "0.3 s"},
    }
    done = digester("check", bench.write(config_table("am2", here, wrong)), "--json")
    report = json.loads(done.stdout)["pilot"]
    assert (done.returncode, report["ok"]) == (1, False)
    expected = [
        "methane: the server has no namespace.*did you mean nsu=urn:plant;s=Q",
        "bod: it is outside its range",
        "pump: the server has no such variable.*did you mean nsu=urn:plant;s=FeedSetpoint",
        "heartbeat: this user may not write it",
        "plant_heartbeat: it stands still",
    ]
    assert all(map(re.match, expected, report["problems"])), report["problems"]
    assert len(report["problems"]) == len(expected)
    assert "bod: the server gives its unit as mmol/L, the config as mg/L" in report["warnings"]
    assert plant.twin.time == 0

    tags = json.loads(digester("browse", plant.url, "--find", "feed", "--json").stdout)
    assert [(node, tag["writable"]) for node, tag in tags.items()] == [
        ("nsu=urn:plant;s=FeedSetpoint", True)
    ]


def test_check_shows_the_methane_in_a_flow_of_biogas(bench):
    table = config_table(
        "plc", emulator={"noise": 0, "start": {"dilution": 0.777233}, "feed": 0.777233}
    )
    done = digester("check", bench.write(table), "--endpoint", bench.plant(table).url, "--json")
    methane = json.loads(done.stdout)["pilot"]["tags"]["methane"]
    assert methane["canonical"] == approx(36.8172, rel=1e-4)
    assert methane["value"] == approx(36.8172 * 22.414 * 0.948 / 24 / 0.6, rel=1e-4)


@pytest.mark.slow
def test_replay_shows_what_the_law_would_have_done_on_a_log(bench):
    rows = [
        "time,methane,bod,feed",
        *(f"{n / 24},{30 + n % 3},{'' if n % 6 else 20},0.5" for n in range(240)),
    ]
    (bench.folder / "log.csv").write_text("\n".join(rows))
    table = config_table(
        law={"kind": "fixed_gain", "beta": 0.02},
        observers={"uptake": {"signal": "bod", "influent": 95}},
        log={"time_unit": "d"},
    )
    done = digester(
        "replay",
        bench.write(table),
        "log.csv",
        "--csv",
        "o.csv",
        "--plot",
        "o.png",
        cwd=bench.folder,
    )
    assert done.returncode == 0, done.stderr
    with (bench.folder / "o.csv").open() as file:
        found = list(csv.DictReader(file))
    assert [float(row["output"]) for row in found] == approx(
        [0.02 * (30 + n % 3) for n in range(240)]
    )
    assert float(found[-1]["uptake.uptake"]) == approx(0.5 * (95 - 20))


def test_replay_integrates_a_daily_log_whose_tags_take_turns_over_whole_days(bench):
    tags = {"bod": 19, "methane": 30, "feed": 0.5}
    rows = (
        f"{86400 * day + turn},{tag},{value}"
        for day in range(11)
        for turn, (tag, value) in enumerate(tags.items())
    )
    (bench.folder / "log.csv").write_text("\n".join(["time (s),tag,value", *rows]))
    config = bench.write(config_table(law=PI))
    done = digester("replay", config, "log.csv", "--csv", "o.csv", cwd=bench.folder)
    assert done.returncode == 0, done.stderr
    with (bench.folder / "o.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert float(last["output"]) == approx(0.5 + 0.01 * 1 + 0.01 * 1 * 10)


@pytest.mark.slow
def test_replay_takes_the_csv_that_the_service_exports(bench):
    _, api = bench.pair(STEADY, emulator={"noise": 0.02})
    api.days(0.1)
    api.change("setpoint", value=15)
    end = api.days(0.2)["plant_time"]
    until(lambda: api.get(f"{PILOT}/history").json()[-1]["plant_time"] >= end)
    (bench.folder / "history.csv").write_bytes(api.get(f"{PILOT}/history?format=csv").content)
    done = digester(
        "replay", bench.write(config_table("am2", STEADY)), bench.folder / "history.csv", "--json"
    )
    report = json.loads(done.stdout)["pilot"]
    assert report["scans"] > 25
    assert report["largest_difference"] < 1e-9

    # Saved again by a spreadsheet, under a config in other units, it is still canonical.
    text = (bench.folder / "history.csv").read_text()
    (bench.folder / "again.csv").write_text(text.replace(",", ";"), encoding="utf-16")
    other = config_table(
        signals={"methane": {"unit": "mmol/L/h"}}, law={"kind": "fixed_gain", "beta": 0.02}
    )
    done = digester("replay", bench.write(other), bench.folder / "again.csv", "--json")
    assert json.loads(done.stdout)["pilot"]["output"]["max"] == approx(0.02 * 36.8172, rel=0.15)


def test_sighup_reloads_tokens_and_the_tls_certificate_and_a_bad_file_changes_nothing(bench):
    folder, pem = bench.folder, bench.folder / "web.pem"
    generate(pem)
    (folder / "anna.token").write_text("old-secret")
    service = {"tls_certificate": "web.pem", "tls_key": "web.key"}
    service["tokens"] = {"anna": {"rights": "operate", "file": "anna.token"}}
    process = bench.run(bench.write(config_table(service=service)), "--endpoint", NOWHERE)
    url = process.api.base_url

    def accepted(token):
        with Api(url, token) as api:
            return api.get("/api/v1/service").status_code == 200

    def shown():
        return ssl.get_server_certificate((url.host, url.port))

    (folder / "anna.token").write_text("new-secret")
    generate(pem)
    process.send_signal(signal.SIGHUP)
    process.find("Reloaded the TLS certificate")
    assert (accepted("old-secret"), accepted("new-secret"), shown()) == (
        False,
        True,
        pem.read_text(),
    )

    served = shown()
    (folder / "anna.token").unlink()
    generate(folder / "other.pem").replace(folder / "web.key")
    process.send_signal(signal.SIGHUP)
    process.find("Could not reload the TLS certificate")
    assert (accepted("new-secret"), shown()) == (True, served)
