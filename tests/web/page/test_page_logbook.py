"""Reactors with no PLC: the logbook, its imports, and what follows from them."""

import csv
import re
from datetime import UTC, date, datetime, timedelta

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.live import NOWHERE, ROOT
from tests.web.page.stage import PHONE, button, fits, hand_config, overlaps, serve

pytestmark = pytest.mark.external

SIX = [f"R{n}" for n in range(1, 7)]
MARKUP = '<img src="x"><b>Foam</b>'
READER = "a-token-that-only-reads"
DAYS = 12
"""Of a sheet. Each has 100 g of feed with 30 g of VS, and 21 NL of gas that is half methane."""


def day(ago):
    return datetime.now(UTC).date() - timedelta(ago)


def sheet(names=("r",)):
    rows = [
        f"{day(ago):%d.%m.%Y};{name};100;{1000 + 21 * (DAYS - ago)},5;{'' if ago % 3 else '0,21'}"
        for ago in range(DAYS, 0, -1)
        for name in names
    ]
    return "\n".join(["Datum;Reaktor;Mais [g];Gasuhr [NL];FOS/TAC", *rows])


PER_REACTOR = 2 * DAYS + DAYS // 3


@pytest.fixture
def lab(bench):
    def start(names=("r",), **changes):
        (bench.folder / "reader.token").write_text(READER)
        table = hand_config(names, **changes)
        table["service"]["tokens"] = {"guest": {"file": "reader.token"}}
        service = bench.service(table)
        service.entries = lambda name="r", **query: service.api.get(
            f"/api/v1/reactors/{name}/logbook", params=query
        ).json()
        service.enter = lambda name="r", **entry: service.api.post(
            f"/api/v1/reactors/{name}/logbook", json=entry
        ).raise_for_status()
        return service

    return start


def fill(page, values):
    for label, value in values.items():
        control = page.get_by_role("dialog").last.get_by_label(label, exact=True)
        if control.evaluate("(node) => node.tagName") == "SELECT":
            control.select_option(label=value)
        else:
            control.fill(value)


def save(page, values, verb="Save"):
    fill(page, values)
    button(page.get_by_role("dialog"), verb).click()
    expect(page.get_by_role("dialog")).to_have_count(0)


def enter(page, kind, values):
    button(page, "New entry").click()
    save(page, {"Kind": kind, **values})


def row(page, text):
    return page.locator(".logged", has_text=text)


def act(within, verb):
    within.get_by_role("button", name=f"{verb}:").click()


def upload(page, content, name="lab.csv"):
    content = content.encode() if isinstance(content, str) else content
    file = {"name": name, "mimeType": "text/csv", "buffer": content}
    page.get_by_label("File", exact=True).set_input_files(file)


def outcome(page):
    return page.locator(".upload .outcome")


def import_it(page, content):
    upload(page, content)
    button(page, "Import").click()
    expect(outcome(page)).to_contain_text("Done, as import")


def downloaded(page, label):
    with page.expect_download() as download:
        button(page, label).click()
    return download.value.path().read_text("utf-8-sig")


def lose_one_answer(page, pattern):
    """The next change arrives, and its answer does not."""
    lost = []

    def handle(route):
        if lost or route.request.method == "GET" or "dry_run=true" in route.request.url:
            return route.continue_()
        lost.append(route.fetch())
        return route.abort()

    page.route(pattern, handle)


def test_each_kind_is_entered_for_the_time_at_which_it_happened(lab, visit, screen):
    service = lab()
    page = visit(service, "#/logbook", timezone_id="Asia/Tokyo", **screen)
    then = f"{day(2)}T19:00"
    enter(page, "Dose", {"What went in": "90,5", "Fed at": then, "Note": MARKUP})
    enter(page, "Result", {"Gas meter": "1204,6", "Sampled at": then})
    enter(page, "Result", {"Of": "FOS/TAC", "Or FOS": "1500", "and TAC": "6000"})
    enter(page, "Addition", {"What": "Trace elements", "Amount": "5", "Unit": "mL"})
    enter(page, "Batch", {"VS": "290"})
    enter(page, "Signal fault", {"Signal": "Methane", "From": f"{day(1)}T09:00"})
    enter(page, "Reseeding", {"When": f"{day(30)}T09:00"})
    enter(page, "Note", {"Note": MARKUP})

    expect(page.locator(".logged > div > p")).to_have_text(
        [
            MARKUP,
            re.compile("New batch of maize.silage: VS 290 g/kg"),
            "Added trace elements: 5 mL",
            re.compile("^FOS/TAC 0.25"),
            "Methane is not to be believed, until further notice",
            "Gas meter 1204.6 NL",
            f"Fed 90.5 g{MARKUP}",
            "Seeded anew",
        ]
    )
    expect(page.get_by_role("heading", name=f"{day(2):%A} {day(2).day} ")).to_be_visible()
    expect(page.locator(".entries img")).to_have_count(0)
    assert (fits(page), overlaps(page, ".views, .logbook header")) == (True, [])
    (dose,) = service.entries(kind="dose")
    assert datetime.fromisoformat(dose["at"]) == datetime.fromisoformat(f"{then}+09:00")

    act(row(page, "not to be believed"), "End now")
    expect(row(page, "not to be believed")).to_contain_text("Corrected by operator")
    assert service.entries(kind="signal_fault")[0]["until"]
    act(row(page, "not to be believed"), "Correct")
    expect(page.get_by_label("Until", exact=True)).to_have_attribute("required", "")
    button(page, "Cancel").click()
    page.get_by_label("Entries to show").select_option(label="Result")
    expect(page.locator(".logged")).to_have_count(2)
    page.get_by_label("Up to").fill(str(day(2)))
    expect(page.locator(".logged > div > p")).to_have_text(["Gas meter 1204.6 NL"])


def test_a_correction_keeps_the_unit_and_the_earlier_versions_stay_visible(lab, visit):
    service = lab()
    service.enter(kind="dose", amount="0.09 kg", at=f"{day(2)}T10:00:17Z")
    (first,) = service.entries()
    page = visit(service, "#/logbook", allow="422")
    act(row(page, "Fed 0.09 kg"), "Correct")
    fill(page, {"What went in": "9"})
    button(page, "Save").click()
    expect(page.get_by_role("dialog")).to_contain_text("To go on, tick the box above")
    expect(page.get_by_label("I have checked it")).to_be_visible()
    save(page, {"What went in": "0,095"})
    act(row(page, "Fed 0.095 kg"), "Withdraw")
    save(page, {"Why": MARKUP}, "Withdraw")

    expect(page.locator(".logged s")).to_have_text("Fed 0.095 kg")
    expect(page.locator(".logged")).to_contain_text(f": {MARKUP}")
    expect(page.locator(".logged button")).to_have_count(0)
    page.get_by_text("Earlier versions").click()
    expect(page.locator(".logged details li")).to_have_text(
        [re.compile("Fed 0.095 kgCorrected by operator"), re.compile("Fed 0.09 kgEntered by op")]
    )
    (last,) = service.entries()
    assert (last["at"], last["withdrawn"], last["version"]) == (first["at"], True, 3)


def test_a_result_that_a_script_gave_with_no_unit_is_corrected_in_the_plants(lab, visit):
    service = lab(signals={"vfa": {"manual": True, "unit": "mg/L"}})
    service.enter(kind="result", signal="vfa", value=10)  # mmol/L, of acetic acid's 60.05 g/mol
    page = visit(service, "#/logbook")
    act(row(page, "VFA"), "Correct")
    expect(page.get_by_label("VFA", exact=True)).to_have_value(re.compile(r"^600\.5"))
    save(page, {"VFA": "650"})
    assert [entry["value"] for entry in service.entries()] == ["650 mg/L"]


def test_a_double_click_or_a_retry_after_a_lost_answer_makes_one_entry(lab, visit):
    service = lab(SIX[:2])
    page = visit(service, "#/logbook", allow="net::ERR_FAILED|422")
    dialog = page.get_by_role("dialog")
    button(page, "New entry").click()
    fill(page, {"Kind": "Addition", "Amount": "20", "Reactor": "All 2 that are chosen"})
    button(page, "Save").dblclick()
    expect(row(page, "Added alkali: 20 g")).to_have_count(2)

    lose_one_answer(page, "**/logbook")
    button(page, "New entry").click()
    fill(page, {"What went in": "90", "Fed at": f"{day(2)}T10:00"})
    button(page, "Save").click()
    expect(dialog).to_contain_text("not known whether this took effect")
    fill(page, {"What went in": "95"})
    button(page, "Save").click()
    expect(dialog).to_contain_text("first try was saved after all")
    save(page, {"What went in": "90"})
    assert [entry["amount"] for entry in service.entries("R1")] == ["90 g", "20 g"]

    page.get_by_role("link", name="Round").click()
    lose_one_answer(page, "**/logbook")
    page.get_by_label("Dose of R2").fill("98")
    button(page, "Fed: R2").click()
    expect(page.locator('.doses [data-reactor="R2"]')).to_contain_text("not known whether")
    page.get_by_label("Dose of R2").press("Enter")
    expect(button(page, "Undo: R2")).to_be_visible()
    assert [entry["amount"] for entry in service.entries("R2", kind="dose")] == ["98 g"]

    lose_one_answer(page, "**/logbook")
    page.get_by_label("Gas meter of R2").fill("1204,6")
    button(page, "Save the results").click()
    expect(page.locator(".grid")).to_contain_text("not known whether")
    button(page, "Save the results").click()
    expect(page.get_by_role("region", name="Lab results")).to_contain_text("1 result saved.")
    assert len(service.entries("R2", kind="result")) == 1


def test_a_sheet_of_six_is_shown_first_then_imported_corrected_and_withdrawn(lab, visit, screen):
    service = lab(SIX)
    page = visit(service, "#/logbook", allow="net::ERR_FAILED", **screen)
    with_a_gap = sheet(SIX).replace("R4;100", "R4;n.b.", 1)
    upload(page, with_a_gap, f"{MARKUP[:5]}.csv")
    expect(outcome(page)).to_contain_text(f"Import makes {6 * PER_REACTOR - 1} changes")
    expect(page.locator(".report td:nth-of-type(1)")).to_have_text(
        [str(PER_REACTOR - (name == "R4")) for name in SIX]
    )
    expect(page.locator(".import-report [data-level]")).to_contain_text(re.compile("R4: .*line 5"))
    assert (service.entries("R1"), fits(page)) == ([], True)
    button(page, "Import").dblclick()
    expect(page.locator(".imports b")).to_have_text(f"Import 1: {MARKUP[:5]}.csv")
    expect(page.locator(".logged")).to_have_count(50)
    button(page, "Show older").click()
    expect(page.locator(".logged")).to_have_count(6 * PER_REACTOR - 1)

    lose_one_answer(page, "**/imports?*")
    upload(page, with_a_gap.replace("R2;100", "R2;80", 1))
    expect(outcome(page)).to_contain_text("Import makes 1 change.")
    button(page, "Import").click()
    expect(outcome(page)).to_contain_text("nothing goes in twice")
    button(page, "Import").click()
    expect(outcome(page)).to_contain_text("in the logbook already")
    expect(row(page, "Fed 80 g")).to_contain_text(re.compile("Corrected by .* with import 2"))

    button(page, "Withdraw import 2").click()
    save(page, {}, "Withdraw")
    expect(outcome(page)).to_have_text("Import 2 is withdrawn.")
    expect(page.locator(".imports button")).to_have_count(1)
    assert {entry["amount"] for entry in service.entries("R2", kind="dose")} == {"100 g"}


def test_a_bad_file_or_a_large_one_changes_nothing_and_a_reader_may_only_look(lab, visit):
    service = lab()
    page = visit(service, "#/logbook", allow="422")
    upload(page, "Datum;Mais [g]\n01/02/2020;100\n02/03/2020;100\n")
    expect(outcome(page)).to_contain_text(re.compile("lab.csv: .*line 2.*Nothing has changed"))
    page.get_by_label("Order of a date").select_option(label="Day first")
    expect(page.locator(".report")).to_contain_text("1 Feb 2020 to 2 Mar 2020")
    upload(page, b"x" * 20_000_001)
    expect(outcome(page)).to_contain_text("up to 20 MB")
    expect(button(page, "Import")).to_be_hidden()
    assert service.entries() == []

    service.enter(kind="note", note="Foam")
    page = visit(service, "#/logbook", token=READER)
    expect(row(page, "Foam")).to_be_visible()
    expect(page.get_by_role("main").get_by_role("button")).to_have_text(["Export"])
    expect(page.get_by_text("Import a spreadsheet")).to_be_hidden()


def test_the_example_sheet_goes_in_and_the_export_gives_it_back(lab, visit):
    service = lab()
    page = visit(service, "#/logbook", locale="de-DE")
    example = (ROOT / "config" / "no_plc.csv").read_text("utf-8")
    example = re.sub(r"(?m)^([^;]*;[^;]*);[^;]*;[^;]*", r"\1", example)  # this lab feeds only maize
    # Its dates are moved to a year that has passed by any clock.
    example = re.sub(r"\.20\d\d;", ".2020;", example)
    cells = sum(bool(cell) for line in example.splitlines()[1:] for cell in line.split(";")[1:])
    import_it(page, example)
    expect(outcome(page)).to_contain_text(f"{cells} changes")
    upload(page, downloaded(page, "Export the logbook as CSV"))
    expect(outcome(page)).to_have_text("Nothing in it is new.")
    expect(page.locator(".report td:nth-of-type(4)")).to_have_text(str(cells))


def test_the_trends_and_the_daily_table_have_an_imported_past_and_follow_a_correction(lab, visit):
    service = lab()
    page = visit(service, "#/logbook")
    import_it(page, sheet())
    page.get_by_role("link", name="Reactors").click()
    doses = page.get_by_role("img", name="Chart of Doses", exact=True)
    expect(doses).to_have_attribute("aria-description", f"{DAYS} doses")
    expect(page.get_by_role("img", name="Chart of FOS/TAC")).to_have_attribute(
        "aria-description", re.compile(f"^{DAYS // 3} lab samples")
    )
    expect(page.locator(".trends").get_by_text("Fed", exact=True)).to_be_visible()

    def fed_and_yield():
        days = csv.DictReader(downloaded(page, "Download the daily table").splitlines())
        (found,) = (each for each in days if date.fromisoformat(each["date"]) == day(4))
        return [float(found[key]) for key in ("fed [g]", "methane yield [NL/kg VS]")]

    assert fed_and_yield() == approx([100, 10.5 / 0.030], rel=1e-3)
    ids = [entry["id"] for entry in service.entries(kind="dose")]
    service.api.put(f"/api/v1/reactors/r/logbook/{ids[-4]}", json={"amount": "125 g"})
    service.api.post(f"/api/v1/reactors/r/logbook/{ids[0]}/withdraw", json={})
    expect(doses).to_have_attribute("aria-description", f"{DAYS - 1} doses")
    assert fed_and_yield() == approx([125, 10.5 / 0.0375], rel=1e-3)


def test_the_round_takes_a_meters_total_and_a_reset(lab, visit, screen):
    service = lab()
    page = visit(service, "#/round", timezone_id="UTC", **screen)
    grid = page.get_by_role("region", name="Lab results")

    def read(total, ago):
        page.get_by_label("Gas meter of r").fill(total)
        page.get_by_label("Sampled at").fill(f"{day(ago)}T09:00")
        button(page, "Save the results").click()
        expect(page.get_by_label("Sampled at")).to_have_value("")

    read("1200", 4)
    expect(grid).to_contain_text("meter at 1200 NL")
    read("1242", 2)
    expect(grid).to_contain_text("10.5 NL/d")
    read("3,5", 1)
    expect(grid).to_contain_text("Gas meter 3.5 NL is saved, but far from")
    button(page, "Review").click()
    expect(row(page, "Gas meter 3.5 NL")).to_contain_text("If the meter was reset, confirm it")
    act(row(page, "Gas meter 3.5 NL"), "Confirm")
    expect(row(page, "Gas meter 3.5 NL")).to_contain_text("Confirmed by operator")
    button(page, "Close").click()
    expect(button(page, "Review")).to_be_hidden()


@pytest.mark.parametrize(("hours", "says"), [(-1, "Fed, next"), (-14, "Fed, next"), (1, "ahead")])
def test_in_shadow_a_dose_is_ticked_amended_and_undone_also_before_its_time(
    lab, visit, screen, hours, says
):
    dose_time = datetime.now(UTC) + timedelta(hours=hours)
    service = lab(pump={"dosing": {"at": [f"{dose_time:%H:%M}"]}})
    service.enter(kind="dose", amount="100 g", at=(dose_time - timedelta(1)).isoformat())
    page = visit(service, "#/round", **screen)

    def doses():
        return [each["amount"] for each in service.entries(kind="dose") if not each["withdrawn"]]

    page.get_by_label("Dose of r").fill("98")
    button(page, "Fed: r").dblclick()
    expect(page.locator(".doses")).to_contain_text(says)
    page.get_by_label("Dose of r").fill("99")
    button(page, "Amend: r").click()
    expect(button(page, "Undo: r")).to_be_visible()
    assert sorted(doses()) == ["100 g", "99 g"]
    button(page, "Undo: r").click()
    expect(page.locator(".doses")).to_contain_text("In shadow")
    assert doses() == ["100 g"]


def test_a_first_start_is_calm_and_a_phone_reaches_every_view(lab, visit):
    page = visit(lab(SIX), **PHONE | {"viewport": {"width": 320, "height": 640}})
    expect(page.locator("h1")).to_have_text("6 reactors, none needs attention")
    expect(page.get_by_text("No result yet")).to_have_count(12)
    expect(page.locator("body")).not_to_contain_text(re.compile("No link|Not live|Connecting"))
    for name in ("Round", "Logbook", "Trends", "Alarms", "Reactors"):
        link = page.get_by_role("link", name=name, exact=True)
        expect(link).to_be_in_viewport(ratio=1)
        link.tap()
        expect(link).to_have_attribute("aria-current", "page")
        assert fits(page), name


def test_a_reactor_that_is_fed_by_hand_keeps_its_round_while_its_link_is_down(lab, visit):
    due = f"{datetime.now(UTC) - timedelta(minutes=1):%H:%M}"
    service = lab(
        start_mode="manual",
        opcua={"endpoint": NOWHERE},
        signals={"ph": {"node": "nsu=urn:lab;s=pH"}},
        pump={"dosing": {"at": [due]}},
    )
    service.api.change("mode", "r", mode="manual", output="80 g/d")
    page = visit(service)
    expect(page.get_by_role("region", name="Signals", exact=True)).to_contain_text("No link")
    page.get_by_role("link", name="Round").click()
    page.get_by_label("Dose of r").fill("75")
    button(page, "Fed: r").click()
    expect(page.locator(".doses")).to_contain_text("Fed, of 80 g asked for, next in")
    assert [entry["amount"] for entry in service.entries(kind="dose")] == ["75 g"]


def test_a_fast_demo_lists_its_entries_by_the_plants_days(bench, visit):
    page = visit(serve(bench, "demo", "no_plc"), "#/logbook")
    expect(page.get_by_role("heading", name="Day 1", exact=True)).to_be_visible()
    expect(row(page, "Gas meter").first).to_be_visible()
    enter(page, "Note", {"Note": "Foam"})
    expect(row(page, "Foam")).to_be_visible()
