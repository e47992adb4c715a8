"""A slow law, ours or a user's, in the running service."""

import json
import signal
import sys
from contextlib import suppress

import httpx
import psutil
import pytest
from pytest import approx

from controller_service.store.archive import Archive
from controller_service.store.records import WAITING, Scan
from tests.configs import merged
from tests.live import LOCKSTEP, NOWHERE, PILOT, alarm_names, config_table, digester
from tests.plugins import CREEP, GATED, line_of
from tests.waiting import exit_status, until

RUNNING = {
    "scan": "0.02 s",
    "period": "15 min",
    "pump": {"safe": 0.1},
    "emulator": {"speed": 9000, "start": {"dilution": 0.5}},
}
"""The plant does not wait: a period lasts five scans."""


@pytest.fixture
def table(bench, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (bench.folder / "gated.py").write_text(GATED)
    (bench.folder / "mine.py").write_text(CREEP)

    def make(*layers, law="gated", **changes):
        chosen = {"law": {"kind": law}} if isinstance(law, str) else {"law": law}
        made = config_table("am2", RUNNING, *layers, chosen if law else {}, **changes)
        return {"plugins": ["gated.py", "mine.py"], **made}

    return make


def start(bench, table):
    plant = bench.plant(table)
    service = bench.service(table, plant.url)
    service.api.wait(state="auto")
    return plant, service


def replays_exactly(bench, table):
    done = digester("replay", bench.write(table), bench.folder / "data", "--json")
    report = json.loads(done.stdout[done.stdout.index("{") :])["pilot"]
    return report["identical"] and report["scans"] > 10


def journal(bench):
    segments = Archive(bench.folder / "data/digester.db").journal("pilot")
    return [entry for segment in segments for entry in segment.entries if isinstance(entry, Scan)]


def is_gone(number):
    try:
        return psutil.Process(number).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_law_that_hangs_holds_up_no_heartbeat_no_stop_and_no_other_reactor(bench, table):
    both = table(law_timeout="1 h")
    other = json.dumps(both["reactors"]["pilot"]).replace("urn:plant", "urn:other")
    both["reactors"]["other"] = merged(
        json.loads(other), {"law": {"kind": "creep", "signal": "bod", "setpoint": 20}}
    )
    plant, service = start(bench, both)
    api = service.api
    api.wait(name="other", state="auto")
    (bench.folder / "law-hangs").touch()
    api.days(0.1)
    steps = api.status()["law"]["terms"]["steps"]
    beat, others = plant.station._beat, api.status("other")["output"]
    status = api.days(0.1)
    assert (status["law"]["terms"]["steps"], status["state"]) == (steps, "auto")
    assert plant.station._beat != beat
    api.wait(lambda status: status["output"] != others, "other")
    api.change("mode", mode="stop")
    until(lambda: plant.twin.command == 0)

    api.change("mode", mode="auto")
    assert api.wait(state="hold")["output"] == 0
    api.change("law", kind="constant", output=0.3)
    api.wait(lambda status: status["output"] == approx(0.3), state="auto")
    service.close()
    assert is_gone(int(status["law"]["terms"]["process"]))


def test_a_law_that_hangs_or_dies_ends_in_failsafe_comes_back_and_replays(bench, table):
    config = table(law_timeout="1 s")
    plant, service = start(bench, config)
    line = line_of(GATED, "it hangs here")
    causes = {"hangs": "no answer within the law_timeout of 1 s", "dies": "its process has ended"}
    for way, cause in causes.items():
        (bench.folder / f"law-{way}").touch()
        status = service.api.wait(lambda s, cause=cause: cause in s["reason"], state="failsafe")
        assert (status["output"], "law" in alarm_names(status)) == (0.1, True)
        assert way == "dies" or any(
            f"gated.py, line {n}: " in status["reason"] for n in (line, line + 1)
        )
        until(lambda: plant.twin.command == approx(0.1))
        (bench.folder / f"law-{way}").unlink()
        service.api.wait(state="auto")
        service.api.change("law", feed=0.4 + len(way) / 100)
        service.api.days(0.05)
    service.close()
    outcomes = {scan.law for scan in journal(bench)}
    assert len(outcomes - {None, WAITING}) >= 2
    assert WAITING in outcomes
    assert replays_exactly(bench, config)


def test_an_observer_that_hangs_leaves_our_law_in_charge(bench, table):
    law = {"kind": "constant", "output": 0.5}
    config = table(law=law, law_timeout="0.5 s", observers={"watcher": {}})
    _, service = start(bench, config)
    service.api.wait(lambda status: "watcher" in status["estimates"])
    (bench.folder / "observer-hangs").touch()
    status = service.api.wait(lambda status: "watcher.failed" in alarm_names(status))
    assert (status["state"], status["output"], status["estimates"]) == ("auto", 0.5, {})
    (bench.folder / "observer-hangs").unlink()
    service.api.wait(lambda status: "watcher" in status["estimates"])


def test_in_lockstep_a_law_that_hangs_ends_in_failsafe_too(bench, table):
    _, service = start(bench, table(LOCKSTEP, law_timeout="0.5 s"))
    (bench.folder / "law-hangs").touch()
    assert service.api.wait(state="failsafe")["output"] == 0.1


@pytest.mark.slow
def test_predictive_replays_to_the_last_bit_from_a_plant_that_did_not_wait(bench):
    config = config_table("predictive")
    _, service = start(bench, config)
    service.api.days(0.3)
    service.api.change("setpoint", value=10)
    status = service.api.days(0.3)
    assert status["law"]["forecast"]["vfa"][-1] == approx(10, rel=0.1)
    forecast = service.api.post(f"{PILOT}/preview", json={"setpoint": 12, "days": 3}).json()
    assert forecast["series"]["vfa"]["median"][-1] == approx(12, rel=0.1)
    service.close()
    assert WAITING in {scan.law for scan in journal(bench)}
    assert replays_exactly(bench, config)


def test_a_plugin_has_a_form_a_saved_state_and_a_way_out(bench, table):
    config = table(law=None)
    plant, service = start(bench, config)
    api = service.api
    keys = api.get("/api/v1/laws").json()["creep"]["properties"]
    assert (keys["setpoint"]["x-unit"], keys["gain"]["description"][:6]) == ("signal", "Output")
    for refused in ({"kind": "creep", "gian": 1}, {"kind": "mine.py"}, {"plugins": ["mine.py"]}):
        assert api.put(f"{PILOT}/law", json=refused).status_code == 422
    api.change("law", kind="gated")
    steps = api.wait(lambda s: s["law"]["terms"].get("steps", 0) > 3)["law"]["terms"]["steps"]
    service.close()

    service = bench.service(config, NOWHERE)
    assert service.api.status()["law"]["terms"]["steps"] >= steps
    service.close()
    service = bench.service({**config, "plugins": []}, plant.url)
    assert service.api.wait(state="auto")["law"]["kind"] == "adaptive_gain"


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_laws_process_ends_with_the_service_even_if_it_hangs(bench, table, how):
    config = table(law_timeout="20 s")
    process = bench.run(bench.write(config), "--endpoint", bench.plant(config).url)
    worker = int(process.api.wait(state="auto")["law"]["terms"]["process"])
    process.find("chatter")
    (bench.folder / "mine.py").write_text("raise SystemExit('a reload must not run this')")
    process.send_signal(signal.SIGHUP)
    process.find("Reloaded the tokens")
    (bench.folder / "law-hangs").touch()
    with suppress(httpx.TimeoutException):
        process.api.post(f"{PILOT}/preview", json={"setpoint": 18}, timeout=0.5)
    until(lambda: len({*bench.folder.glob("hanging-*")} - {bench.folder / f"hanging-{worker}"}))
    hanging = [child.pid for child in psutil.Process(process.pid).children()]
    process.send_signal(how)
    assert exit_status(process) == (0 if how == signal.SIGTERM else -how)
    until(lambda: all(map(is_gone, [worker, *hanging])))
    assert "Traceback" not in process.output()
