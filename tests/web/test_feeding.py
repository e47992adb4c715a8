"""Doses by hand, batches, FOS/TAC and programmes, over REST."""

import pytest
from pytest import approx

from tests.live import PILOT
from tests.runtime.test_dosing import REAL_TIME, table_of

TABLE = table_of("hand", REAL_TIME, {"signals": {"fos_tac": {"manual": True}}})
STEPS = [{"value": "1 gVS/L/d", "hold": "2 d"}, {"value": "3 gVS/L/d", "ramp": "4 d"}]


@pytest.fixture
def plant(bench):
    plant = bench.plant(TABLE)
    plant.service = bench.service(TABLE, plant.url)
    plant.service.api.wait(state="auto")
    return plant


def refusal(answer):
    assert answer.status_code == 422
    return answer.json()["detail"]


def test_the_daily_round(plant):
    api = plant.service.api
    dose = api.status()["dose"]
    assert (dose["status"], dose["plant_unit"]) == ("due", "g")
    assert dose["amount"] / dose["plant_factor"] == approx(62.5)
    assert api.metric("digester_dose_due") == 1

    assert "far from the config's 80" in refusal(
        api.put(f"{PILOT}/feedstock", json={"vs": "8 g/kg"})
    )
    assert api.change("feedstock", vs="10 %")["loading"]["parts"][0]["vs"] == approx(100)
    status = api.wait(lambda status: status["dose"]["amount"] == approx(0.005))
    assert status["loading"]["loading_rate"] == approx(2)
    assert status["output"] / status["pump"]["plant_factor"] == approx(2)
    assert status["law"]["parameters"]["feed"] / status["law"]["feed_factor"] == approx(2)

    for body, cause in (
        ({"amount": 48}, "needs its unit"),
        ({"amount": "48 kg"}, "cannot be more than"),
        ({"amount": "-1 g"}, "zero or more"),
        ({"amount": "3 h"}, "a mass or a volume"),
        ({"number": 2}, "number 1, not 2"),
    ):
        assert cause in refusal(api.post(f"{PILOT}/dose", json=body))
    api.post(f"{PILOT}/dose").raise_for_status()
    api.post(f"{PILOT}/dose", json={"amount": "48 g"}).raise_for_status()
    assert (api.metric("digester_fed_today"), api.metric("digester_dose_due")) == (approx(48), 0)
    assert sum(row["dose"] or 0 for row in api.get(f"{PILOT}/history").json()) == approx(0.0048)

    api.change("mode", mode="manual", output="3 gVS/L/d")
    assert api.wait(state="manual")["output"] == approx(0.03)

    status = api.change("signals/fos_tac", fos=1500, tac="6 g CaCO3/L")
    assert status["signals"]["fos_tac"]["value"] == approx(0.25)
    assert api.get(f"{PILOT}/samples").json()[0]["note"] == "FOS 1500 and TAC 6000 mg/L."
    for body in ({"fos": 1500}, {"fos": 1, "tac": 0}, {"value": 0.2, "fos": 1, "tac": 2}):
        assert "tac" in refusal(api.put(f"{PILOT}/signals/fos_tac", json=body))


def test_a_programme_is_drawn_started_paused_edited_and_survives_a_restart(bench, plant):
    api, route = plant.service.api, f"{PILOT}/programme"
    assert api.get(route).status_code == 404
    assert "step 2" in refusal(api.put(route, json={"steps": [STEPS[0], {"value": "9 gVS/L/d"}]}))
    assert "hold" in refusal(api.put(route, json={"steps": [{"value": 0.01, "hol": 2}]}))
    status = api.change("programme", steps=STEPS)
    assert (status["programme"]["status"], status["plan"]) == ("ready", approx(0.025))
    outline = [(day, 80 * feed) for day, feed in api.get(route).json()["outline"]]
    assert outline == [approx(x) for x in ((0, 2), (0, 2), (0, 1), (2, 1), (6, 3), (6, 3))]

    api.post(f"{route}/start").raise_for_status()
    api.wait(plan=approx(0.0125))
    assert "pause or end it first" in refusal(api.put(f"{PILOT}/law", json={"feed": "2 gVS/L/d"}))
    api.post(f"{route}/pause").raise_for_status()
    steps = api.get(route).json()["steps"]
    steps[0]["value"] = "1.6 gVS/L/d"
    api.change("programme", steps=steps)
    plant.service.close()

    api = bench.service(TABLE, plant.url).api
    status = api.wait(state="auto")
    assert (status["programme"]["status"], status["programme"]["step"]) == ("paused", 1)
    assert status["plan"] == approx(0.0125)
    api.post(f"{route}/resume").raise_for_status()
    api.wait(plan=approx(0.02))
    assert [event["message"] for event in api.get(f"{PILOT}/events?audit=true").json()] == [
        "Programme loaded: 2 steps",
        "Programme: start",
        "Programme: pause",
        "Programme edited: 2 steps",
        "Programme: resume",
    ]


def test_out_of_auto_a_programme_says_that_it_waits_for_that(plant):
    api = plant.service.api
    api.change("programme", steps=STEPS)
    api.post(f"{PILOT}/programme/start").raise_for_status()
    for mode in ("shadow", "stop"):
        api.wait(lambda status: status["programme"]["waits_for"].startswith("the hold"))
        status = api.change("mode", mode=mode)
        assert status["programme"]["waits_for"] == "the reactor to be in auto"
        api.change("mode", mode="auto")


def test_a_corrected_feedstock_keeps_a_finished_programme_at_its_last_step(bench, plant):
    plant.service.close()
    steps = {"steps": [{"value": "1 gVS/L/d", "ramp": "0.01 s"}, {"value": "3 gVS/L/d"}]}
    layers = [REAL_TIME, {"law": {"feed": None}, "programme": steps, "period": "0.1 s"}]
    for vs in (80, 100):
        table = table_of("hand", *layers, {"feedstock": {"vs": f"{vs} g/kg"}})
        service = bench.service(table, plant.url)
        service.api.wait(lambda s: s["programme"]["status"] == "done", plan=approx(3 / vs))
        service.close()


def test_a_programme_that_an_edit_of_the_config_no_longer_fits_is_paused(bench, plant):
    plant.service.api.change("programme", steps=STEPS)
    plant.service.api.post(f"{PILOT}/programme/start").raise_for_status()
    plant.service.close()
    table = table_of("hand", REAL_TIME, {"pump": {"max": "2.5 gVS/L/d"}})
    status = bench.service(table, plant.url).api.wait(state="auto")
    assert status["programme"]["status"] == "paused"
    assert "step 2: its feed is more than the pump's max" in status["alarms"][0]["message"]


def test_a_weekly_programme_reads_back_as_it_was_written(bench):
    api = bench.service(TABLE, bench.plant(TABLE).url).api
    step = {"value": "2 gVS/L/d", "at": "07:30", "days": ["mon", "sun"]}
    api.change("programme", steps=[step])
    (found,) = api.get("/api/v1/reactors/pilot/programme").json()["steps"]
    assert (found["at"], found["days"]) == ("07:30", ["mon", "sun"])
