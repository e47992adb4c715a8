"""The digester's condition: its card, the lists of reactors, and the trends."""

import csv
import json
import re
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.web.page.stage import button, fits, hand_config, overlaps

pytestmark = pytest.mark.external

MARKUP = '<img src="x"><b>Acids</b>'
NL_A_DAY = 12 * 22.414 / 1000  # at 1 mmol/L/d, in the example's 12 L
ACETIC_ACID = 60.052  # mg/mmol
_BAND = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const isBand = (x, y) => {
        const [red, , blue, alpha] = data.subarray(4 * (y * canvas.width + x));
        return alpha > 30 && blue - red > 60;
    };
    const ys = [...Array(canvas.height).keys()];
    return [0.3, 0.5, 0.8].map((x) => ys.filter((y) => isBand(~~(x * canvas.width), y)).length);
}"""
"""How many pixels are blue, in a column at the left, the middle and the right of a chart."""


@pytest.fixture
def lab(bench):
    """Reactors that are fed by hand, in shadow."""
    return lambda *names, **changes: bench.service(hand_config(names, **changes))


def enter(service, name, *results):
    """Enter a FOS/TAC for each of the last days."""
    for ago, value in enumerate(reversed(results)):
        at = (datetime.now(UTC) - timedelta(ago, minutes=1)).isoformat()
        entry = {"kind": "result", "signal": "fos_tac", "value": value, "at": at}
        service.api.post(f"/api/v1/reactors/{name}/logbook", json=entry).raise_for_status()


def judged_as(page, **condition):
    """Have the service seem to judge every reactor so. It raises no alarm for that."""

    def answer(route):
        response = route.fetch()
        statuses = response.json()
        for status in statuses:
            status["condition"] |= condition
        route.fulfill(response=response, json=statuses)

    page.route("**/reactors", answer)


def sign(signal, value, usual=None, low=None, high=None, age=0, is_odd=False):
    ends = {"usual": usual, "low": low, "high": high}
    return {"signal": signal, "value": value, "age": age, "score": 0, "is_odd": is_odd, **ends}


def record(folder, hours, row_of):
    """Put a row into the history of `r` for each of these hours ago."""
    now = time.time()
    rows = [
        (now - 3600 * hour, json.dumps({"plant_time": 0, "state": "shadow", **row_of(hour)}))
        for hour in hours
    ]
    with closing(sqlite3.connect(next(folder.rglob("digester.db")))) as store, store:
        store.executemany("INSERT INTO history VALUES ('r', ?, ?)", rows)


def card(page):
    return page.get_by_role("region", name="Condition", exact=True)


def chart(page, title):
    return page.locator(".chart").filter(
        has=page.get_by_role("img", name=f"Chart of {title}", exact=True)
    )


def point_at(figure, share):
    plot = figure.locator(".u-over")
    plot.hover(position={"x": share * plot.bounding_box()["width"], "y": 20})


def test_the_card_follows_the_verdict_from_unknown_to_sour_and_is_not_live_without_contact(
    lab, visit
):
    service = lab("r")
    page = visit(service, allow="net::ERR_")
    verdict, evidence = card(page).locator(".chip"), card(page).get_by_role("table")
    expect(verdict).to_have_text("Not known")
    expect(card(page)).to_contain_text("Measure the gas")

    enter(service, "r", 0.2)
    expect(verdict).to_have_text("Sound")
    expect(evidence).to_be_hidden()
    assert card(page).bounding_box()["height"] < 60

    enter(service, "r", 1.4, 1.5, 1.6)
    expect(verdict).to_have_text("Sour")
    expect(card(page)).to_have_attribute("data-level", "trip")
    expect(evidence.locator('[data-signal="fos_tac"] .odd')).to_be_visible()
    expect(evidence.locator("b")).to_have_text("1.60")
    told = service.api.status("r")["condition"]
    expect(card(page).locator(".cause")).to_have_text(told["explanation"])
    expect(card(page).get_by_role("listitem")).to_have_text(told["advice"])

    judged_as(page, reason="the last answer")
    expect(card(page)).to_contain_text("The last answer")
    page.route("**/reactors", lambda route: route.abort())
    expect(verdict).to_have_text("Not live")
    expect(card(page)).to_contain_text("Last judged sour: the last answer")
    expect(card(page)).to_have_attribute("data-level", "unknown")
    expect(evidence).to_be_hidden()
    page.unroute_all(behavior="ignoreErrors")
    expect(verdict).to_have_text("Sour")


def test_the_evidence_is_in_the_plants_units_and_words_stay_text(lab, visit, screen):
    service = lab("r", signals={"vfa": {"manual": True, "unit": "mg/L", "label": MARKUP}})
    page = visit(service, **screen)
    signs = [
        sign("vfa", 2400 / ACETIC_ACID, high=1500 / ACETIC_ACID, age=2, is_odd=True),
        sign("methane", *(flow / NL_A_DAY for flow in (9, 10, 8, 12))),
    ]
    words = {"reason": MARKUP, "explanation": MARKUP, "advice": [MARKUP, "Wait."]}
    judged_as(page, verdict="watch", certainty="low", signs=signs, **words)
    expect(card(page).locator(".chip")).to_have_text("Watch")
    expect(card(page).locator("tbody tr > *")).to_have_text(
        [
            *(MARKUP, "2400 mg/L odd", "No history yet, limit 1500 mg/L", "2 d"),
            *("Methane", "9.00 NL/d", "8.00 to 12.0 NL/d Expected: 10.0 NL/d", "< 1 h"),
        ],
        use_inner_text=True,
    )
    expect(card(page).locator(".why, .cause, li")).to_have_text([MARKUP] * 3 + ["Wait."])
    expect(card(page)).to_contain_text("Not sure yet")
    expect(page.locator('img[src="x"]')).to_have_count(0)
    assert fits(page)
    assert overlaps(page, ".condition") == []
    page.unroute_all(behavior="ignoreErrors")


def test_a_reactor_with_no_gas_ph_or_acids_has_no_verdict(bench, visit):
    table = hand_config(["r", "bare"])
    signals = {"cod": {"manual": True, "unit": "mg/L"}}
    law = {"kind": "constant", "output": "100 g/d"}
    table["reactors"]["bare"] = {
        **table["reactors"]["r"],
        "signals": signals,
        "law": law,
        "emulator": {},
    }
    page = visit(bench.service(table))
    expect(page.locator('.row[aria-label="r"] .judged')).to_have_text("Not known")
    expect(page.locator('.row[aria-label="bare"] .judged')).to_be_hidden()
    page.get_by_role("link", name="bare").last.click()
    expect(page.locator(".state")).to_have_text("Shadow")
    expect(page.locator(".condition")).to_be_hidden()
    expect(page.locator(".verdicts")).to_be_hidden()


def test_a_sour_reactor_stands_out_in_shadow_though_its_alarms_are_shelved(lab, visit, screen):
    service = lab("good", "bad")
    enter(service, "good", 0.2, 0.2, 0.2)
    enter(service, "bad", 1.4, 1.5, 1.6)
    status = service.api.wait(
        lambda status: "condition.sour" in [alarm["name"] for alarm in status["alarms"]], "bad"
    )
    for alarm in status["alarms"]:
        path = f"/api/v1/reactors/bad/alarms/{alarm['name']}/shelve"
        service.api.post(path, json={"duration": "1 d", "note": "Known"}).raise_for_status()
    page = visit(service, allow="net::ERR_", **screen)
    row = page.locator('.row[aria-label="bad"]')
    expect(page.locator(".row .judged")).to_have_text(["Sound", "Sour"])
    expect(row).to_have_attribute("data-level", "trip")
    expect(row.locator(".reason")).to_contain_text("FOS/TAC")
    expect(page.locator("h1")).to_have_text("1 of 2 reactors needs attention")
    expect(page.locator(".overview > header")).to_contain_text("2 shadow · 1 sour")
    assert overlaps(page, ".row .name, .row .finding") == []

    page.get_by_role("link", name="Round").click()
    expect(page.locator(".doses .judged")).to_have_text(["Sound", "Sour"])
    page.route("**/reactors", lambda route: route.abort())
    expect(page.locator(".doses .judged:visible")).to_have_count(0)
    page.unroute_all(behavior="ignoreErrors")


def test_the_trends_draw_past_verdicts_and_usual_ranges_but_not_across_a_gap(lab, bench, visit):
    def row_of(hour):
        if hour > 20:  # from before there was a judgement
            return {"fos_tac": 0.2}
        verdict = "sound" if hour > 16 else "watch" if hour > 12 else "strained"
        usual = {"usual_low.fos_tac": 0.15, "usual_high.fos_tac": 0.25}
        return {"fos_tac": 0.2, "condition": verdict, **usual}

    service = lab("r")
    record(bench.folder, [n / 60 for n in range(1, 24 * 60) if not 600 < n < 840], row_of)
    page = visit(service)
    button(page, "1 d").click()
    stretches = page.locator('.verdicts span:not([data-state="unknown"])')
    expect(stretches).to_have_text(["Sound", "Watch", "Strained"])
    expect(chart(page, "FOS/TAC").get_by_text("Usual")).to_be_visible()
    expect(chart(page, "Methane").get_by_text("Usual")).to_be_hidden()
    expect(page.get_by_role("region", name="Estimates")).to_be_hidden()
    whole = page.locator(".verdicts").bounding_box()["width"]
    hours = [24 * each.bounding_box()["width"] / whole for each in stretches.all()]
    assert hours == approx([4, 2, 10], abs=0.3)
    before, gap, after = chart(page, "FOS/TAC").locator("canvas").evaluate(_BAND)
    assert (before > 50, gap, after > 50) == (True, 0, True)


@pytest.mark.parametrize("span", ["1 d", "7 d"], ids=["from the history", "from the daily table"])
def test_expected_gas_goes_by_the_volume_of_its_time(lab, bench, visit, span):
    service = lab("r")
    for ago in range(8):
        at = (datetime.now(UTC) - timedelta(ago, minutes=1)).isoformat()
        entry = {"kind": "result", "signal": "methane", "value": 1000 - 20 * ago, "at": at}
        service.api.post("/api/v1/reactors/r/logbook", json=entry).raise_for_status()
    gas = {"expected.methane": 10, "usual_low.methane": 8, "usual_high.methane": 12}
    row = {key: flow / NL_A_DAY for key, flow in gas.items()} | {"reactor.volume": 6}
    record(bench.folder, [n / 20 for n in range(1, 7 * 24 * 20)], lambda _: row)
    page = visit(service)
    methane = chart(page, "Methane")
    with page.expect_response(re.compile("/history")):
        button(page, span).click()
    expect(methane.get_by_text("Usual")).to_be_visible()
    point_at(methane, 0.5)
    expect(methane.get_by_text("Expected").locator("b")).to_have_text("5.00")


def test_a_download_keeps_commas_and_has_usual_ranges_in_the_plants_units(lab, visit):
    page = visit(lab("r"))
    history = (
        "time,reason,usual_low.methane,reactor.volume\r\n"
        f'2026-01-01T00:00:00Z,"gas is low, and ""FOS, TAC"" is high",{8 / NL_A_DAY},12\r\n'
    )
    page.route(re.compile("/history.*format=csv"), lambda route: route.fulfill(body=history))
    with page.expect_download() as download:
        button(page, "Download history as CSV").click()
    (row,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert row["reason"] == 'gas is low, and "FOS, TAC" is high'
    assert float(row["usual_low.methane [NL/d]"]) == approx(8, rel=1e-3)


def test_signals_named_condition_and_reason_are_signals(lab, bench, visit):
    own = {"manual": True, "unit": "mg/L"}
    service = lab("r", signals={"condition": own, "reason": own})
    for name in ("condition", "reason"):
        service.api.change(f"signals/{name}", "r", value="7 mg/L")
    old = {"condition": "strained", "reason": "from before the signals"}
    new = {name: service.api.status("r")["signals"][name]["value"] for name in old}
    record(bench.folder, [n / 60 for n in range(1, 24 * 60)], lambda _: new)

    def with_old_rows(route):
        rows = route.fetch().json()
        until = (datetime.now(UTC) - timedelta(hours=12)).isoformat()
        route.fulfill(json=[row | old if row["time"] < until else row for row in rows])

    page = visit(service)
    page.route(re.compile("/history"), with_old_rows)
    button(page, "1 d").click()
    expect(page.locator(".verdicts span")).to_have_text(["Strained"])
    for title in ("Condition", "Reason"):
        point_at(chart(page, title), 0.75)
        expect(chart(page, title).get_by_text("In use").locator("b")).to_have_text("7.00")
    page.unroute_all(behavior="ignoreErrors")
