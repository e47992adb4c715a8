"""Retakes the pictures of the page in docs/img: `python -m tests.web.page.screenshots`."""

import io
import tempfile
from contextlib import closing
from datetime import UTC, datetime, time, timedelta
from operator import itemgetter
from pathlib import Path

from PIL import Image

from tests.live import ROOT, TOKEN, Bench
from tests.web.page.stage import PHONE, button, chromium, hand_config, serve

SPEED = ("--speed", 1500)  # slow enough that a busy machine skips no scans


def visit(browser, service, view="#/", **options):
    page = browser.new_context(device_scale_factor=2, **options).new_page()
    page.goto(f"{service.url}/#token={TOKEN}")
    page.goto(f"{service.url}/{view}")
    return page


def picture(page, wait=2):
    page.mouse.move(0, 0)
    page.wait_for_timeout(1000 * wait)  # for the history, which comes after the status
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def save(name, *pictures, gap=32):
    width = sum(each.width + gap for each in pictures) - gap
    sheet = Image.new("RGB", (width, pictures[0].height), "#808890")
    for index, each in enumerate(pictures):
        sheet.paste(each, (index * (each.width + gap), 0))
    sheet.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        ROOT / "docs" / "img" / f"{name}.png", optimize=True
    )


def wait_for_day(service, name, day):
    """Also acknowledges what has cleared by then, as an operator would have."""
    status = service.api.wait(
        lambda status: status["plant_time"] > day, name, itemgetter("plant_time")
    )
    for alarm in status["cleared_alarms"]:
        service.api.post(f"/api/v1/reactors/{name}/alarms/{alarm['name']}/ack", json={})


def a_cut_and_the_way_back(browser, folder):
    with closing(Bench(folder)) as bench:
        service = serve(bench, "demo", "sludge")
        wait_for_day(service, "digester", 27)
        note = {"note": "The tanker of industrial sludge is turned away"}
        service.api.post("/api/v1/reactors/digester/notes", json=note)
        wait_for_day(service, "digester", 42)
        page = visit(browser, service, viewport={"width": 1360, "height": 1000})
        save("page", picture(page))


def a_plan_for_the_week(browser, folder):
    with closing(Bench(folder)) as bench:
        service = serve(bench, "demo", "demand", *SPEED)
        wait_for_day(service, "digester", 2.1)
        page = visit(browser, service, viewport={"width": 1360, "height": 1120})
        page.locator(".plan-charts canvas").first.wait_for()
        save("page-plan", picture(page))


def a_morning_at_the_bench(browser, folder):
    """Also returns the round as a phone shows it."""
    with closing(Bench(folder)) as bench:
        service = serve(bench, "demo", "bench", "--speed", 1)
        service.api.wait(lambda status: status["dose"]["status"] == "due", "r11")
        page = visit(browser, service, "#/round", viewport={"width": 1360, "height": 1000})
        for number in range(1, 5):
            button(page, f"Fed: r0{number}").click()
        for number, (fos, tac) in enumerate([(1240, 8150), (1310, 8020), (2180, 7460)], 1):
            page.get_by_label(f"FOS of r0{number}", exact=True).fill(str(fos))
            page.get_by_label(f"TAC of r0{number}", exact=True).fill(str(tac))
        page.evaluate("scrollTo(0, 0)")
        save("page-round", picture(page, wait=7))  # until the toasts have gone
        return picture(visit(browser, service, "#/round", color_scheme="dark", **PHONE))


def three_weeks_at_the_bench(browser, folder, round_on_a_phone):
    with closing(Bench(folder)) as bench:
        service = serve(bench, "demo", "bench")
        wait_for_day(service, "r12", 19)
        reactors, alarms = (
            picture(visit(browser, service, view, color_scheme="dark", **PHONE))
            for view in ("#/", "#/alarms")
        )
        save("page-phone", reactors, round_on_a_phone, alarms)
        wait_for_day(service, "r12", 29)
        page = visit(browser, service, "#/trends", viewport={"width": 1360, "height": 730})
        save("page-trends", picture(page))


def a_week_in_the_logbook(browser, folder):
    with closing(Bench(folder)) as bench:
        service = serve(bench, "run", bench.write(hand_config(["R1", "R2"])))
        today = datetime.now(UTC).date()

        def enter(name, days, hour, **entry):
            at = datetime.combine(today - timedelta(days), time(hour), UTC).isoformat()
            path = f"/api/v1/reactors/{name}/logbook"
            made = service.api.post(path, json={"at": at, **entry}).raise_for_status()
            return f"{path}/{made.json()['id']}"

        for name, total in (("R1", 2413.6), ("R2", 1877.2)):
            enter(name, 2, 8, kind="result", signal="methane", value=total)
            enter(name, 1, 8, kind="result", signal="methane", value=round(total + 20.7, 1))
            enter(name, 2, 9, kind="dose", amount="100 g")
        enter("R1", 1, 9, kind="dose", amount="100 g")
        service.api.put(enter("R2", 1, 9, kind="dose", amount="100 g"), json={"amount": "90 g"})
        enter("R2", 1, 11, kind="result", signal="fos_tac", fos=2480, tac=7750)
        for name in ("R1", "R2"):
            added = enter(name, 1, 14, kind="addition", what="alkali", amount="20 g", note="NaHCO3")
            if name == "R1":
                service.api.post(f"{added}/withdraw", json={"note": "It went into R2"})
        enter("R1", 1, 16, kind="note", note="Foam on top. Stirrer up to 80 rpm")
        size = {"width": 1220, "height": 900}
        page = visit(browser, service, "#/logbook", viewport=size, locale="en-GB")
        page.locator(".logged", has_text="Fed 90 g").get_by_text("Earlier versions").click()
        save("page-logbook", picture(page))


if __name__ == "__main__":
    with chromium() as browser, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        a_cut_and_the_way_back(browser, folder)
        a_plan_for_the_week(browser, folder)
        a_week_in_the_logbook(browser, folder)
        three_weeks_at_the_bench(browser, folder, a_morning_at_the_bench(browser, folder))
