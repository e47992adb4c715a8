"""Several feeds and alkali in the running service, over real OPC UA, Modbus and HTTP."""

import csv
import io
import json
import time
from functools import partial

import pytest
from pytest import approx

from controller_service.control import EnterSample
from controller_service.control.commands import StandBy
from controller_service.runtime.pump import Pump
from controller_service.runtime.pump_tags import PumpTags
from controller_service.store.daily_feed import DayFeed, feeding_of
from controller_service.store.feeds import Feeding
from controller_service.store.records import iso
from controller_service.store.summary import Summary
from tests.codigestion import M3, Plant, by_hand, config_of, pump, reactor_of
from tests.lab import date, days
from tests.live import PILOT, alarm_names, checked, digester
from tests.waiting import until

LOW = {"kind": "result", "signal": "alkalinity", "value": "2200 mg/L"}
RECIPE = {
    "opcua": None,
    "signals": {"ph": {"node": None, "manual": True}},
    "feeds": {
        "sludge": {"pump": by_hand("40 m3/d", every="1 d", unit="t")},
        "grease": {"pump": by_hand("10 m3/d", every="1 d", unit="kg")},
    },
    "additives": {"soda": {"pump": by_hand("20 m3/d", every="1 d", unit="L")}},
}


def on_modbus(number):
    return {"pump": {"node": None, "device": "drive", "holding": number, "type": "float32"}}


def start(bench, table):
    plant = bench.plant(table)
    plant.service = bench.service(table, *plant.moved)
    plant.service.api.wait(state="auto")
    return plant, plant.service.api


def flows(plant):
    pumps = plant.twin.pumps
    return {name: M3 * pumps[name].flow for name in ("sludge", "grease", "soda")}


def wait_for(plant, sludge, grease, soda=0):
    until(lambda: flows(plant) == approx({"sludge": sludge, "grease": grease, "soda": soda}))


def post(api, route, **body):
    answer = api.post(f"{PILOT}/{route}", json=body)
    assert answer.status_code == 200, answer.text
    return answer.json()


def refusal(answer):
    assert answer.status_code == 422
    return answer.json()["detail"]


@pytest.mark.parametrize("is_apart", [False, True], ids=["one PLC", "grease on Modbus"])
def test_plans_manual_alkali_stop_and_exit_reach_every_pump(bench, is_apart):
    table = config_of({"feeds": {"grease": on_modbus(0)}} if is_apart else {})
    table["devices"] = {"drive": {"modbus": "tcp://127.0.0.1"}}
    plant, api = start(bench, table)
    wait_for(plant, 20, 4)
    assert api.metric("digester_pump_output", pump="grease") == approx(4 / M3)

    rise = {"feeds": {"grease": "7 m3/d"}}
    assert "plan of grease would rise by more" in refusal(api.put(f"{PILOT}/plan", json=rise))
    status = api.change("plan", feeds={"grease": "2 m3/d"})
    assert (status["plan"], status["loading"]["parts"][1]["name"]) == (approx(22 / M3), "grease")
    wait_for(plant, 20, 2)
    api.change("plan", value="11 m3/d")
    wait_for(plant, 10, 1)
    api.change("mode", mode="manual", feeds={"sludge": "5 m3/d"})
    wait_for(plant, 5, 1)
    api.change("mode", mode="auto")

    post(api, "logbook", **LOW)
    until(lambda: flows(plant)["soda"] > 0)
    (entry,) = until(lambda: api.get(f"{PILOT}/logbook", params={"kind": "addition"}).json())
    assert (entry["what"], entry["additive"], entry["who"]) == ("alkali", "soda", "service")
    api.change("mode", mode="stop")
    wait_for(plant, 0, 0)
    api.change("mode", mode="auto")
    until(lambda: all(flows(plant).values()))
    plant.service.close()
    wait_for(plant, 0, 0)
    replay = digester("replay", bench.write(table), bench.folder / "data", "--json")
    assert '"identical": true' in replay.stdout


def test_a_scan_of_three_pumps_takes_as_many_requests_as_one_of_one(bench):
    """One read, one write of the pumps, and the heartbeat."""
    plant, _ = start(bench, config_of())
    (connection,) = plant.service.service.connections.values()
    link, requests = connection.link, []

    def counted(name, real, tags, *more):
        requests.append((name, len(tags)))
        return real(tags, *more)

    link.read, link.write = (
        partial(counted, "read", link.read),
        partial(counted, "write", link.write),
    )
    until(lambda: len(requests) > 6)
    first = [name for name, _ in requests].index("read")
    assert requests[first : first + 4] == [("read", 5), ("write", 3), ("write", 1), ("read", 5)]


def test_check_looks_at_every_pump(bench):
    plant = bench.plant(table := config_of())
    report = checked(bench, table, plant.url)
    assert not report.problems
    assert report.tags["pump.grease"].unit == "m3/d"
    assert report.tags["pump.soda"].writable
    wrong = config_of(feeds={"grease": {"pump": pump("Greese", "m3/d", 10)}})
    (problem,) = checked(bench, wrong, plant.url).problems
    assert problem.startswith("pump.grease:")


def test_the_round_the_logbook_and_the_daily_table_know_each_feed(bench):
    api = bench.service(config_of(RECIPE)).api
    post(api, "logbook", kind="result", signal="ph", value=7.2)
    post(api, "logbook", **LOW)
    status = api.wait(lambda status: status["additives"]["soda"]["dose"]["amount"])
    doses = [each["dose"] for each in (status["feeds"] | status["additives"]).values()]
    litres = (2750 - 2200) / 50.04 * 500
    assert [d["amount"] / d["plant_factor"] for d in doses] == approx([20, 4000, litres])
    assert "sludge" in refusal(api.post(f"{PILOT}/dose"))
    for body in ({"feed": "sludge"}, {"feed": "grease", "amount": "3 t"}, {"feed": "soda"}):
        post(api, "dose", **body)
    assert api.metric("digester_dose_due") == 0

    past = {"kind": "dose", "amount": "2 t", "at": iso(time.time() - 3 * 86400)}
    assert "needs its feed: sludge or grease" in refusal(api.post(f"{PILOT}/logbook", json=past))
    assert post(api, "logbook", **past, feed="grease")["summary"] == "Fed 2 t of grease"
    post(api, "logbook", kind="batch", feed="grease", vs="10 %", at=iso(time.time() - 4 * 86400))
    fed = [day for day in api.get(f"{PILOT}/daily").json() if day["fed"]]
    assert [day["feeds"]["grease"]["fed_vs"] for day in fed] == approx([200, 300])
    today = fed[-1]
    assert (today["fed_vs"], today["fed_litres"]) == approx((900, 23_000))
    assert today["additives"]["soda"]["fed_litres"] == approx(litres)
    assert today["notes"] == ["Added alkali: 5496 L of soda"]
    table = api.get(f"{PILOT}/daily", params={"format": "csv"}).content.decode("utf-8-sig")
    row = list(csv.DictReader(io.StringIO(table)))[-1]
    assert [row[key] for key in ("sludge fed [t]", "grease fed [kg]")] == ["20.0", "3000.0"]

    exported = bench.folder / "logbook.csv"
    exported.write_bytes(api.get(f"{PILOT}/logbook", params={"format": "csv"}).content)
    other = config_of(RECIPE) | {"service": {"listen": "127.0.0.1:0", "data_dir": "other"}}
    assert digester("import", bench.write(other), exported).returncode == 0
    again = bench.service(other).api.get(f"{PILOT}/daily").json()[-1]
    assert again["fed_vs"] == approx(900)
    assert again["additives"]["soda"]["fed_litres"] == approx(litres)


def test_a_programme_goes_back_as_it_came(bench):
    api = bench.service(config_of(RECIPE)).api
    steps = [{"feeds": {"grease": "2 t/d"}, "hold": "3 d"}, {"value": "11 m3/d"}]
    api.change("programme", steps=steps)
    first = api.get(f"{PILOT}/programme").json()
    api.change("programme", steps=first["steps"])
    assert api.get(f"{PILOT}/programme").json()["steps"] == first["steps"]
    assert [M3 * value for _, value in first["outline"][-3:]] == approx([22, 11, 11])


@pytest.mark.parametrize(
    ("edit", "mode", "grease"),
    [
        ({}, "auto", 2),
        ({"volume": "600 m3"}, "auto", 2),
        ({"feeds": {"sludge": {"plan": "15 m3/d"}}}, "auto", 2),
        ({"feeds": {"grease": {"plan": "3 m3/d"}}}, "auto", 3),
        ({"feeds": {"grease": {"pump": {"dosing": {"every": "2 d"}}}}}, "shadow", 2),
        ({"additives": None}, "shadow", 2),
    ],
)
def test_an_edit_of_the_config_is_the_later_word_for_its_own_feed(bench, edit, mode, grease):
    service = bench.service(config_of(RECIPE))
    service.api.change("plan", feeds={"grease": "2 m3/d"})
    service.close()
    status = bench.service(config_of(RECIPE, edit)).api.status()
    assert (status["mode"], status["feeds"]["grease"]["plan_as_typed"]) == (mode, f"{grease} m3/d")
    assert ("config" in alarm_names(status)) == (mode == "shadow" or "volume" in edit)


def test_a_sheet_gives_each_feed_its_doses_and_the_alkali_its_additions(bench):
    vs = {"log": {"streams": {"grease": {"vs": {"column": "grease VS", "unit": "%"}}}}}
    table, sheet = config_of(RECIPE, vs), bench.folder / "sheet.csv"
    rows = [f"{date(n)},20,{1000 * n},{10 + n},{soda}" for n, soda in ((3, ""), (2, 400), (1, 0))]
    sheet.write_text("\n".join(["date,sludge [t],grease [kg],grease VS,soda [L]", *rows]))
    reports = [digester("import", bench.write(table), sheet, "--json").stdout for _ in range(2)]
    assert [json.loads(each)["reactors"]["pilot"]["added"] for each in reports] == [7, 0]
    day = days(bench.service(table).api, PILOT)[2]
    assert (day["feeds"]["grease"]["fed_vs"], day["fed_vs"]) == approx((240, 840))
    assert day["additives"]["soda"]["fed_litres"] == approx(400)


ONE_FEED = {
    **{"feeds": None, "additives": None, "law": {"kind": "planned", "feed": "20 m3/d"}},
    "feedstock": {"kind": "sewage_sludge", "vs": "3 %"},
    "pump": {"column": "sludge", "max": "40 m3/d", "unit": "t/d"},
}
BY_HAND = {"pump": {"dosing": {"by": "hand", "every": "1 d", "unit": "t"}}}


@pytest.mark.parametrize("order", [1, -1])
def test_a_sheet_is_not_booked_twice_when_one_feed_becomes_several_or_the_reverse(bench, order):
    sheet = bench.folder / "sheet.csv"
    sheet.write_text(f"date,sludge [t]\n{date(2)},20\n{date(1)},21")
    tables = [config_of(RECIPE, ONE_FEED, BY_HAND), config_of(RECIPE)][::order]
    first, again = (digester("import", bench.write(table), sheet) for table in tables)
    assert (first.returncode, "withdraw that first" in again.stdout) == (0, True), again.stderr
    assert days(bench.service(tables[1]).api, PILOT)[2]["fed_litres"] == approx(20_000)


def test_the_alarm_about_an_edit_tells_of_a_batch_that_no_longer_counts(bench):
    service = bench.service(config_of(RECIPE, ONE_FEED, BY_HAND))
    post(service.api, "logbook", kind="batch", vs="4 %")
    service.close()
    alarms = bench.service(config_of(RECIPE)).api.status()["alarms"]
    (message,) = (alarm["message"] for alarm in alarms if alarm["name"] == "config")
    assert "the batch of sewage_sludge no longer counts" in message


def test_going_back_to_one_pump_leaves_the_load_of_the_past():
    """A day of 20 m3 of sludge and 4 of grease, in 500 m3."""
    history = Summary(days=1.0, sums={"feed": [24 / M3, 1.0]})
    entries = [
        Feeding(1, 0.0, 0.0, 1000 * M3, {"gVS": vs}, fed=litres, line=name)
        for name, litres, vs in (("sludge", 20_000, 30), ("grease", 4000, 150))
    ]
    for reactor in (reactor_of(), reactor_of(ONE_FEED, pump={"node": "ns=2;s=Feed"})):
        day = feeding_of(DayFeed(history, entries, True), None, reactor.units.scale, reactor)
        assert (day["loading_rate"], day["retention_time"]) == approx((2.4, M3 / 24))


def pumping_alkali(bench):
    """Return the service once its logbook has an addition, and that entry."""
    plant, api = start(bench, config_of())
    post(api, "logbook", **LOW)
    (entry,) = until(lambda: api.get(f"{PILOT}/logbook", params={"kind": "addition"}).json())
    return plant, api, f"{PILOT}/logbook/{entry['id']}"


def soda_fed(api):
    return sum(day["additives"]["soda"]["fed_litres"] or 0 for day in days(api, PILOT).values())


def test_what_a_pump_has_given_takes_a_note_but_no_other_change(bench):
    _, api, entry = pumping_alkali(bench)
    for answer in (api.put(entry, json={"amount": "6000 L"}), api.post(f"{entry}/withdraw")):
        assert "only its note can change" in refusal(answer)
    assert api.put(entry, json={"note": "new drum"}).json()["note"] == "new drum"


@pytest.mark.parametrize("store", ["data", "other"], ids=["has its beginning", "has none of it"])
def test_pumped_alkali_that_comes_back_by_an_import_is_not_given_again(bench, store):
    """The export is from later, when more than the shortfall of 5,496 L had gone in."""
    plant, api, _ = pumping_alkali(bench)
    text = api.get(f"{PILOT}/logbook", params={"format": "csv"}).content.decode("utf-8-sig")
    plant.service.close()
    rows = list(csv.DictReader(io.StringIO(text)))
    (pumped,) = (row for row in rows if row["pumped"])
    rows.append(pumped | {"version": "2", "amount": "6000 L", "litres": "6000"})
    with (exported := bench.folder / "logbook.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(pumped))
        writer.writeheader()
        writer.writerows(rows)
    table = config_of() | {"service": {"listen": "127.0.0.1:0", "data_dir": store}}
    assert digester("import", bench.write(table), exported).returncode == 0
    api = bench.service(table, *plant.moved).api
    soda = api.wait(state="auto")["additives"]["soda"]
    assert (soda["output"], soda["alkali_reason"][:18]) == (0, "Alkali has gone in")
    assert soda_fed(api) < 600 if store == "data" else soda_fed(api) == approx(6000)


def test_a_replay_sees_another_split_of_the_same_sum(bench):
    service = bench.service(config_of(RECIPE))
    post(service.api, "logbook", kind="result", signal="ph", value=7.2)
    post(service.api, "logbook", **LOW)
    service.api.wait(lambda status: status["additives"]["soda"]["dose"]["amount"])
    service.close()
    for edit, is_identical in (({}, True), ({"soda": {"strength": "2 mol/L"}}, False)):
        config = bench.write(config_of(RECIPE, {"additives": edit}))
        replay = digester("replay", config, bench.folder / "data", "--json")
        assert json.loads(replay.stdout)["pilot"]["identical"] == is_identical


@pytest.mark.slow
def test_a_preview_takes_single_feeds(bench):
    api = bench.service(config_of(RECIPE)).api
    post(api, "logbook", kind="result", signal="ph", value=7.2)
    api.wait(state="auto")
    forecast = post(api, "preview", feeds={"grease": "1 m3/d"}, days=1)
    assert M3 * forecast["series"]["output"]["median"][-1] == approx(21)
    for body in ({"feeds": {"greese": "1 m3/d"}}, {"feeds": {"grease": "1 m3/d"}, "output": 0}):
        refusal(api.post(f"{PILOT}/preview", json=body))


def test_alkali_that_a_crash_has_left_running_is_ended_in_shadow_too():
    plant = Plant()
    plant.controller.apply(EnterSample(signal="alkalinity", value=2.2, age=0.0))
    assert plant.run()["soda"] > 0
    controller = plant.reactor.controller()
    controller.restore(plant.controller.save())
    controller.apply(StandBy(is_same_pump=True))
    tags = PumpTags(plant.reactor.additives["soda"])
    soda = Pump("soda", tags, controller.view.of("soda"), print)
    assert soda.park()[0]
    controller.step({}, 1 / 24)
    assert not Pump("soda", tags, controller.view.of("soda"), print).park()[0]
