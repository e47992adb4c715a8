"""The daily round of a reactor that is fed by hand, on the page."""

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.web.page.stage import button
from tests.web.test_feeding import STEPS, TABLE

pytestmark = pytest.mark.external


def test_a_batch_a_dose_a_titration_and_a_programme(bench, visit):
    service = bench.service(TABLE, bench.plant(TABLE).url)
    page = visit(service)
    card = page.get_by_role("region", name="Feeding")
    expect(card).to_contain_text("62.5 g")

    def fill(opener, values):
        opener.click()
        dialog = page.get_by_role("dialog")
        for name, value in values.items():
            dialog.get_by_label(name, exact=True).fill(value)
        button(dialog, "Confirm").click()
        expect(dialog).to_be_hidden()

    fill(button(card, "New batch"), {"VS": "100"})
    expect(card).to_contain_text("50.0 g")
    fill(button(card, "Confirm"), {"What went in": "49,5"})
    expect(button(card, "Amend")).to_be_visible()
    assert service.api.metric("digester_fed_today") == approx(49.5)

    fill(button(page, "Enter a lab result for FOS/TAC"), {"Or FOS": "1500", "and TAC": "6000"})
    assert service.api.status()["signals"]["fos_tac"]["value"] == approx(0.25)

    service.api.change("programme", steps=STEPS)
    button(card, "Start").click()
    expect(card).to_contain_text("Step 1 of 2")
    expect(card).to_contain_text("1.00 gVS/L/d")
