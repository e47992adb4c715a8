"""The page says what is true, and an action applies to what the person saw. In both browsers."""

import re

import pytest
from playwright.sync_api import expect

from tests.live import PILOT, TOKEN
from tests.waiting import until
from tests.web.page.stage import button, chromium, firefox, hung, reactor, serve, sign_in

pytestmark = pytest.mark.external

LEVEL = 'alarms.vfa = { warning = "900 mg/L", trip = "1500 mg/L", delay = "0 s" }'
REFUSED = "40[149]|422"


@pytest.fixture(scope="module", params=[chromium, firefox])
def engine(request):
    return request.param


@pytest.fixture(scope="module")
def plant(module_bench):
    config = module_bench.folder / "two.toml"
    both = reactor("pilot", vfa="manual = true", more=LEVEL) + reactor("twin")
    both = both.replace('4840",', '4840", timeout = "1 s",')
    config.write_text(both.replace('max = "60 L/h"', 'max = "60 L/h", rate_limit = "60 L/h/h"'))
    process = module_bench.emulate(config)
    process.config = config
    return process


@pytest.fixture
def service(plant, bench):
    service = serve(bench, "run", plant.config, "--endpoint", plant.url, "--data-dir", bench.folder)
    service.api.wait(state="auto")
    return service


def raise_vfa(service, value):
    service.api.change("signals/vfa", value=f"{value} mg/L", confirm=True)


def test_a_stop_stands_on_every_view_until_its_zero_is_written(plant, service, visit):
    page = visit(service, "#/reactors/pilot")
    line = page.locator(".pending-stop")
    expect(page.locator(".state")).to_have_text("Auto")
    with hung(plant):
        button(page, "Stop feed of pilot").click()
        expect(line).to_contain_text("Stop has not reached pilot. The PLC has the pump")
        assert service.api.status()["stop_pending"]
        expect(page.locator(".state")).to_have_text("Stop pending")
        expect(page.locator(".toasts")).not_to_contain_text("is stopped")
        page.goto(f"{service.url}/#/alarms")
        page.reload()
        expect(line).to_be_visible()

        link = page.locator('[data-alarm="link"]')
        expect(link).to_have_count(1)
        expect(link).to_contain_text("2 reactors")
        button(link, "Shelve").click()
        button(page.get_by_role("dialog"), "Confirm").click()
        button(page.get_by_role("dialog"), "Close").click()
        expect(page.locator("h1")).to_have_text("1 active alarm, 1 shelved")

        page.goto(f"{service.url}/#/reactors/twin")
        button(page, "Shadow").click()
        button(page.get_by_role("dialog"), "Confirm").click()
        expect(page.locator(".toast")).to_contain_text("It is waiting: the plant is out of reach")
    expect(line).to_be_hidden()
    expect(page.locator(".toast")).to_have_count(0)
    assert not service.api.status()["stop_pending"]


def test_every_outage_is_on_record_and_a_held_alarm_says_that_its_cause_is_gone(
    plant, service, visit
):
    page, api = visit(service, "#/alarms"), service.api

    def outage():
        with hung(plant):
            api.wait(lambda status: any(not each["held"] for each in link_alarms(status)))
        api.wait(state="auto")

    def link_alarms(status):
        return [each for each in status["alarms"] if each["name"] == "link"]

    outage()
    back = api.status()["plant_time"]  # It is held for five times as long as it was gone.
    until(lambda: api.status()["plant_time"] > back + 4 / 86400)
    outage()
    link = page.locator('[data-alarm="link"]')
    expect(link.first).to_contain_text("Its cause is gone, and is being watched")
    api.post(f"{PILOT}/alarms/link/ack").raise_for_status()
    outage()
    assert not api.status()["alarms"][0]["acknowledged"]

    def raised():
        events = api.get(f"{PILOT}/events").json()
        return sum(each["kind"] == "alarm" and each["subject"] == "link" for each in events)

    until(lambda: raised() == 3)


def test_manual_does_not_undo_a_colleagues_stop_and_shows_its_target(service, visit):
    service.api.change("mode", mode="manual", output="5 L/h")
    page = visit(service, "#/reactors/pilot", allow=REFUSED)
    dialog = page.get_by_role("dialog")
    button(page, "Manual").click()
    expect(dialog).to_contain_text("a trip do not move it")
    dialog.get_by_label("Feed", exact=True).fill("5,5")
    service.api.change("mode", mode="stop", note="foaming")
    button(dialog, "Confirm").click()
    expect(dialog).to_contain_text("Mode from manual to stop (“foaming”)")
    assert service.api.status()["mode"] == "stop"
    expect(page.locator(".state")).to_have_text("Stop")
    dialog.get_by_label("I have seen that change").check()
    button(dialog, "Confirm").click()
    expect(page.locator('.readout[data-key="feed"]')).to_contain_text("Target 5.5 L/h")
    button(page, "Manual").click()
    expect(dialog.get_by_label("Feed", exact=True)).to_have_value("5.5")


def test_shelving_a_warning_does_not_shelve_the_trip_that_came_meanwhile(service, visit):
    service.api.change("mode", mode="manual")
    raise_vfa(service, 1000)
    page = visit(service, "#/alarms", allow=REFUSED)
    row, dialog = page.locator('[data-alarm="level.vfa"]'), page.get_by_role("dialog")
    expect(button(row, "Stop feed of pilot")).to_be_visible()
    button(row, "Shelve").click()
    expect(dialog).to_contain_text("In manual, no trip acts on the feed")
    raise_vfa(service, 1600)
    expect(row).to_contain_text("Trip")
    button(dialog, "Confirm").click()
    expect(dialog).to_contain_text("has come anew, as a trip")
    assert not service.api.status()["shelved"]
    dialog.get_by_label("I have seen that change").check()
    button(dialog, "Confirm").click()
    expect(page.locator("summary")).to_have_text("1 shelved")
    expect(page.locator("section.alarms:focus-within")).to_be_visible()
    assert "level.vfa" not in service.api.get(f"{PILOT}/events").json()[-1]["message"]


def test_a_double_click_acknowledges_one_alarm_and_opens_one_dialog(service, visit):
    for value in (1000, 300):
        raise_vfa(service, value)
        service.api.wait(
            lambda s, high=value > 900: high == any("level" in a["name"] for a in s["alarms"])
        )
    service.api.change("signals/vfa", value="20 mg/L")
    page = visit(service, "#/reactors/pilot")
    doubt = page.locator('[data-alarm="doubt.vfa"]')
    expect(page.locator('[data-alarm="level.vfa"]')).to_be_visible()
    button(doubt, "Acknowledge").dblclick()
    expect(doubt).to_contain_text("Acknowledged")
    expect(doubt).to_be_focused()
    trail = service.api.get(f"{PILOT}/events", params={"audit": True}).json()
    assert [each["subject"] for each in trail if each["kind"] == "acknowledge"] == ["doubt.vfa"]
    service.api.change("programme", steps=[{"value": "1100 mg/L"}])
    button(page, "Edit").dblclick()
    expect(page.locator("dialog")).to_have_count(1)


def test_signing_out_reaches_other_tabs_and_an_old_link_spoils_nothing(service, visit):
    page = visit(service, allow=REFUSED)
    other = page.context.new_page()
    other.goto(f"{service.url}/#token={TOKEN}")
    expect(other.locator(".top .who")).to_have_text("operator")
    page.goto(f"{service.url}/#token=out-of-date")
    expect(page.locator(".toast")).to_contain_text("You stay signed in")
    expect(page.locator(".top .who")).to_have_text("operator")
    button(page, "Sign out").click()
    expect(button(other, "Sign in")).to_be_visible()

    page.goto(f"{service.url}/#token=out-of-date")
    expect(page.locator(".toast")).to_contain_text("does not know this token")
    button(page, "Sign in").click()
    sign_in(page)
    expect(page.locator(".toast")).to_have_count(0)


def test_refusals_are_in_an_operators_words_and_a_forecast_can_be_asked_again(service, visit):
    page = visit(service, "#/reactors/pilot", allow=f"{REFUSED}|429")
    dialog = page.get_by_role("dialog")
    button(page, "Write one").click()
    button(dialog, "Remove").click()
    button(dialog, "Confirm").click()
    expect(dialog.locator(".problem")).to_have_text("Add at least one step")
    button(dialog, "Cancel").click()

    button(page, "Manual").click()
    dialog.get_by_label("Feed", exact=True).fill("5 kg")
    button(dialog, "Confirm").click()
    expect(dialog.locator(".problem")).to_have_text(re.compile("^Kg is no unit of this feed.*L/h"))
    asked = []
    page.route("**/preview", lambda route: (asked.append(1), route.fulfill(status=429, body="{}")))
    dialog.get_by_label("Feed", exact=True).fill("20")
    expect(dialog).to_contain_text("No forecast")
    before = len(asked)
    button(dialog, "Preview").click()
    until(lambda: page.wait_for_timeout(50) or len(asked) > before)


def test_no_contact_covers_no_navigation(service, visit):
    page = visit(service, allow="net::ERR_|NS_ERROR")
    expect(page.locator(".row")).to_have_count(2)
    with hung(service):
        expect(page.locator(".banner")).to_be_visible()
        page.get_by_role("link", name="Alarms").click()
        expect(page.locator("h1")).to_have_text("Alarms unknown")
