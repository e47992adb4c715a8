"""The page against `digester demo`. Each test that changes a reactor has one of its own."""

import csv
import re

import pytest
from playwright.sync_api import expect

from tests.live import NOWHERE, TOKEN
from tests.plc import LAB, plc_table
from tests.web.page.stage import PHONE, button, reactor, reading, serve, sign_in

pytestmark = pytest.mark.external

MARKUP = '<img src=x onerror="alert(1)"><b>North</b>'
ACETIC_ACID = 60.052  # mg/mmol
LITRES_AN_HOUR = 1000 / 24  # at 1 1/d


@pytest.fixture(scope="module")
def demo(module_bench):
    config = module_bench.folder / "site.toml"
    reactors = [
        reactor("north", MARKUP),
        reactor("tuned"),
        reactor("bare", model=False),
        reactor("watched", more="observers.ekf = {}"),
        reactor("lab", vfa="manual = true"),
        reactor("keys"),
    ]
    config.write_text("".join(reactors))
    return serve(module_bench, "demo", config)


def read(demo, path):
    return demo.api.get(f"/api/v1/{path}").raise_for_status().json()


def download_history(page):
    with page.expect_download() as download:
        button(page, "Download history as CSV").click()
    return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))


def test_a_shift_sign_in_setpoint_failed_sensor_acknowledge_stop(demo, visit):
    page = visit(demo, token=None)
    button(page, "Sign in").click()
    sign_in(page)
    page.get_by_role("link", name=MARKUP).first.click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator(".state")).to_have_text("Auto")

    button(page, "Change set-point").click()
    page.get_by_label("New set-point").fill("800")
    page.get_by_label("Note").fill(MARKUP)
    expect(page.locator("dialog canvas").first).to_be_visible()
    assert demo.api.status("north")["setpoint"] == pytest.approx(1200 / ACETIC_ACID)
    button(page, "Confirm").click()
    expect(page.locator(".log")).to_contain_text("Set-point from 1200 mg/L to 800 mg/L")
    expect(page.locator(".log q")).to_have_text(MARKUP)
    assert demo.api.status("north")["setpoint"] == pytest.approx(800 / ACETIC_ACID)
    # Within 2.5 %, and again two days later: not merely passing through.
    for _ in range(2):
        demo.api.days(2, "north")
        expect(reading(page, "signal bod")).to_have_text(re.compile(r"^(7[89]|8[01])\d$"))

    button(page, "Fail a sensor").click()
    expect(page.locator(".state")).to_have_text("Failsafe")
    expect(reading(page, "signal methane")).to_have_text("\N{EN DASH}")
    assert "Attention" in page.title()
    alarm = page.locator('[data-alarm="signal.methane"]')
    button(alarm, "Acknowledge").click()
    expect(button(alarm, "Acknowledge")).to_be_hidden()

    page.get_by_role("button", name="Stop feed").click()
    expect(page.locator(".state")).to_have_text("Stop")
    demo.api.wait(lambda status: status["mode"] == "stop" and not status["pump"]["feed"], "north")
    trail = read(demo, "reactors/north/events?audit=true")
    assert [(event["kind"], event["who"]) for event in trail] == [
        (kind, "operator") for kind in ("setpoint", "upset", "acknowledge", "mode")
    ]
    button(page, "Audit trail").click()
    expect(page.locator(".log li")).to_have_count(4)
    expect(page.locator('img[src="x"]')).to_have_count(0)


def test_tuning_sends_only_what_was_edited_and_can_switch_the_law(demo, visit):
    page, before = visit(demo, "#/reactors/tuned", allow="422"), demo.api.status("tuned")["law"]
    button(page, "Tune").click()
    page.get_by_label("Beta max").fill("0.001")
    button(page, "Confirm").click()
    expect(page.locator(".problem")).to_contain_text(re.compile("beta_m", re.IGNORECASE))
    page.get_by_label("Beta max").fill("0,055")
    with page.expect_request("**/law") as sent:
        button(page, "Confirm").click()
    expect(page.locator("dialog")).to_have_count(0)
    assert sent.value.post_data_json["parameters"] == {"beta_max": 0.055}
    after = demo.api.status("tuned")["law"]
    assert after["parameters"] == before["parameters"] | {"beta_max": 0.055}

    button(page, "Tune").click()
    law = page.get_by_label("Law", exact=True)
    for kind, schema in read(demo, "laws").items():
        law.select_option(kind)
        expect(page.locator(".fields .field")).to_have_count(
            len(schema["properties"]) - (kind == "adaptive_gain")  # its set-point has a dialog
        )
    law.select_option("constant")
    page.get_by_label("Output").fill("25")
    button(page, "Confirm").click()
    expect(reading(page, "feed")).to_have_text("25.0")
    assert demo.api.status("tuned")["output"] == pytest.approx(25 / LITRES_AN_HOUR)

    # The old set-point was a BOD: it must not come back as one for methane.
    law = {"kind": "pi", "signal": "methane", "setpoint": 30, "gain": 0.01, "integral_time": 1}
    demo.api.change("law", "tuned", **law)
    expect(page.locator('[data-key="signal methane"]')).to_contain_text("Set-point")
    demo.api.days(0.5, "tuned")
    setpoints = {row["setpoint [NL/h]"] for row in download_history(page)} - {""}
    assert [float(each) for each in setpoints] == pytest.approx([30 * 22.414 / 24])


def test_without_a_model_the_cause_is_shown_and_confirming_still_works(demo, visit):
    page = visit(demo, "#/reactors/bare", allow="422")
    button(page, "Change set-point").click()
    entry = page.get_by_label("New set-point")
    entry.fill("1,100")
    button(page, "Preview").click()
    expect(page.locator(".problem")).to_contain_text("Write 1100 or 1.100")
    entry.fill("900")
    button(page, "Preview").click()
    expect(page.locator(".verdict")).to_contain_text("needs a model")
    entry.fill("1.1 g/L")
    button(page, "Confirm").click()
    expect(page.locator(".toast")).to_contain_text("1100 mg/L")
    expect(page.locator(".curve")).to_be_hidden()


def test_a_change_is_confirmed_while_its_forecast_is_still_awaited(demo, visit):
    page, held = visit(demo, "#/reactors/lab"), []
    page.route("**/preview", lambda route: held.append(route))
    button(page, "Change set-point").click()
    page.keyboard.type("1150\n")
    expect(page.locator(".preview")).to_contain_text("Working out the forecast")
    button(page, "Confirm").click()
    expect(page.locator(".toast")).to_contain_text("1150 mg/L")
    (forecast,) = held
    # Answer every route. One that is left waiting is ended by the garbage collector, perhaps in a
    # service's thread, and from there it breaks Playwright's connection for all later tests.
    forecast.fulfill(status=204)


def test_shadow_shows_what_it_would_write_with_estimates_and_the_fold(demo, visit):
    page = visit(demo, "#/reactors/watched")
    button(page, "Shadow").click()
    button(page, "Confirm").click()
    button(page, "6 h").click()
    expect(page.locator('[data-key="feed"]')).to_contain_text("Would feed")
    expect(page.locator(".trends").get_by_text("Would write")).to_be_visible()
    expect(page.locator(".trends").get_by_text("Written")).to_be_hidden()
    expect(page.get_by_role("heading", name="Critical feed L/h")).to_be_visible()
    # AM2's fold: mu2_max / (1 + 2 sqrt(ks2 / ki2)) / alpha, with Bernard et al.'s parameters.
    fold = 0.74 / (1 + 2 * (9.28 / 256) ** 0.5) / 0.5 * LITRES_AN_HOUR
    expect(page.locator(".curve")).to_contain_text(f"{fold:.1f} L/h")


def test_a_lab_result_goes_in_with_its_unit_and_its_local_time(demo, visit):
    page = visit(demo, "#/reactors/lab", timezone_id="Asia/Tokyo")
    button(page, "Enter a lab result for VFA").click()
    page.get_by_label("VFA", exact=True).fill("450")
    page.get_by_label("Sampled at").fill(
        page.evaluate("new Date(Date.now() - 7.2e6).toLocaleString('sv').slice(0, 16)").replace(
            " ", "T"
        )
    )
    button(page, "Save").click()
    expect(page.locator("dialog")).to_have_count(0)
    (entry,) = (
        event
        for event in read(demo, "reactors/lab/events?audit=true")
        if (event["who"], event["kind"]) == ("operator", "sample")
    )
    assert entry["new"] == pytest.approx(450 / ACETIC_ACID)
    assert "2.0 h before" in entry["message"]


def test_a_typing_error_is_doubted_corrected_and_withdrawn(bench, visit):
    site = bench.service(plc_table(LAB), NOWHERE)
    site.api.change("signals/vfa", value="480 mg/L")
    page = visit(site)
    button(page, "Enter a lab result for VFA").click()
    page.get_by_label("VFA", exact=True).fill("45")
    button(page, "Save").click()
    expect(page.get_by_role("dialog")).to_contain_text("cannot raise the feed")
    page.get_by_role("button", name="Correct: VFA 45 mg/L").click()
    page.get_by_label("VFA", exact=True).fill("450")
    button(page, "Save").click()
    site.api.wait(
        lambda status: status["signals"]["vfa"]["value"] == pytest.approx(450 / ACETIC_ACID)
    )
    button(page, "Close").click()
    button(page, "Lab results of VFA").click()
    page.get_by_role("button", name="Withdraw: VFA 450 mg/L").click()
    button(page, "Withdraw").click()
    site.api.wait(
        lambda status: status["signals"]["vfa"]["value"] == pytest.approx(480 / ACETIC_ACID)
    )


def test_the_keyboard_alone_sets_a_manual_feed(demo, visit):
    page = visit(demo, "#/reactors/keys")
    expect(page.locator(".state")).to_have_text("Auto")
    for _ in range(100):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == "Manual":
            break
    page.keyboard.press("Enter")
    expect(page.get_by_label("Feed", exact=True)).to_be_focused()
    # Beyond the fold. A second Enter must not confirm past the warning.
    page.keyboard.type("58\n")
    expect(page.locator('.verdict[data-level="warning"]')).to_contain_text("sour")
    expect(page.get_by_label("Feed", exact=True)).to_be_focused()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type("12.5\n")
    expect(button(page, "Confirm")).to_be_focused()
    page.keyboard.press("Enter")
    expect(reading(page, "feed")).to_have_text("12.5")
    expect(button(page, "Manual")).to_be_focused()
    assert demo.api.status("keys")["output"] == pytest.approx(12.5 / LITRES_AN_HOUR)


def test_on_a_phone_nothing_overflows_and_stop_is_always_in_reach(demo, visit):
    page = visit(demo, token=None, **PHONE)
    fits = "document.documentElement.scrollWidth <= 390"
    expect(page.locator(".row")).to_have_count(6)
    assert page.evaluate(fits)
    page.get_by_label("bare").get_by_role("link").click()
    expect(page.locator(".log li").first).to_be_visible()
    assert page.evaluate(fits)
    page.locator(".log li").last.scroll_into_view_if_needed()
    expect(button(page, "Stop feed of bare")).to_be_in_viewport(ratio=1)

    button(page, "Stop feed of bare").tap()
    sign_in(page, verb="Sign in and stop")
    expect(page.locator(".state")).to_have_text("Stop")
    button(page, "Auto").tap()
    button(page, "Confirm").tap()
    expect(page.locator(".state")).to_have_text("Auto")
    button(page, "Tune").click()  # a tap so soon after the last would be a double tap
    button(page.locator("dialog"), "Stop feed of bare").tap()
    expect(page.locator(".state")).to_have_text("Stop")


def test_a_token_in_a_link_signs_in_and_leaves_the_address(demo, visit):
    page = visit(demo)
    expect(page.locator(".top .who")).to_have_text("operator")
    assert TOKEN not in page.url
    button(page, "Sign out").click()
    page.reload()
    expect(page.locator(".row")).to_have_count(6)
    expect(button(page, "Sign in")).to_be_visible()


def test_dragging_zooms_and_the_csv_holds_that_range_in_plant_units(demo, visit):
    demo.api.wait(lambda status: status["plant_time"] > 2, "watched")
    page = visit(demo, "#/reactors/watched")
    button(page, "1 d").click()
    box = page.locator(".charts .u-over").first.bounding_box()
    page.mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 40, steps=4)
    page.mouse.up()
    caption = page.locator(".trends > header .hint")
    expect(caption).to_contain_text(" to Day")
    shown = re.findall(r"Day (\d+), (\d+):(\d+)", caption.inner_text())
    first, last = (int(d) + int(h) / 24 + int(m) / 1440 for d, h, m in shown)
    assert last - first == pytest.approx(0.5, abs=0.01)

    rows = download_history(page)
    stored = {row["time"]: row for row in read(demo, "reactors/watched/history")}
    assert float(rows[0]["plant_time [d]"]) == pytest.approx(first, abs=0.2)
    assert float(rows[-1]["plant_time [d]"]) == pytest.approx(last, abs=0.2)
    for row in rows:
        original = stored[row["time"]]
        assert float(row["bod [mg/L]"]) == pytest.approx(original["bod"] * ACETIC_ACID)
        assert float(row["output [L/h]"]) == pytest.approx(original["output"] * LITRES_AN_HOUR)
        assert float(row["setpoint [mg/L]"]) == 1200


@pytest.mark.parametrize(
    ("typed", "unit", "sent"),
    [
        ("300", "mg/L", "300 mg/L"),
        (" 0,125 ", "L/h", "0.125 L/h"),
        ("0.4 1/d", "L/h", "0.4 1/d"),
        ("2h", "d", "2 h"),
        ("1e-3", "", 0.001),
        ("1,200", "mg/L", None),
        ("1 200", "mg/L", None),
        ("1.200,5", "mg/L", None),
        ("much", "mg/L", None),
    ],
)
def test_a_typed_amount_is_never_guessed_at(demo, visit, typed, unit, sent):
    script = """async (typed) => {
        const { typedAmount } = await import("/static/js/units.js");
        try { return typedAmount(...typed); } catch { return null; }
    }"""
    assert visit(demo, "healthz", token=None, allow="404").evaluate(script, [typed, unit]) == sent


def test_the_theme_follows_the_system_until_one_is_chosen(demo, visit):
    page = visit(demo, color_scheme="dark")
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    button(page, "Light or dark").click()
    page.reload()
    expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_the_api_documentation_works_without_another_host(demo, visit):
    page = visit(demo, "docs", token=None)
    page.locator('[data-path="/api/v1/service"]').click()
    button(page, "Try it out").click()
    button(page, "Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"demo": true')
