"""Doses over real OPC UA and Modbus, to the emulator's PLC. The plan is 62.5 mL every six hours."""

import json
import math

import pytest
from pytest import approx

from controller_service.control import SetMode
from controller_service.testing import running
from tests.configs import dosed_table, merged
from tests.live import PILOT, alarm_names, cut_connections, digester, over
from tests.waiting import until

DOSE = 0.00625
REAL_TIME = {"emulator": {"speed": 1}}


def table_of(by, *layers, link="opcua"):
    reactor = dosed_table(by)
    for layer in layers:
        reactor = merged(reactor, layer)
    return over(link, {"service": {"listen": "127.0.0.1:0"}, "reactors": {"pilot": reactor}})


def watch(plant, mishap=lambda role, hours: None):
    """Return the writes that the PLC takes, as (role, value, hours). Each may meet a mishap."""
    station, writes, written = plant.station, [], plant.station.written

    def noted(tag, raw, now):
        hours = round(24 * plant.twin.time)
        writes.append((tag.role, raw, hours))
        mishap(tag.role, hours)
        return written(tag, raw, now)

    station.written = noted
    return writes


@pytest.mark.parametrize("by", ["amount", "switch", "plant"])
@pytest.mark.slow
def test_the_plc_gets_the_plan_and_history_and_metrics_show_each_dose(bench, by, link):
    plant = bench.plant(table := table_of(by, link=link))
    writes, service = watch(plant), bench.service(table, plant.url)
    status = service.api.wait(lambda status: status["plant_time"] > 1.1)
    assert not status["alarms"]
    assert status["dose"]["by"] == by
    rows = service.api.get(f"{PILOT}/history").json()
    assert [row["dose"] for row in rows if row["dose"]][:4] == approx([DOSE] * 4)
    evening = next(row for row in rows if row["plant_time"] > 0.9)
    assert evening["fed_today"] == approx(evening["planned_today"], rel=0.05)
    assert evening["loading_rate"] == approx(2)
    assert service.api.metric("digester_loading_rate") == approx(2)
    assert service.api.metric("digester_doses_total", result="missed") == 0
    service.close()
    assert plant.twin.fed == approx(DOSE * math.ceil(4 * plant.twin.time - 1e-6))
    if by == "amount":
        first, second = ([role for role, _, hours in writes if hours == at] for at in (0, 6))
        assert first == ["amount", "start", "heartbeat"]
        assert second == ["start", "heartbeat"]  # the PLC still holds the amount
    replay = digester("replay", bench.write(table), bench.folder / "data", "--json")
    assert json.loads(replay.stdout)["pilot"]["identical"]


@pytest.mark.parametrize("by", ["amount", "switch", "plant"])
def test_stop_ends_a_running_dose_at_once(bench, by, link):
    plant = bench.plant(table := table_of(by, REAL_TIME, link=link))
    api = bench.service(table, plant.url).api
    until(lambda: plant.twin.flow > 0)
    api.change("mode", mode="stop")
    until(lambda: plant.twin.flow == 0)
    assert 0 < plant.twin.fed < DOSE / 4


def test_a_stop_ends_a_running_dose_even_if_shadow_follows_before_the_next_scan(bench):
    plant = bench.plant(table := table_of("amount", REAL_TIME, {"scan": "1 h"}))
    service = bench.service(table, plant.url)
    until(lambda: plant.twin.flow > 0)

    async def stop_and_shadow():
        for mode in ("stop", "shadow"):
            await service.service.reactors["pilot"].command(SetMode(mode=mode), "operator")

    bench.call(stop_and_shadow)
    until(lambda: plant.twin.flow == 0)
    assert plant.twin.fed < DOSE / 4


@pytest.mark.parametrize("how", ["shadow", "exit"])
def test_a_switch_is_never_left_on(bench, how, link):
    keep = {"pump": {"on_exit": "keep"}, "emulator": {"watchdog": 0}}
    plant = bench.plant(table := table_of("switch", REAL_TIME, keep, link=link))
    service = bench.service(table, plant.url)
    until(lambda: plant.twin.command > 0)
    service.close() if how == "exit" else service.api.change("mode", mode="shadow")
    until(lambda: plant.twin.command == 0)
    assert plant.twin.fed < DOSE


def assert_each_dose_at_most_once(plant, api, by):
    api.wait(lambda status: status["plant_time"] > 0.6)
    api.change("mode", mode="stop")
    api.wait(state="stop")
    due = math.ceil(4 * plant.twin.time - 1e-6)
    doses = api.status()["dose"]
    assert plant.twin.fed <= DOSE * (doses["doses_given"] + 1e-6)
    assert 2 <= doses["doses_given"] <= due
    if by == "amount":
        assert plant.twin.doses == doses["doses_given"]


def at_point(by, role, link):
    """The amount is the same each time, and so is written again only to refresh it."""
    return table_of(by, {"opcua": {"refresh": "0 s"}} if role == "amount" else {}, link=link)


POINTS = [("amount", role) for role in ("amount", "start", "heartbeat")]
POINTS += [("switch", "pump"), ("switch", "heartbeat")]


@pytest.mark.parametrize(("by", "role"), POINTS)
def test_a_link_that_is_lost_in_mid_write_gives_no_dose_twice(bench, by, role, link):
    plant, cuts = bench.plant(table := at_point(by, role, link)), []

    def cut(written, hours):
        if (written, hours) == (role, 6) and not cuts:
            cuts.append(hours)
            cut_connections(plant)  # the PLC has the value, and its answer is lost

    watch(plant, cut)
    api = bench.service(table, plant.url).api
    assert_each_dose_at_most_once(plant, api, by)
    # A Modbus link connects again by itself, and repeats the write.
    assert cuts == [6]
    assert api.metric("digester_opcua_sessions_total") == (2 if link == "opcua" else 1)
    assert by == "switch" or api.status()["dose"]["doses_missed"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(("by", "role"), POINTS)
@pytest.mark.parametrize(("link", "at"), [("opcua", 5), ("opcua", 6), ("opcua", 7), ("modbus", 6)])
def test_a_kill_at_any_point_of_a_dose_gives_none_twice(bench, by, role, link, at):
    plant, victims = bench.plant(table := at_point(by, role, link)), []

    def kill(written, hours):
        if written == role and hours >= at and victims[0].poll() is None:
            victims[0].kill()
            victims[0].wait()

    watch(plant, kill)
    victims.append(bench.spawn("run", config := bench.write(table), "--endpoint", plant.url))
    until(lambda: victims[0].returncode is not None)
    assert victims[0].returncode == -9
    assert_each_dose_at_most_once(plant, bench.run(config, "--endpoint", plant.url).api, by)


@pytest.mark.slow
def test_check_reads_the_dose_tags_and_warns_of_a_switch_with_no_heartbeat(bench):
    gas = {"node": "nsu=urn:plant;s=Gas", "unit": "NmL", "counter": "total"}
    for by, layer in (("amount", {}), ("switch", {"opcua": {"heartbeat": None}})):
        plant = bench.plant(table := table_of(by, REAL_TIME, layer, {"signals": {"methane": gas}}))
        done = digester("check", bench.write(table), "--endpoint", plant.url, "--json")
        report = json.loads(done.stdout)["pilot"]
        assert report["problems"] == []
        assert ("dose_counter" in report["tags"]) == (by == "amount")
        others = [text for text in report["warnings"] if "plant_heartbeat" not in text]
        assert ["the pump stays on" in text for text in others] == [True] * (by == "switch")


def test_a_corrected_volume_keeps_the_dose_and_another_timetable_starts_in_shadow(bench):
    in_litres = {"law": {"feed": "250 mL/d"}}
    plant = bench.plant(table_of("hand", REAL_TIME))
    service = bench.service(table_of("hand", in_litres), plant.url)
    service.api.wait(state="auto")
    service.api.post(f"{PILOT}/dose").raise_for_status()
    service.close()
    service = bench.service(table_of("hand", in_litres, {"volume": "20 L"}), plant.url)
    dose = service.api.wait(state="auto")["dose"]
    assert (dose["status"], dose["given"] / dose["plant_factor"]) == ("given", approx(62.5))
    service.close()
    oftener = {"volume": "20 L", "pump": {"dosing": {"every": "2 h"}}}
    status = bench.service(table_of("hand", in_litres, oftener), plant.url).api.wait(state="shadow")
    assert "config" in alarm_names(status)


@pytest.mark.slow
def test_the_bench_runs_as_a_demo_and_each_reactor_gets_its_plan():
    with running("bench") as pair:
        pair.wait_days(2.5)
        for name in ("r01", "r02", "r07", "r12"):
            status = pair.status(name)
            assert not status["alarms"]
            assert status["output"] == approx(status["plan"])
            assert status["dose"]["doses_given"] >= 2
