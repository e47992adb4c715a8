"""A law's plan, and a plug-in's form, on the page."""

import pytest
from playwright.sync_api import expect

from tests.live import STEADY, config_table
from tests.plugins import CREEP
from tests.web.page.stage import button

pytestmark = pytest.mark.external


def switch_law(page, kind, values):
    button(page, "Tune").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Law", exact=True).select_option(kind)
    for name, value in values.items():
        dialog.get_by_label(name, exact=True).fill(value)
    button(dialog, "Confirm").click()
    expect(dialog).to_be_hidden()


def test_the_plan_is_drawn_while_the_law_makes_one(bench, visit):
    plant, api = bench.pair(example="balanced", emulator={"speed": "lockstep"})
    page = visit(plant.service)
    card = page.get_by_role("region", name="The law's plan")
    expect(button(page, "Tune")).to_be_visible()
    expect(card).to_be_hidden()
    switch_law(page, "predictive", {"Nominal": "0.68"})
    for name in ("Feed", "VFA", "Methane"):
        expect(card.get_by_role("img", name=f"Chart of {name}").locator("canvas")).to_be_visible()
    assert api.status()["setpoint"] == 8
    api.change("law", kind="constant", output=0.5)
    expect(card).to_be_hidden()


def test_a_plugin_gets_a_form_and_its_text_stays_text(bench, visit):
    code = CREEP.replace("    gain:", "    weights: tuple[float, ...] = (1.0,)\n    gain:")
    code += "\n    def reason(self):\n        return '<b>creeping</b>'\n"
    (bench.folder / "mine.py").write_text(code)
    table = {"plugins": ["mine.py"], **config_table("am2", STEADY)}
    service = bench.service(table, bench.plant(table).url)
    page = visit(service)
    switch_law(page, "creep", {"Gain": "0,02", "Weights": "[1, 2]"})
    expected = {"signal": "bod", "setpoint": 20, "weights": [1, 2], "gain": 0.02}
    assert service.api.status()["law"]["parameters"] == expected
    expect(page.get_by_role("status").first).to_contain_text("<b>creeping</b>")
