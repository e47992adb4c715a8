"""A reactor with several feeds and alkali."""

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.codigestion import M3, config_of
from tests.live import PILOT
from tests.web.page.stage import button
from tests.web.test_feeds import LOW, RECIPE, post

pytestmark = pytest.mark.external


def confirm(page, values, verb="Confirm"):
    dialog = page.get_by_role("dialog")
    for name, value in values.items():
        dialog.get_by_label(name).first.fill(value)
    button(dialog, verb).click()
    return dialog


def test_the_round_lists_what_to_weigh_out_part_by_part(bench, visit, screen):
    service = bench.service(config_of(RECIPE))
    post(service.api, "logbook", kind="result", signal="ph", value=7.2)
    page = visit(service, "#/round", **screen)
    rows = {name: page.locator(f"li[data-feed={name}]") for name in ("sludge", "grease", "soda")}
    expect(rows["sludge"].get_by_role("textbox")).to_have_value("20")
    expect(rows["grease"].get_by_role("textbox")).to_have_value("4000")
    expect(rows["soda"].get_by_role("textbox")).to_have_value("0")
    post(service.api, "logbook", **LOW)
    expect(rows["soda"]).to_contain_text("Alkalinity is low")
    rows["grease"].get_by_role("textbox").fill("3500")
    button(page, "Tick off all that are due").click()
    expect(page.get_by_role("region", name="Doses")).to_contain_text("0 of 3 due")
    entries = service.api.get(f"{PILOT}/logbook", params={"kind": ["dose", "addition"]}).json()
    assert {each["summary"] for each in entries} == {
        "Fed 20 t of sludge",
        "Fed 3500 kg of grease",
        "Added alkali: 5496 L of soda",
    }


def test_each_feed_has_its_trend_plan_manual_value_entry_and_step(bench, visit):
    table = config_of()
    service = bench.service(table, bench.plant(table).url)
    api, page = service.api, visit(service)
    card = page.get_by_role("region", name="Feeding")
    expect(card).to_contain_text("Plan 4 m3/d, is cut first")
    expect(page.get_by_role("heading", name="Grease")).to_be_visible()

    button(card, "Change the plan of grease").click()
    expect(confirm(page, {"New plan": "2"})).to_contain_text("The plan of grease is 2 m3/d")
    button(page, "Close").click()
    assert api.status()["feeds"]["grease"]["plan_as_typed"] == "2 m3/d"

    button(page, "Manual").click()
    expect(confirm(page, {"Sludge": "5"})).to_be_hidden()
    assert M3 * api.wait(state="manual")["output"] == approx(7)

    button(page, "Write one").click()
    expect(confirm(page, {"Grease": "1"})).to_be_hidden()
    (step,) = api.get(f"{PILOT}/programme").json()["steps"]
    assert step["feeds"] == {"sludge": "20 m3/d", "grease": "1 m3/d"}

    page.goto(f"{service.url}/#/logbook")
    button(page, "New entry").click()
    page.get_by_role("dialog").get_by_label("Of", exact=True).select_option("grease")
    expect(confirm(page, {"What went in": "50 kg"}, "Save")).to_be_hidden()
    expect(page.locator("main")).to_contain_text("Fed 50 kg of grease")
