"""A reactor that is fed by hand, in its own view."""

import csv

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.live import PILOT
from tests.runtime.test_dosing import REAL_TIME, table_of
from tests.web.page.stage import button
from tests.web.test_feeding import STEPS, TABLE

pytestmark = pytest.mark.external


def test_a_batch_a_dose_a_titration_and_a_programme(bench, visit):
    service = bench.service(TABLE, bench.plant(TABLE).url)
    page = visit(service)
    card = page.get_by_role("region", name="Feeding")
    expect(card).to_contain_text("62.5 g")

    def fill(opener, values, verb="Save"):
        opener.click()
        dialog = page.get_by_role("dialog")
        for name, value in values.items():
            dialog.get_by_label(name, exact=True).fill(value)
        button(dialog, verb).click()
        expect(dialog).to_be_hidden()

    fill(button(card, "New batch"), {"VS": "100"})
    expect(card).to_contain_text("50.0 g")
    fill(button(card, "Confirm"), {"What went in": "49,5"}, "Confirm")
    expect(button(card, "Amend")).to_be_visible()
    assert service.api.metric("digester_fed_today") == approx(49.5)

    fill(button(page, "Enter a lab result for FOS/TAC"), {"Or FOS": "1500", "and TAC": "6000"})
    assert service.api.status()["signals"]["fos_tac"]["value"] == approx(0.25)

    service.api.change("programme", steps=STEPS)
    programme = page.get_by_role("region", name="Programme")
    button(programme, "Start").click()
    expect(programme).to_contain_text("Step 1 of 2")
    expect(card).to_contain_text("1.00 gVS/L/d")


def test_a_programme_is_written_drawn_and_edited(bench, visit, screen):
    service = bench.service(TABLE, bench.plant(TABLE).url)
    page = visit(service, allow="422", **screen)
    button(page, "Write one").click()
    dialog = page.get_by_role("dialog")
    first, second = (dialog.get_by_role("group", name=f"Step {n}") for n in (1, 2))
    first.get_by_label("Hold").fill("1,5")
    button(dialog, "Add a step").click()
    page.keyboard.type("9")
    expect(dialog).to_contain_text("more than the pump's max, 5 gVS/L/d")
    second.get_by_label("Value").fill("3")
    second.get_by_label("Ramp").fill("36 h")
    expect(dialog).to_contain_text("drawn at the earliest")
    expect(dialog.locator("canvas")).to_be_visible()
    button(dialog, "Confirm").click()

    def stored():
        return service.api.get(f"{PILOT}/programme").json()

    card = page.get_by_role("region", name="Programme")
    expect(card.locator("canvas")).to_be_visible()
    assert stored()["outline"][-1] == approx([3, 3 / 80])

    button(card, "Edit").click()
    for date in ("15/01/27", "2027-02-30", "15.1.27"):
        second.get_by_label("Not before").fill(date)
        button(dialog, "Confirm").click()
        expect(dialog.locator(".problem")).to_contain_text("write it as 2027-06-01")
    second.get_by_label("Not before").fill("2020-01-15")
    button(dialog, "Confirm").click()
    question = page.get_by_role("dialog", name="Is that right?")
    expect(question).to_contain_text("2020-01-15 is past")
    button(question, "Go back").click()
    assert stored()["steps"][1]["at"] is None
    for step, time in ((first, "07:00"), (second, "19:00")):
        step.get_by_label("Not before").fill(time)
    first.get_by_label("On weekdays").fill("Mon, Fri")
    button(dialog, "Confirm").click()
    expect(dialog).to_be_hidden()
    assert [(s["at"], len(s["days"])) for s in stored()["steps"]] == [("07:00", 2), ("19:00", 7)]


def test_the_trends_show_doses_samples_limits_and_notes_under_the_configs_labels(bench, visit):
    signals = {"fos_tac": {"manual": True, "label": "<b>Titration</b>"}}
    limits = {"alarms": {"fos_tac": {"warning": 0.4}}, "guard": {"fos_tac_high": 0.5}}
    table = table_of("hand", REAL_TIME, {"signals": signals, **limits})
    service = bench.service(table, bench.plant(table).url)
    service.api.wait(state="auto")
    service.api.post(f"{PILOT}/dose", json={"amount": "50 g"})
    service.api.change("signals/fos_tac", value=0.2)
    page = visit(service, locale="de-DE")
    button(page, "Add a note").click()
    page.keyboard.type("Foam")
    button(page, "Save").click()
    expect(page.locator(".marks button[aria-label*=Foam]")).to_be_visible()
    service.api.post(f"{PILOT}/dose", json={"amount": "55 g"})

    def chart(title):
        return page.get_by_role("img", name=f"Chart of {title}", exact=True)

    expect(chart("<b>Titration</b>")).to_have_attribute(
        "aria-description", "1 lab sample, warning 0.4, guard cuts 0.5, guard stops 0.75"
    )
    expect(chart("Doses")).to_have_attribute("aria-description", "1 dose")
    expect(chart("Loading rate").locator("canvas")).to_be_visible()
    with page.expect_download() as download:
        button(page, "Download the daily table").click()
    lines = download.value.path().read_text("utf-8-sig").splitlines()
    days = list(csv.DictReader(lines, delimiter=";"))
    assert [day["fed [g]"] for day in days if day["doses"] == "1"] == ["55,0"]


def test_a_plan_and_a_step_keep_their_unit_and_a_steep_rise_is_questioned(bench, visit):
    service = bench.service(TABLE, bench.plant(TABLE).url)
    api, page = service.api, visit(service, allow="422|409")
    api.change("feedstock", vs="100 g/kg")
    card, dialog = page.get_by_role("region", name="Feeding"), page.get_by_role("dialog")
    button(card, "Change the plan").click()
    dialog.get_by_label("New plan").fill("320 g/d")
    button(dialog, "Confirm").click()
    expect(dialog).to_contain_text("rise by more than half, from 2 gVS/L/d to 3.2 gVS/L/d")
    button(dialog, "Back").click()
    dialog.get_by_label("It may rise by more than half").check()
    button(dialog, "Confirm").click()
    expect(dialog).to_contain_text("The plan is 320 g/d, or 80 g in the next dose")
    button(dialog, "Close").click()
    expect(card).to_contain_text("320 g/d")

    steps = [{"value": "100 g/d", "hold": "1 d"}, {"value": "2 gVS/L/d", "hold": "1 d"}]
    api.change("programme", steps=steps)
    api.post(f"{PILOT}/programme/start").raise_for_status()
    button(page.get_by_role("region", name="Programme"), "Edit").click()
    first, second = (dialog.get_by_role("group", name=f"Step {n}") for n in (1, 2))
    expect(first.get_by_label("Value")).to_have_value("100 g/d")
    api.change("programme", steps=[steps[0], {"value": "1.9 gVS/L/d"}])  # a colleague's
    first.get_by_label("Name").fill("low")
    second.get_by_label("Hold").fill("2")
    button(dialog, "Confirm").click()
    expect(dialog).to_contain_text("Programme edited: 2 steps")
    dialog.get_by_label("I have seen that change").check()
    button(dialog, "Confirm").click()
    expect(page.get_by_role("region", name="Programme")).to_contain_text("Step 1 of 2: low")
    assert api.get(f"{PILOT}/programme").json()["as_typed"] == ["100 g/d", "2 gVS/L/d"]


def test_weekdays_may_be_typed_as_a_range(bench, visit):
    service = bench.service(TABLE, bench.plant(TABLE).url)
    page = visit(service)
    button(page, "Write one").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Not before").fill("07:00")
    dialog.get_by_label("On weekdays").fill("mon-fri")
    button(dialog, "Confirm").click()
    expect(dialog).to_be_hidden()
    (step,) = service.api.get(f"{PILOT}/programme").json()["steps"]
    assert step["days"] == ["mon", "tue", "wed", "thu", "fri"]


def test_the_historys_csv_has_each_feed_with_its_unit_and_the_batch_of_its_time(bench, visit):
    service = bench.service(TABLE, bench.plant(TABLE).url)
    service.api.wait(state="auto")
    service.api.post(f"{PILOT}/dose").raise_for_status()
    service.api.change("feedstock", vs="100 g/kg")
    service.api.wait(output=approx(0.02))
    page = visit(service)
    with page.expect_download() as download:
        button(page, "Download history as CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert {row["plan [gVS/L/d]"] for row in rows} == {"2"}
    assert {row["batch.vs [g/L]"] for row in rows} == {"80", "100"}
    assert [row["dose [g]"] for row in rows if row["dose [g]"]] == ["62.5"]
    assert rows[-1]["fed_today [g]"] == "62.5"
