"""The logbook's routes, at a lab with no PLC."""

import time

import pytest
from pytest import approx

from tests.configs import merged
from tests.lab import NL_A_DAY, R, days, enter, lab_table, noon
from tests.live import NOWHERE, Api, alarm_names


@pytest.fixture
def api(bench):
    return bench.service(lab_table()).api


def a_week(api):
    """100 g a day, and 18 NL of biogas, with no reading at the weekend."""
    for ago in range(9, 0, -1):
        enter(api, "dose", amount="100 g", at=noon(ago))
        if ago not in (4, 5):
            enter(api, "result", signal="methane", value=f"{1200 - 18 * ago} NL", at=noon(ago))


def test_a_first_start_needs_no_link_and_raises_no_alarm(api):
    status = api.wait(name="r", state="shadow")
    assert (status["alarms"], api.get("/readyz").status_code) == ([], 200)


def test_each_kind_is_kept_as_typed_with_its_times_and_outlasts_a_restart(bench):
    entries = [
        {"kind": "result", "signal": "fos_tac", "value": "0.25"},
        {"kind": "dose", "amount": "0.09 kg"},
        {"kind": "batch", "vs": "31 %"},
        {"kind": "addition", "what": "alkali", "amount": "20 g"},
        {"kind": "signal_fault", "signal": "methane"},
        {"kind": "reseeded"},
        {"kind": "note", "note": "<b>foam</b>"},
    ]
    service = bench.service(lab_table())
    for place, entry in enumerate(entries):
        enter(service.api, **entry, at=1_700_000_000 + 60 * place)
    service.close()
    rows = bench.service(lab_table()).api.get(f"{R}/logbook").json()
    assert [{key: row[key] for key in e} for row, e in zip(rows, entries, strict=True)] == entries
    assert (rows[0]["at"][:19], rows[0]["who"]) == ("2023-11-14T22:13:20", "operator")
    assert rows[0]["entered_at"] > "2026"


def test_the_daily_table_follows_each_change_to_the_past(api):
    a_week(api)
    day = days(api)[4]
    assert (day["fed_kg"], day["loading_rate"]) == approx((0.1, 2.5))
    assert (day["signals"]["methane"]["mean"], day["methane_yield"]) == approx((9 * NL_A_DAY, 300))
    assert api.status("r")["loading"]["methane_yield"] == approx(300, rel=1e-3)

    (dose,) = api.get(f"{R}/logbook", params={"start": noon(4), "end": noon(4)}).json()
    corrected = api.put(f"{R}/logbook/{dose['id']}", json={"amount": "50 g"}).json()
    assert [each["amount"] for each in (*corrected["earlier"], corrected)] == ["100 g", "50 g"]
    assert days(api)[4]["methane_yield"] == approx(600)
    enter(api, "batch", vs="240 g/kg", at=noon(4.4))
    assert [days(api)[ago]["fed_vs"] for ago in (5, 4, 3)] == approx([0.03, 0.012, 0.024])
    assert api.post(f"{R}/logbook/{dose['id']}/withdraw").json()["withdrawn"]
    assert not days(api)[4]["fed_kg"]
    assert "withdrawn" in api.put(f"{R}/logbook/{dose['id']}", json={"amount": "9 g"}).text


def test_a_leak_takes_its_gas_out_of_the_table(api):
    a_week(api)
    enter(api, "signal_fault", signal="methane", at=noon(7.2), until=noon(7.1))
    yields = {ago: row["methane_yield"] for ago, row in days(api).items()}
    assert (yields[7], yields[3]) == (None, approx(300))


def test_wet_gas_goes_by_the_methane_share_of_its_time(bench):
    methane = {"unit": "L", "wet": True, "temperature": "37 °C", "methane_percent": "ch4"}
    signals = {"methane": methane, "ch4": {"manual": True, "unit": "%"}}
    api = bench.service(lab_table(signals=signals)).api
    for ago in range(7, 0, -1):
        enter(api, "result", signal="methane", value=f"{500 - 20 * ago} L", at=noon(ago))
    for ago, share in ((9, "50 %"), (3.9, "60 %")):
        enter(api, "result", signal="ch4", value=share, at=noon(ago))
    found = [days(api)[ago]["signals"]["methane"]["mean"] / NL_A_DAY for ago in (6, 2)]
    assert found == approx([10 * 0.826, 12 * 0.826], rel=1e-3)


def test_a_retry_makes_one_entry_and_two_keys_make_two(api):
    for body in ({"at": noon(3)}, {}, {"key": "a"}):
        assert len({enter(api, "dose", amount="40 g", **body)["id"] for _ in range(2)}) == 1
    assert len(api.get(f"{R}/logbook").json()) == 3
    for other in ({"amount": "41 g"}, {"amount": "40 g", "at": noon(2)}):
        answer = api.post(f"{R}/logbook", json={"kind": "dose", "key": "a", **other})
        assert "used for another entry" in answer.json()["detail"]


def test_a_corrected_ratio_loses_the_note_of_its_old_parts(api):
    entry = enter(api, "result", signal="fos_tac", fos=2000, tac=8000, note="Second try")
    assert (entry["canonical"], entry["note"]) == (0.25, "FOS 2000 and TAC 8000 mg/L. Second try")
    assert api.put(f"{R}/logbook/{entry['id']}", json={"value": 0.3}).json()["note"] == "Second try"


def test_the_older_routes_write_and_change_the_same_entries(api):
    api.change("signals/fos_tac", "r", value=0.2, sampled_at=noon(60))
    api.change("feedstock", "r", vs="310 g/kg")
    api.post(f"{R}/notes", json={"note": "foam"}).raise_for_status()
    result, batch, note = api.get(f"{R}/logbook").json()
    assert (result["value"], batch["vs"], note["note"]) == ("0.2", "310 g/kg", "foam")
    api.put(f"{R}/logbook/{result['id']}", json={"value": 0.3}).raise_for_status()
    assert [row["value"] for row in api.get(f"{R}/samples").json()] == [0.3]
    api.post(f"{R}/logbook/{batch['id']}/withdraw").raise_for_status()
    assert api.status("r")["loading"]["parts"][0]["vs"] == 300


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"kind": "dose", "amount": "90 g", "at": "2199-01-01T00:00:00Z"}, "in the future"),
        ({"kind": "dose", "amount": "90 t"}, "more than the reactor holds"),
        ({"kind": "dose", "amount": "90 g/d"}, "amount"),
        ({"kind": "result", "signal": "methane", "value": "1204,6"}, "decimals with a point"),
        ({"kind": "dose"}, "needs amount"),
        ({"kind": "note", "text": "x", "amount": "9 g"}, "does not go with a note"),
        ({"kind": "result", "signal": "fostac", "value": 0.2}, "fos_tac"),
        ({"kind": "addition", "what": "soda", "amount": "9 g"}, "alkali"),
        ({"kind": "signal_fault", "signal": "methane", "until": 1e9}, "until"),
        ({"kind": "signal_fault", "signal": "methane", "until": "9999-12-31T23:00-01:00"}, "until"),
    ],
)
def test_a_bad_entry_is_refused_with_its_cause(api, body, cause):
    response = api.post(f"{R}/logbook", json=body)
    assert (response.status_code, api.get(f"{R}/logbook").json()) == (422, [])
    assert cause in response.json()["detail"]


def test_writing_needs_the_right_to_operate(bench):
    with Api(bench.service(lab_table()).url, None) as visitor:
        assert visitor.post(f"{R}/logbook", json={"kind": "reseeded"}).status_code == 401
        assert visitor.post("/api/v1/imports", content=b"Datum;Mais").status_code == 401


def test_a_bad_result_lowers_the_dose_that_is_due_before_it_is_answered(bench):
    api = bench.service(lab_table(start_mode="auto", period="6 h")).api
    enter(api, "result", signal="fos_tac", value=0.2, at=noon(2))
    assert api.wait(lambda s: s["dose"]["amount"], "r")["dose"]["amount"] == approx(0.1 / 12)
    enter(api, "result", signal="fos_tac", value=1.5, confirm=True)
    assert api.status("r")["dose"]["amount"] == 0


def test_the_round_goes_on_while_the_link_is_down(bench):
    tags = {"opcua": {"endpoint": NOWHERE}, "signals": {"ph": {"node": "ns=2;s=pH"}}}
    api = bench.service(lab_table(**merged(tags, {"start_mode": "auto"}))).api
    enter(api, "result", signal="fos_tac", value=0.2)
    status = api.wait(lambda s: s["dose"]["amount"] and s["alarms"], "r")
    assert (status["dose"]["amount"], alarm_names(status)) == (approx(0.1 / 12), {"link"})
    api.post(f"{R}/dose", json={}).raise_for_status()
    assert days(api)[0]["fed_kg"] == approx(0.1)


def test_a_batch_that_is_corrected_at_once_corrects_the_dose_in_between(api):
    batch = enter(api, "batch", vs="230 g/kg")
    enter(api, "dose", amount="100 g")
    api.put(f"{R}/logbook/{batch['id']}", json={"vs": "320 g/kg"}).raise_for_status()
    assert days(api)[0]["fed_vs"] == approx(0.032)


def test_a_batch_that_is_moved_to_after_an_edit_of_the_config_is_the_one_in_force(bench):
    service = bench.service(lab_table())
    batch = enter(service.api, "batch", vs="230 g/kg", at=noon(3))
    service.close()
    api = bench.service(lab_table(feedstock={"vs": "280 g/kg"})).api
    assert api.status("r")["loading"]["parts"][0]["vs"] == approx(280)
    api.put(f"{R}/logbook/{batch['id']}", json={"at": time.time()}).raise_for_status()
    assert api.status("r")["loading"]["parts"][0]["vs"] == approx(230)


def test_an_edit_of_the_volume_changes_no_past_yield(bench):
    service = bench.service(lab_table())
    a_week(service.api)
    service.close()
    table = days(bench.service(lab_table(volume="10 L")).api)
    assert (table[4]["methane_yield"], table[1]["weekly_yield"]) == approx((300, 300))


def test_a_corrected_amount_keeps_the_batch_and_the_time_of_its_dose(bench):
    api = bench.service(lab_table(start_mode="auto")).api
    enter(api, "result", signal="fos_tac", value=0.2)
    api.wait(lambda status: status["dose"]["amount"], "r")
    api.post(f"{R}/dose", json={}).raise_for_status()
    enter(api, "batch", vs="220 g/kg")
    (dose,) = api.get(f"{R}/logbook?kind=dose").json()
    api.put(f"{R}/logbook/{dose['id']}", json={"amount": "99 g", "at": dose["at"]})
    assert days(api)[0]["fed_vs"] == approx(0.0297)


def test_a_doubtful_methane_share_changes_no_yield(bench):
    signals = {"methane": {"methane_percent": "ch4"}, "ch4": {"manual": True, "unit": "%"}}
    api = bench.service(lab_table(signals=signals)).api
    a_week(api)
    for ago, share in ((12, "50 %"), (7, "0.5 %")):
        enter(api, "result", signal="ch4", value=share, at=noon(ago))
    yields = days(api)[3]["methane_yield"], api.status("r")["loading"]["methane_yield"]
    assert yields == approx((300, 300), rel=1e-3)
