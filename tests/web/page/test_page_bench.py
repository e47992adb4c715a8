"""The bench of twelve after a week: the overview, and its reactors laid over each other."""

import csv
import re
from operator import itemgetter

import pytest
from playwright.sync_api import expect

from tests.web.page.stage import PHONE, button, overlaps, serve

pytestmark = pytest.mark.external


@pytest.fixture(scope="module")
def demo(module_bench):
    demo = serve(module_bench, "demo", "bench")
    demo.api.wait(lambda status: status["plant_time"] > 6, "r01", itemgetter("plant_time"))
    return demo


@pytest.mark.parametrize("width", [320, 390, 800, 1200])
def test_the_overview_never_overlaps_itself(demo, visit, width):
    def with_long_numbers(route):
        statuses = route.fetch().json()
        for status in statuses:
            status["signals"]["methane"]["value"] *= 100
        route.fulfill(response=route.fetch(), json=statuses)

    page = visit(demo, **PHONE | {"viewport": {"width": width, "height": 800}})
    page.route("**/reactors", with_long_numbers)
    gas = page.locator('.row [data-key="signal methane"] b').first
    expect(gas).to_have_text(re.compile(r"\d{6}"))
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert overlaps(page, ".row") == []
    page.unroute_all(behavior="ignoreErrors")


def test_reactors_are_overlaid_and_replicates_grouped(demo, visit):
    page = visit(demo, "#/trends")
    button(page, "Group control").click()
    button(page, "r07").click()
    methane = page.get_by_role("img", name="Chart of Methane", exact=True)
    expect(methane).to_have_attribute("aria-description", "control (n = 2), r07")
    expect(page.get_by_text("a day's mean")).to_be_visible()
    loading = page.locator(".chart").filter(has_text="Loading rate")
    loading.locator(".u-over").hover()
    expect(loading.locator(".legend b")).to_have_text(
        [re.compile(r"^(1\.9[89]|2\.0[012])$"), re.compile(r"^2\.(49|5[01])$")]
    )
    page.get_by_label("Group replicates").uncheck()
    button(page, "1 d").click()
    expect(page.get_by_text("a day's mean")).to_be_hidden()
    expect(methane).to_have_attribute("aria-description", "r01, r02, r07")
    with page.expect_download() as download:
        button(page, "Download the daily table").click()
    days = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert {day["reactor"] for day in days} == {"r01", "r02", "r07"}
