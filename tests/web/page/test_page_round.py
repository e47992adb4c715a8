"""The bench of twelve in real time: the round, a group's changes, and the alarms."""

import re

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.web.page.stage import button, fits, overlaps, serve

pytestmark = pytest.mark.external

BY_HAND = [f"r{n:02}" for n in (1, 2, 3, 4, 5, 6, 8, 9, 10, 11)]


@pytest.fixture
def lab(bench):
    service = serve(bench, "demo", "bench", "--speed", 1)
    service.api.wait(lambda status: status["dose"]["status"] == "due", "r11")
    service.all = lambda: {
        each["name"]: each for each in service.api.get("/api/v1/reactors").json()
    }
    return service


def paste(page, cell, text):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.evaluate("(text) => navigator.clipboard.writeText(text)", text)
    page.get_by_label(cell, exact=True).focus()
    page.keyboard.press("ControlOrMeta+v")


def test_a_morning_on_one_screen(lab, visit, screen):
    page = visit(lab, allow="422", **screen)
    page.get_by_role("link", name="Round").click()
    doses = page.get_by_role("region", name="Doses")
    expect(doses).to_contain_text("10 of 10 due")
    # 2 gVS/L/d in 10 L, of 320 g/kg, to the gram.
    expect(page.get_by_label("Dose of r01")).to_have_value(re.compile("^6[23]$"))
    page.get_by_label("Dose of r02").fill("58,5")
    button(page, "Fed: r02").click()
    expect(doses).to_contain_text("9 of 10 due")
    page.get_by_label("Dose of r03").fill("9000")
    button(page, "Tick off all that are due").click()
    button(page, "It is right").click()
    expect(doses.locator('[data-reactor="r03"]')).to_contain_text("cannot be more than")
    expect(doses).to_contain_text("1 of 10 due")
    page.get_by_label("Dose of r03").fill("15")
    page.keyboard.press("Enter")
    page.get_by_label("Dose of r01").fill("60")
    button(page, "Amend: r01").click()
    expect(button(page, "Undo: r01")).to_be_visible()
    expect(doses).to_contain_text("0 of 10 due")
    fed = {n: s["dose"]["fed_today"] / s["dose"]["plant_factor"] for n, s in lab.all().items()}
    assert [fed[name] for name in BY_HAND[:3]] == approx([60, 58.5, 15])

    grid = page.get_by_role("region", name="Lab results")
    rows = [f"R{n}\t{1000 + 10 * n},5\t8.000\tok" for n in range(12, 0, -1)]
    paste(
        page,
        "TAC of r05",
        "\r\n".join(["Reactor\tFOS [mg/L]\tTAC\tRemark", *rows, "blank\t1\t2\r\n"]),
    )
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("12 values, not yet saved")
    expect(dialog).to_contain_text("the column 'Remark'")
    button(dialog, "Save").click()
    expect(dialog).to_be_hidden()
    for cell, text in (("FOS of r04", "1040,5"), ("FOS of r06", "7000"), ("TAC of r06", "8000")):
        page.get_by_label(cell, exact=True).fill(text)
    page.get_by_role("link", name="Trends").click()
    page.get_by_role("link", name="Round").click()
    button(page, "Save the results").click()
    expect(grid).to_contain_text("1 result saved, 1 of them in doubt. 1 not")
    expect(grid.locator('[data-reactor="r04"]')).to_contain_text("give both FOS and TAC")
    expect(page.get_by_label("FOS of r04")).to_have_value("1040,5")
    expect(grid.locator('[data-reactor="r06"]')).to_contain_text("far from the last results")
    assert fits(page)
    assert not overlaps(page, ".doses li, .grid tbody")
    now = lab.all()
    assert [now[name]["signals"]["fos_tac"]["value"] for name in ("r01", "r12")] == approx(
        [1010.5 / 8000, 1120.5 / 8000], abs=1e-4
    )

    button(page, "Group control").click()
    page.get_by_label("What was done or seen").fill("Mixer <i>cleaned</i>")
    button(page, "Save the note").click()
    expect(page.get_by_role("region", name="Note")).to_contain_text("Saved for 2 reactors.")
    days = lab.api.get("/api/v1/daily").json()
    noted = [day["reactor"] for day in days if "Mixer <i>cleaned</i>" in day["notes"]]
    assert noted == ["r01", "r02"]


def test_a_group_is_stopped_and_replanned_with_one_confirmation_each(lab, visit, screen):
    page = visit(lab, "#/round", allow="422", **screen)
    dialog = page.get_by_role("dialog")

    def confirm(verb, outcome):
        button(dialog, verb).click()
        expect(dialog.get_by_role("status").last).to_contain_text(outcome)
        results = dialog.locator(".outcomes span").all_inner_texts()
        assert fits(page)
        button(dialog, "Close").click()
        return results

    button(page, "Group control").click()
    button(page, "r04").click()
    button(page, "Stop feed").click()
    assert {status["mode"] for status in lab.all().values()} == {"auto"}
    assert confirm("Stop", "Done for 3 of 3") == ["Stopped"] * 3
    assert [n for n, status in lab.all().items() if status["mode"] == "stop"] == [
        "r01",
        "r02",
        "r04",
    ]
    button(page, "Auto").click()
    confirm("Confirm", "Done for 3 of 3")

    lab.api.change(
        "law", "r02", kind="pi", signal="fos_tac", setpoint=0.3, gain=0.01, integral_time=9
    )
    expect(page.get_by_role("region", name="Doses")).to_be_visible()
    page.wait_for_event("response", lambda answer: answer.url.endswith("/reactors"))
    page.wait_for_event("response", lambda answer: answer.url.endswith("/reactors"))
    button(page, "Change the plan").click()
    dialog.get_by_label("New plan").fill("62,5")
    dialog.get_by_label("Unit").select_option("share")
    expect(dialog).to_contain_text("From 2 gVS/L/d to 1.25 gVS/L/d, and its programme is paused")
    assert confirm("Confirm", "Done for 2 of 3") == [
        "The plan is 1.25 gVS/L/d, or 39.06 g in the next dose",
        "Its law holds a set-point, and has no plan to change",
        "The plan is 1.25 gVS/L/d, or 39.06 g in the next dose, and its programme is paused",
    ]
    assert lab.all()["r04"]["plan"] == approx(1.25 / 320)

    button(page, "r02").click()
    button(page, "New programme").click()
    dialog.get_by_label("Ramp").fill("7")
    assert confirm("Confirm", "Done for 2 of 2") == ["The programme runs"] * 2
    assert [lab.all()[name]["programme"]["of"] for name in ("r01", "r04")] == [1, 1]


def test_alarms_stand_by_priority_say_what_to_do_and_can_be_shelved(lab, visit, screen):
    lab.api.post("/api/v1/reactors/r02/upset", json={"kind": "sensor"})
    lab.api.change("signals/fos_tac", "r09", value=0.45, confirm=True)
    page = visit(lab, "#/alarms", timezone_id="Asia/Tokyo", **screen)
    level = page.locator('[data-reactor="r09"][data-alarm="level.fos_tac"]')
    sensor = page.locator('[data-reactor="r02"][data-alarm="signal.methane"]')
    expect(sensor).to_contain_text("Check the sensor")
    expect(level).to_contain_text("FOS/TAC went above its warning level, 0.4")
    expect(level).to_contain_text(
        re.compile(r"Medium.*Raised \d+ \w+ 20\d\d, \d\d:\d\d:\d\d · Process")
    )
    assert level.bounding_box()["y"] < sensor.bounding_box()["y"]
    assert (fits(page), overlaps(page, ".alarms li")) == (True, [])
    assert level.locator(".kind").bounding_box()["height"] < 40  # one line, beside three buttons

    button(sensor, "Shelve").click()
    page.get_by_label("For", exact=True).select_option("3 d")
    page.get_by_label("Note").fill("Counter sent for repair")
    button(page, "Confirm").click()
    expect(page.locator("details").locator(sensor)).to_contain_text("Shelved until")
    button(level, "Acknowledge").click()
    expect(level).to_contain_text("Acknowledged")
    page.get_by_role("link", name="Reactors").click()
    expect(page.locator(".shortcuts")).to_have_text("r09")
    page.go_back()
    button(sensor, "Unshelve").click()
    expect(button(sensor, "Acknowledge")).to_be_visible()
