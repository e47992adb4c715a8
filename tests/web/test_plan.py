"""The plan and what was fed, over REST. 10 L get 2 gVS/L/d of 80 g/kg by hand, in four doses."""

import csv

import pytest
from pytest import approx

from controller_service.testing import running
from tests.live import PILOT, alarm_names
from tests.runtime.test_dosing import REAL_TIME, table_of
from tests.web.test_feeding import STEPS, refusal

GRAM = 1e-4
"""In reactor volumes."""


@pytest.fixture
def start(bench):
    """Starts the service, or starts it again with an edited config."""
    plant, services = bench.plant(table_of("hand", REAL_TIME)), []

    def run(*layers):
        if services:
            services.pop().close()
        services.append(bench.service(table_of("hand", REAL_TIME, *layers), plant.url))
        services[0].api.wait(lambda status: status["state"] != "connecting")
        return services[0].api

    return run


def test_the_plan_takes_any_unit_and_answers_with_its_dose(start):
    api = start()
    for value, grams in (("200 g/d", 50), ("1.2 gVS/L/d", 37.5), ("50 d", 50), (0.016, 40)):
        status = api.change("plan", value=value)
        assert (status["dose"]["next_planned"], status["plan"]) == approx(
            (grams * GRAM, 4 * grams * GRAM)
        )
        assert status["dose"]["amount"] == approx(grams * GRAM)
        assert status["plan_as_typed"] == (value if isinstance(value, str) else None)
    messages = [event["message"] for event in api.get(f"{PILOT}/events?audit=true").json()]
    assert messages[:2] == ["Plan from 2 gVS/L/d to 200 g/d", "Plan from 200 g/d to 1.2 gVS/L/d"]


def test_it_asks_before_a_rise_by_more_than_half_and_the_old_route_does_not(start):
    api = start()

    def refused(**body):
        return refusal(api.put(f"{PILOT}/plan", json=body))

    assert "from 2 gVS/L/d to 3.04 gVS/L/d" in refused(value="380 mL/d")
    assert "more than the pump's max, 5 gVS/L/d" in refused(value="6 gVS/L/d", confirm=True)
    for value in ("-1 g/d", "0 d", "3 mg/L", "2,5 gVS/L/d", "1e400 g/d", 200):
        refused(value=value)
    api.change("plan", value="3 gVS/L/d")
    api.change("plan", value="0 g/d")
    assert "confirm" in refused(value="10 g/d")
    api.change("plan", value="10 g/d", confirm=True)
    assert api.change("law", feed="4 gVS/L/d")["plan"] == approx(0.05)
    api.change("programme", steps=STEPS)
    api.post(f"{PILOT}/programme/start").raise_for_status()
    assert "pause or end it first" in refused(value="0.9 gVS/L/d")


def test_what_is_read_and_sent_back_keeps_its_unit(start):
    api = start()
    api.change("feedstock", vs="100 g/kg")
    api.change("programme", steps=[{"value": "100 g/d", "hold": "1 d", "name": "low"}, STEPS[1]])
    status = api.change("law", parameters=api.status()["law"]["parameters"])
    assert (status["plan_as_typed"], status["plan"]) == ("2 gVS/L/d", approx(0.02))
    before = api.get(f"{PILOT}/programme").json()
    api.change("programme", steps=before["steps"])
    assert api.get(f"{PILOT}/programme").json() == before
    assert before["as_typed"] == ["100 g/d", "3 gVS/L/d"]
    assert [(step["id"], step["name"]) for step in before["steps"]] == [(1, "low"), (2, None)]


@pytest.mark.parametrize("configured", [{}, {"programme": {"steps": STEPS}}])
def test_a_corrected_vs_does_not_undo_the_operator(start, configured):
    api = start(configured)
    api.post(f"{PILOT}/programme/end")
    api.change("plan", value="0.5 gVS/L/d")
    status = start(configured, {"feedstock": {"vs": "100 g/kg"}}).status()
    assert (status["mode"], status["programme"], status["plan"]) == ("auto", None, approx(0.005))
    assert "config" in alarm_names(status)
    edited = {"feedstock": {"vs": "100 g/kg"}, "law": {"feed": "2.5 gVS/L/d"}}
    assert start(configured, edited).status()["plan"] == approx(0.025)


def test_no_later_batch_or_edit_changes_what_was_fed(start):
    api = start({"law": {"feed": "250 g/d"}})
    api.change("feedstock", vs="100 g/kg")
    api.post(f"{PILOT}/dose", json={"amount": "60 g"}).raise_for_status()
    api.change("feedstock", vs="60 g/kg")
    denser = {"feedstock": {"vs": "70 g/kg", "density": "1.25 kg/L"}}
    api = start({"law": {"feed": "250 g/d"}, "volume": "20 L"}, denser)
    (day,) = (day for day in api.get(f"{PILOT}/daily").json() if day["doses"])
    assert [day[f"fed_{key}"] for key in ("litres", "kg", "vs")] == approx([0.06, 0.06, 0.006])
    assert (day["fed"], day["planned_kg"]) == approx((0.003, 0.0625))
    lines = api.get(f"{PILOT}/daily?format=csv").content.decode("utf-8-sig").splitlines()
    assert sum(float(row["fed [g]"]) for row in csv.DictReader(lines)) == 60
    row = next(row for row in api.get(f"{PILOT}/history").json() if row["dose"])
    assert (row["dose"], row["reactor.volume"], row["batch.vs"]) == approx((0.006, 10, 100))


def test_a_confirmed_dose_is_in_the_table_though_the_power_fails_at_once(bench):
    plant = bench.plant(table := table_of("hand", REAL_TIME))
    service = bench.service(table, plant.url)
    service.api.wait(state="auto")
    service.api.change("plan", value="200 g/d")
    service.service._store._write = lambda batch: None
    service.api.post(f"{PILOT}/dose").raise_for_status()
    service.close()
    api = bench.service(table, plant.url).api
    api.wait(state="auto")
    assert [dose["amount"] for dose in api.get(f"{PILOT}/doses").json()] == approx([50 * GRAM])
    assert sum(row["dose"] or 0 for row in api.get(f"{PILOT}/history").json()) == approx(50 * GRAM)


@pytest.mark.slow
def test_the_demos_daily_table_has_each_days_plan_and_doses():
    with running("bench", speed=21600) as pair:
        pair.wait_days(4.5)
        for name, litres, doses, load in (("r07", 25 / 75, 4, 2.5), ("r01", 20 / 320, 1, 2)):
            for day in pair.request("GET", "/daily", reactor=name)[1:4]:
                assert (day["planned_litres"], day["doses"]) == (approx(litres), doses)
                assert (day["fed_litres"], day["loading_rate"]) == approx((litres, load), rel=0.02)
