"""The page against `digester run` in real time, as things go wrong."""

import json
import sqlite3
import time
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.web.page.stage import button, hung, reactor, reading, serve, sign_in

pytestmark = pytest.mark.external

READER = "a-token-that-only-reads"
DASH = "\N{EN DASH}"


@pytest.fixture(scope="module")
def plant(module_bench):
    folder = module_bench.folder
    (folder / "reader.token").write_text(READER)
    config = folder / "pilot.toml"
    config.write_text('service.tokens.guest.file = "reader.token"\n' + reactor("pilot"))
    process = module_bench.emulate(config)
    process.config = config
    return process


@pytest.fixture
def run(plant, bench):
    options = ["--endpoint", plant.url, "--data-dir", bench.folder]
    return lambda **where: serve(bench, "run", plant.config, *options, **where)


def expect_live(page):
    expect(page.locator(".state")).to_have_text("Auto")
    expect(page.locator(".banner")).to_be_hidden()
    expect(reading(page, "signal bod")).not_to_have_text(DASH)


def expect_not_live(page, state):
    expect(page.locator(".state")).to_have_text(state)
    expect(page.locator(".readout .value b")).to_have_text([DASH] * 3)
    expect(page.locator(".trends")).to_contain_text("Not live")
    expect(page.get_by_role("button", name="Stop feed")).to_be_enabled()


def test_a_hung_service_and_a_dead_one_are_noticed_by_the_same_deadline(run, visit):
    service = run()
    page = visit(service, allow="net::ERR_")

    def expect_lost_within_the_deadline():
        # The page's own clock is driven, so a busy machine cannot fail this.
        page.wait_for_timeout(300)  # an answer may have been on its way
        page.clock.run_for(2300)
        assert page.locator(".banner").is_visible()
        expect_not_live(page, "Unknown")
        assert page.title().startswith("NO CONTACT")

    page.clock.install()
    page.reload()
    expect_live(page)
    with hung(service):
        expect_lost_within_the_deadline()
    expect_live(page)

    service.kill()
    service.wait()
    expect_lost_within_the_deadline()
    page.get_by_role("button", name="Stop feed").click()
    expect(page.locator(".toast")).to_contain_text("not known whether this took effect")
    run(listen=service.url.removeprefix("http://"))
    expect_live(page)


def test_a_status_that_no_longer_advances_is_not_live(run, visit):
    service = run()
    frozen = json.dumps([service.api.wait(state="auto")])
    page = visit(service)
    expect_live(page)
    page.route("**/reactors", lambda route: route.fulfill(response=route.fetch(), body=frozen))
    expect_not_live(page, "Not live")
    expect(page.locator(".reason")).to_contain_text("has not been read for")
    page.unroute_all(behavior="wait")
    expect_live(page)


def test_a_lost_plant_is_not_live(plant, run, visit):
    page = visit(run())
    expect_live(page)
    with hung(plant):
        expect_not_live(page, "Connecting")
    expect_live(page)


def test_off_loopback_a_reader_signs_in_and_gets_a_page_with_no_actions(run, visit):
    page = visit(run(listen="0.0.0.0:0"), token=None, allow="401")
    expect(page.locator("h1")).to_have_text("Sign in")
    for wrong in ("wrong", "not even ASCII \N{SNOWMAN}"):
        sign_in(page, wrong)
        expect(page.locator(".problem")).to_have_text("This token is not known")
    sign_in(page, READER)
    expect_live(page)
    expect(page.locator(".top .who")).to_contain_text("read-only")
    for name in ("Stop feed", "Change", "Tune", "Manual", "Acknowledge", "Overload"):
        expect(page.get_by_role("button", name=name, exact=name == "Manual")).to_have_count(0)
    expect(page.get_by_role("region", name="Control")).to_contain_text("You may read, but not")
    with page.expect_download() as download:
        button(page, "Download events as CSV").click()
    assert "Starting in auto" in download.value.path().read_text()
    button(page, "Sign out").click()
    expect(page.locator("h1")).to_have_text("Sign in")
    expect(page.locator(".readout")).to_have_count(0)


def test_months_of_history_show_an_outage_as_a_gap_whatever_the_browsers_clock(
    run, visit, tmp_path
):
    service, now = run(), time.time()
    row = json.dumps({"plant_time": 0, "state": "auto", "setpoint": 20, "output": 0.5, "bod": 20})
    hours = [hour for hour in range(1, 183 * 24) if not 61 * 24 < hour < 122 * 24]
    with closing(sqlite3.connect(tmp_path / "digester.db")) as store, store:
        rows = [(now - 3600 * hour, row) for hour in hours]
        store.executemany("INSERT INTO history VALUES ('pilot', ?, ?)", rows)
    page = visit(service)
    page.clock.install(time=now - 400 * 86400)
    page.reload()
    expect_live(page)
    button(page, "6 mo").click()
    stretches = page.locator('.states [data-state="auto"]').filter(has_text="Auto")
    expect(stretches).to_have_count(2)
    whole = page.locator(".states").bounding_box()["width"]
    shares = [stretch.bounding_box()["width"] / whole for stretch in stretches.all()]
    assert shares == pytest.approx([1 / 3, 1 / 3], abs=0.01)
