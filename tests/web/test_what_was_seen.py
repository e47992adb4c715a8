"""A stop that has not arrived, a change that is out of date, and what a change would come to."""

import pytest
from pytest import approx

from controller_service.control.feeding.feedstock import MOLAR_VOLUME, yield_of
from tests.codigestion import config_of
from tests.lab import R, lab_table
from tests.live import NOWHERE, PILOT, config_table
from tests.waiting import until


def test_a_stop_is_pending_until_its_zero_is_written_also_across_restarts(bench):
    table = config_table(emulator={"speed": 1})
    service = bench.service(table, NOWHERE)
    assert not service.api.status()["stop_pending"]
    assert service.api.change("mode", mode="stop")["stop_pending"]
    service.close()
    service = bench.service(table, NOWHERE)
    assert service.api.status()["stop_pending"]
    service.close()

    plant = bench.plant(table)
    service = bench.service(table, plant.url)
    service.api.wait(stop_pending=False)
    assert plant.twin.command == 0
    service.close()
    api = bench.service(table, NOWHERE).api
    assert not api.change("mode", mode="stop")["stop_pending"]
    api.change("mode", mode="auto")
    assert api.change("mode", mode="stop")["stop_pending"]


def test_a_stop_by_hand_is_never_pending_and_never_refused(bench):
    api = bench.service(lab_table()).api
    assert not api.change("mode", "r", mode="stop", based_on="long ago")["stop_pending"]


@pytest.mark.parametrize(
    ("method", "route", "body"),
    [
        ("PUT", "mode", {"mode": "auto"}),
        ("PUT", "plan", {"value": "90 g/d"}),
        ("PUT", "law", {"feed": "90 g/d"}),
        ("PUT", "programme", {"steps": [{"value": "90 g/d"}]}),
        ("POST", "programme/start", {}),
    ],
)
def test_a_change_that_is_based_on_an_earlier_version_is_refused(bench, method, route, body):
    api = bench.service(lab_table()).api
    seen = api.change("programme", "r", steps=[{"value": "80 g/d"}])["version"]
    now = api.change("mode", "r", mode="stop", note="foaming")["version"]
    refused = api.request(method, f"{R}/{route}", json={**body, "based_on": seen})
    assert (refused.status_code, "foaming" in refused.json()["detail"]) == (409, True)
    assert api.status("r")["version"] == now
    api.request(method, f"{R}/{route}", json={**body, "based_on": now}).raise_for_status()


def test_the_effect_of_a_plan_counts_the_other_feeds_and_changes_nothing(bench):
    api = bench.service(config_of(), NOWHERE).api
    question = {"plan": {"feeds": {"grease": "5 m3/d"}}}
    effect = api.post(f"{PILOT}/effect", json=question).raise_for_status().json()
    assert [pump["flow"] for pump in effect["pumps"]] == ["20 m3/d", "5 m3/d"]
    assert (effect["loading_rate"], effect["retention_time"]) == approx((2.7, 20))
    assert api.status()["feeds"]["grease"]["plan_as_typed"] == "4 m3/d"


def test_the_programme_tells_which_days_are_the_running_steps(bench):
    api = bench.service(lab_table(start_mode="auto")).api
    api.change("signals/fos_tac", "r", value=0.2)
    steps = [{"value": "80 g/d", "hold": "2 d"}, {"value": "80 g/d", "hold": "3 d"}, {"value": 0}]
    api.change("programme", "r", steps=steps)
    api.post(f"{R}/programme/start").raise_for_status()
    (span,) = until(lambda: api.get(f"{R}/programme").json()["running"])
    assert span == approx([0, 2], abs=0.01)


def test_gas_from_next_to_no_feed_is_no_yield():
    assert yield_of(300 / MOLAR_VOLUME, 1.0) == approx(300)
    assert yield_of(300 / MOLAR_VOLUME, 0.01) is None


def test_a_refusal_tells_of_a_stop_though_another_change_has_followed(bench):
    api = bench.service(lab_table(start_mode="auto")).api
    seen = api.status("r")["version"]
    api.change("mode", "r", mode="stop", note="foaming")
    api.change("plan", "r", value="90 g/d")
    for version, words in ((seen, "to stop (“foaming”)"), ("of-another-run", "mode is now stop")):
        answer = api.put(f"{R}/mode", json={"mode": "auto", "based_on": version})
        assert (answer.status_code, words in answer.json()["detail"]) == (409, True), answer.text
