"""Priorities, the time raised, and shelving, in the running service."""

import re
import time
from datetime import datetime

import pytest
from pytest import approx

from controller_service.control.alarms.guide import CAUSES, GUIDES, guide_to, rank
from controller_service.control.commands import NoteAnnounced, SetAlarm, Shelve
from tests.configs import make_reactor
from tests.live import NOWHERE, PILOT, ROOT, alarm_names
from tests.plc import LAB, plc_table
from tests.waiting import until

LEVELS = {"alarms": {"vfa": {"warning": "900 mg/L", "trip": "1500 mg/L", "delay": 0}}}


def unix(text):
    return datetime.fromisoformat(text).timestamp()


def alarm_of(status, name):
    return next((alarm for alarm in status["alarms"] if alarm["name"] == name), None)


@pytest.fixture
def site(bench, receiver):
    receiver.failures.clear()
    receiver.release.set()
    table = plc_table(LAB, LEVELS, service={"webhook": f"http://127.0.0.1:{receiver.server_port}"})
    plant = bench.plant(table)
    service = bench.service(table, plant.url)
    service.again = lambda: bench.service(table, plant.url)

    def vfa(value):
        service.api.change("signals/vfa", value=f"{value} mg/L", confirm=True)
        is_high = value > 900
        return service.api.wait(lambda status: ("level.vfa" in alarm_names(status)) == is_high)

    service.vfa = vfa
    service.told = lambda: [
        (each["active"], each["priority"])
        for each in receiver.taken
        if each["alarm"] == "level.vfa"
    ]
    vfa(400)
    return service


def shelve(api, duration, alarm="level.vfa"):
    return api.post(f"{PILOT}/alarms/{alarm}/shelve", json={"duration": duration})


def test_the_process_stands_above_the_housekeeping_whichever_came_first(bench, site):
    live = site.service.reactors["pilot"]
    bench.call(live.alarm, "disk", "Full")
    began = time.time()
    site.vfa(1000)
    alarms = [a for a in site.api.status()["alarms"] if a["name"] in ("disk", "level.vfa")]
    assert [(a["name"], a["priority"], a["area"]) for a in alarms] == [
        ("level.vfa", "medium", "process"),
        ("disk", "medium", "housekeeping"),
    ]
    assert alarms[0]["message"] == "VFA went above its warning level, 900 mg/L"
    assert began <= unix(alarms[0]["raised_at"]) <= time.time()
    souring, late = (rank(guide_to(name, "warning", {})) for name in ("ekf.souring", "overrun"))
    assert souring < min(a["rank"] for a in alarms) <= max(a["rank"] for a in alarms) < late


def test_every_alarm_that_the_source_raises_has_its_own_guide():
    source = "".join(p.read_text("utf-8") for p in (ROOT / "controller_service").rglob("*.py"))
    raised = set(re.findall(r'(?:\.alarm\(|standing\[f?)"(\w+)', source))
    assert (len(raised) > 12, list(CAUSES)) == (True, list(GUIDES))
    assert raised <= {name.partition(".")[0] for name in GUIDES}


def test_a_shelved_alarm_calls_nobody_outlasts_a_restart_and_a_trip_ends_that(site):
    raised = alarm_of(site.vfa(1000), "level.vfa")["raised_at"]
    until(lambda: site.told() == [(True, "medium")])
    status = shelve(site.api, "8 h").json()
    assert unix(status["shelved"]["level.vfa"]) == approx(time.time() + 8 * 3600, abs=120)
    site.close()
    site.api = site.again().api
    alarm = alarm_of(site.api.status(), "level.vfa")
    assert (alarm["raised_at"], alarm["shelved_until"]) == (raised, status["shelved"]["level.vfa"])

    site.vfa(400)  # those who heard of it still hear that it has cleared
    assert alarm_of(site.vfa(1000), "level.vfa")["acknowledged"]
    site.vfa(2000)
    status = site.api.wait(state="failsafe")
    assert (status["shelved"], alarm_of(status, "level.vfa")["acknowledged"]) == ({}, False)
    until(lambda: (True, "high") in site.told())
    assert site.told().count((True, "medium")) == 1


def test_a_shelved_trip_still_stops_the_feed_and_comes_back_in_time(site):
    site.vfa(2000)
    until(site.told)
    assert "up to 1 d" in shelve(site.api, "2 d").json()["detail"]
    assert shelve(site.api, "1 s").json()["alarms"]
    status = site.api.wait(lambda status: not status["shelved"])
    assert (status["state"], status["output"]) == ("failsafe", 0)
    assert not alarm_of(status, "level.vfa")["acknowledged"]
    until(lambda: site.told() == [(True, "high")] * 2)


def test_shelving_needs_a_listed_alarm_and_a_time_with_its_unit(bench):
    api = bench.service(plc_table(), NOWHERE).api
    api.wait(lambda status: "link" in alarm_names(status))
    for duration in ("8", "0 h", "-1 h", "8 kg", "soon", "1e400 d"):
        assert shelve(api, duration, "link").status_code == 422
    assert shelve(api, "1 h", "lnik").status_code == 404
    assert api.post(f"{PILOT}/alarms/link/unshelve").status_code == 404
    shelve(api, "1 h", "link")
    assert not alarm_of(api.post(f"{PILOT}/alarms/link/unshelve").json(), "link")["acknowledged"]
    trail = api.get(f"{PILOT}/events?audit=true").json()
    assert [event["message"].partition(" to opc.tcp")[0] for event in trail] == [
        "Shelved for 1 h: No link",
        "Taken off the shelf: No link",
    ]


def test_receivers_hear_one_clearing_of_a_shelved_alarm_and_nothing_more():
    controller, heard = make_reactor().controller(), []
    controller.apply(SetAlarm(alarm="guard", message="Cut"))
    controller.apply(Shelve(alarm="guard", until=1e10))
    for active in (False, True, False):
        heard.append(controller.view.is_to_be_told("guard", active))
        controller.apply(NoteAnnounced(alarm="guard"))
    assert heard == [True, False, False]
