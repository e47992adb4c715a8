"""The round, plans and programmes of a lab that feeds 100 g a day by hand. In both browsers."""

import re

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.lab import R, date, lab_table
from tests.web.page.stage import button, chromium, firefox, fits, paste

pytestmark = pytest.mark.external

NAMES = "r", "r05", "r09"


@pytest.fixture(scope="module", params=[chromium, firefox])
def engine(request):
    return request.param


@pytest.fixture
def lab(bench):
    service = bench.service(lab_table(NAMES, start_mode="auto", group="maize"))
    for name in ("r", "r05"):
        service.api.change("signals/fos_tac", name, value=0.16)
    service.api.wait(lambda status: status["dose"]["amount"], "r")
    return service


def entries(lab, kind, name="r"):
    found = lab.api.get(f"/api/v1/reactors/{name}/logbook", params={"kind": kind}).json()
    return [each["value"] or each["amount"] for each in found if not each["withdrawn"]]


def answer(page, question, choice):
    dialog = page.get_by_role("dialog", name="Is that right?")
    expect(dialog).to_contain_text(question)
    button(dialog, choice).click()


def test_a_dose_is_booked_as_shown_questioned_marked_when_it_changes_and_undone(lab, visit):
    page = visit(lab, "#/round")
    row, box = page.locator('.doses [data-reactor="r"]'), page.get_by_label("Dose of r", exact=True)
    expect(box).to_have_value("100")
    box.fill("1000")
    button(row, "Fed: r").click()
    answer(page, "1000 g is far from the 100 g that is asked for", "Go back")
    page.reload()
    expect(box).to_have_value("1000")
    box.fill("90")
    button(row, "Fed: r").click()
    expect(row).to_contain_text("of 100 g asked for")
    button(row, "Undo: r").click()
    expect(row).to_contain_text("Not fed, of 100 g")
    assert entries(lab, "dose") == []
    box.fill("100")
    button(row, "Fed: r").click()
    expect(row).to_contain_text("of 100 g asked for")
    assert entries(lab, "dose") == ["100 g"]

    row = page.locator('.doses [data-reactor="r05"]')
    lab.api.change("plan", "r05", value="120 g/d")
    expect(row).to_contain_text("Changed from 100 g")
    frozen = lab.api.get("/api/v1/reactors").text
    page.route("**/reactors", lambda route: route.fulfill(body=frozen))
    page.wait_for_timeout(700)  # an answer may have been on its way
    lab.api.change("plan", "r05", value="60 g/d")
    with page.expect_response("**/dose"):
        button(row, "Fed: r05").click()
    assert entries(lab, "dose", "r05") == ["120 g"]
    page.unroute_all(behavior="wait")

    lab.api.change("mode", "r09", mode="stop")
    stopped = page.locator('.doses [data-reactor="r09"]')
    expect(stopped).to_contain_text("Feed nothing: stopped")
    expect(button(stopped, "Fed: r09")).to_be_disabled()
    expect(stopped.get_by_role("textbox")).to_have_value("")


def test_a_slip_in_a_result_is_shown_as_typed_and_corrected_by_typing_it_again(lab, visit):
    page = visit(lab, "#/round", allow="net::ERR_|NS_ERROR")
    grid = page.get_by_role("region", name="Lab results")

    def save(**values):
        for name, value in values.items():
            page.get_by_label(f"FOS/TAC of {name}", exact=True).fill(value)
        button(page, "Save the results").click()

    save(r="0,016", r09="2,5")
    answer(page, "FOS/TAC 2.5 is the first result", "Go back")
    expect(grid).to_contain_text("1 result saved, 1 of them in doubt. 1 not")
    expect(grid).to_contain_text("FOS/TAC 0.0160 is saved, but far from the last")
    save(r="0,17", r09="")
    answer(page, "0.0160 is in doubt. Is 0.17 its correction?", "Correct it")
    expect(grid).to_contain_text("1 result saved.")
    assert entries(lab, "result") == ["0.16", "0.17"]

    def lose_answer(route):
        request = route.request
        lab.api.post(f"{R}/logbook", content=request.post_data).raise_for_status()
        route.abort()

    if page.context.browser.browser_type.name == "chromium":  # Firefox does not show the body
        page.route("**/logbook", lose_answer, times=1)
        save(r="0,18")
        expect(grid).to_contain_text("not known whether this took effect")
        page.reload()
        save()
        expect(grid).to_contain_text("1 result saved.")
        assert entries(lab, "result") == ["0.16", "0.17", "0.18"]


def test_a_save_that_is_slow_or_loses_its_answer_costs_no_typing_and_stores_once(lab, visit):
    lab.api.change("signals/fos_tac", "r", value=0.016)
    page = visit(lab, "#/round", allow="net::ERR_|NS_ERROR")
    if page.context.browser.browser_type.name != "chromium":
        pytest.skip("Firefox does not show a request's body")
    grid, cell = page.locator(".results"), page.get_by_label("FOS/TAC of r", exact=True)

    def lose_answer(route):
        lab.api.put(route.request.url, content=route.request.post_data).raise_for_status()
        route.abort()

    page.route("**/logbook/*", lose_answer, times=1)
    cell.fill("0,17")
    button(page, "Save the results").click()
    answer(page, "Is 0.17 its correction?", "Correct it")
    expect(grid).to_contain_text("not known whether this took effect")
    expect(button(grid, "Review")).to_have_count(0)

    def type_on(route):
        cell.fill("0,18")
        route.continue_()

    page.route(re.compile("/logbook"), type_on, times=1)
    button(page, "Save the results").click()
    expect(grid).to_contain_text("1 result saved.")
    assert entries(lab, "result") == ["0.16", "0.17"]
    expect(cell).to_have_value("0,18")


def test_the_doses_dialog_tells_of_a_colleagues_tick(lab, visit):
    page = visit(lab, "#/reactors/r")
    feeding = page.get_by_role("region", name="Feeding")
    button(feeding, "Confirm").click()
    lab.api.post(f"{R}/dose", json={"amount": "90 g"}).raise_for_status()
    expect(page.locator("button", has_text="Amend")).to_be_attached()
    button(page.get_by_role("dialog"), "Confirm").click()
    answer(page, "has been booked as 90 g", "Go back")
    assert entries(lab, "dose") == ["90 g"]


def test_nothing_typed_is_lost_by_a_choice_or_a_reload(lab, visit):
    page = visit(lab, "#/round", viewport={"width": 390, "height": 844})
    cell = page.get_by_label("TAC of r05", exact=True)
    cell.fill("10800,5")
    assert cell.evaluate("(box) => box.scrollWidth <= box.clientWidth")
    assert fits(page)
    page.get_by_label("What was done or seen").fill("Foam")
    button(page, "r05").click()
    page.reload()
    expect(page.get_by_text("Not saved: what you typed for r05")).to_be_visible()
    expect(page.get_by_label("What was done or seen")).to_have_value("Foam")
    button(page, "r05").click()
    expect(cell).to_have_value("10800,5")
    assert page.locator(".round-cards h2").all_inner_texts()[:2] == ["Lab results", "Doses"]


def test_pasted_cells_are_shown_by_name_and_date_before_they_are_saved(lab, visit):
    page = visit(lab, "#/round")
    rows = [f"{date(2)}\t0,21\tr09", f"{date(3)}\t0,19\tr09", f"{date(2)}\t0,22\tR5"]
    paste(page, "FOS of r", "\r\n".join(["Sampled at\tFOS/TAC ratio\tTank", *rows]))
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("3 values, not yet saved")
    expect(dialog.get_by_role("row", name="r05")).to_contain_text("FOS/TAC 0.22")
    assert entries(lab, "result", "r09") == []
    button(dialog, "Save").click()
    expect(page.get_by_text("3 pasted values saved")).to_be_visible()
    assert [entries(lab, "result", name) for name in ("r", "r09")] == [["0.16"], ["0.19", "0.21"]]


def test_the_plans_and_the_batchs_dialogs_show_what_they_come_to(lab, visit):
    page = visit(lab, "#/reactors/r", allow="422")
    dialog = page.get_by_role("dialog")
    button(page, "Change the plan").click()
    dialog.get_by_label("Unit").select_option("gVS/L/d")
    dialog.get_by_label("New plan").fill("25")
    button(dialog, "Confirm").click()
    expect(dialog).to_contain_text("Not done")
    expect(dialog).not_to_contain_text('"confirm"')
    button(dialog, "Back").click()
    dialog.get_by_label("New plan").fill("2")
    expect(dialog).to_contain_text(
        "A dose of 80 g, loading rate 2.00 gVS/L/d, retention time 150 d"
    )
    button(dialog, "Confirm").click()
    button(dialog, "Close").click()
    button(page, "New batch").click()
    dialog.get_by_label("VS", exact=True).fill("240")
    expect(dialog).to_contain_text("a dose of 100 g")


def test_a_programme_can_be_run_again_ended_and_written_anew(lab, visit):
    lab.api.change("programme", "r", steps=[{"value": "80 g/d"}])
    page = visit(lab, "#/reactors/r")
    card, dialog = page.get_by_role("region", name="Programme"), page.get_by_role("dialog")
    button(card, "Start").click()
    button(card, "Run again").click()
    expect(page.locator(".toast")).to_have_text("The programme is running.")
    button(card, "New programme").click()
    dialog.get_by_label("Value").fill("70")
    button(dialog, "Confirm").click()
    expect(card).to_contain_text("1 step. Ready")
    button(card, "End").click()
    button(dialog, "Confirm").click()
    expect(card).to_contain_text("None. A programme")
    assert lab.api.status("r")["plan"] == approx(0.08 / 12)


def test_the_overview_and_the_overlay_show_what_a_morning_needs(lab, visit):
    lab.api.post(f"{R}/dose", json={"amount": "90 g"}).raise_for_status()
    for text in ("Foam", "Stirrer"):
        lab.api.post(f"{R}/notes", json={"note": text}).raise_for_status()
    lab.api.change("mode", "r09", mode="stop")
    page = visit(lab)
    expect(page.locator(".row").first).to_contain_text("maize · Fed today 90.0 g")
    for word, name in (("due", "r05"), ("stopped", "r09")):
        page.locator("[type=search]").evaluate("(box) => (box.hidden = false)")
        page.locator("[type=search]").fill(word)
        expect(page.locator(".row:visible h2")).to_have_text([name])

    page.get_by_role("link", name="Trends").click()
    mark = page.locator(".marks button").first
    expect(mark).to_have_attribute("title", re.compile(r"Foam \(r\).*\n.*Stirrer"))
    expect(mark).to_contain_text("+1")
    button(page, "None").click()
    button(page, "Download the daily table").click()
    expect(page.locator(".toast")).to_contain_text("No reactor is chosen")
