"""Bare numbers, and lab results as records."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from tests.live import NOWHERE, PILOT, alarm_names
from tests.plc import LAB, plc_table

MG = 1 / 60.052


@pytest.fixture
def api(bench):
    return bench.service(plc_table(LAB), NOWHERE).api


def ago(hours):
    return (datetime.now(UTC) - timedelta(hours=hours)).isoformat()


@pytest.mark.parametrize(
    ("route", "body", "readings"),
    [
        ("setpoint", {"value": 500}, ("30,026 mg/L", '"500 mg/L"')),
        ("setpoint", {"value": "500"}, ("30,026 mg/L", '"500 mg/L"')),
        ("law", {"setpoint": 500}, ("30,026 mg/L", '"500 mg/L"')),
        ("law", {"parameters": {"nominal": 14}}, ("553 L/h", '"14 L/h"')),
        ("mode", {"mode": "manual", "output": 10}, ("395 L/h", '"10 L/h"')),
        ("signals/vfa", {"value": 900}, ("54,046.8 mg/L", '"900 mg/L"')),
        ("signals/vfa", {"value": 90}, ("5,404.68 mg/L", '"90 mg/L"')),
    ],
)
def test_an_absurd_bare_number_gets_both_readings(api, route, body, readings):
    answer = api.put(f"{PILOT}/{route}", json=body)
    assert answer.status_code == 422
    assert all(text in answer.json()["detail"] for text in readings)
    assert api.get(f"{PILOT}/events?audit=true").json() == []


def test_a_unit_or_a_confirmation_gets_through_and_a_sensible_number_is_canonical(api):
    assert api.change("setpoint", value=6)["setpoint"] == 6
    for body in ({"value": 90, "confirm": True}, {"value": "91 mmol/L"}):
        assert api.change("signals/vfa", **body)["signals"]["vfa"]["value"] in (90, 91)
    api.change("law", headroom="300 mmol/L")
    assert api.change("law", gain=0.5)["law"]["parameters"]["headroom"] == 300


def test_results_are_entered_listed_corrected_and_withdrawn_while_the_plc_is_away(bench):
    service = bench.service(plc_table(LAB), NOWHERE)
    api = service.api
    api.change("signals/vfa", value="480 mg/L", sampled_at=ago(24), note="first")
    vfa = api.change("signals/vfa", value="50 mg/L")["signals"]["vfa"]
    assert (vfa["value"], vfa["doubtful"]) == (approx(480 * MG), True)
    first, typo = api.get(f"{PILOT}/samples").json()
    assert (first["in_use"], first["note"], typo["doubtful"]) == (True, "first", True)

    vfa = api.change(f"samples/{typo['id']}", value="500 mg/L", sampled_at=ago(3))["signals"]["vfa"]
    assert (vfa["value"], vfa["doubtful"]) == (approx(500 * MG), False)
    assert vfa["age"] == approx(3 / 24, abs=0.01)
    service.close()

    table = plc_table(LAB)
    api = bench.service(table, bench.plant(table).url).api
    assert api.wait(state="auto")["signals"]["vfa"]["age"] == approx(3 / 24, abs=0.01)
    vfa = api.post(f"{PILOT}/samples/{typo['id']}/withdraw").json()["signals"]["vfa"]
    assert (vfa["value"], vfa["age"]) == (approx(480 * MG), approx(1, abs=0.01))
    assert [row["withdrawn"] for row in api.get(f"{PILOT}/samples?signal=vfa").json()] == [
        False,
        True,
    ]
    trail = api.get(f"{PILOT}/events?audit=true").json()
    assert [event["kind"] for event in trail] == ["sample", "sample", "sample", "withdraw"]
    assert (trail[2]["old"], trail[2]["new"]) == (approx(50 * MG), approx(500 * MG))
    assert api.put(f"{PILOT}/samples/{typo['id']}", json={"confirm": True}).status_code == 422
    assert api.put(f"{PILOT}/samples/999", json={"confirm": True}).status_code == 404

    api.change("signals/vfa", value="40 mg/L")
    api.wait(lambda status: "doubt.vfa" in alarm_names(status))
    number = api.get(f"{PILOT}/samples?limit=1").json()[0]["id"]
    assert api.change(f"samples/{number}", confirm=True)["signals"]["vfa"]["value"] == approx(
        40 * MG
    )
    api.wait(lambda status: "doubt.vfa" not in alarm_names(status))


@pytest.mark.parametrize("note", ["ok\r=1+1", "a\r\nb", 'say "no",\nplease'])
def test_a_note_stays_in_its_cell_and_starts_no_formula(api, note):
    api.change("setpoint", value=6, note=note)
    text = api.get(f"{PILOT}/events?format=csv&audit=true").text
    rows = csv.DictReader(io.StringIO(text, newline=""))
    assert [row["note"] for row in rows] == [note.replace("=", "'=")]


def test_a_proxys_own_sign_in_is_no_token(api):
    basic = {"Authorization": "Basic YW5uYTpwdw=="}
    assert api.get(PILOT, headers=basic).status_code == 200
    assert api.put(f"{PILOT}/mode", json={"mode": "stop"}, headers=basic).status_code == 401
    assert api.get(PILOT, headers={"Authorization": "Bearer wrong"}).status_code == 401
