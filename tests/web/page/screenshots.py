"""Retakes the pictures of the page in docs/img: `python -m tests.web.page.screenshots`."""

import io
import tempfile
from contextlib import closing
from operator import itemgetter
from pathlib import Path

from PIL import Image

from tests.live import ROOT, TOKEN, Bench
from tests.web.page.stage import PHONE, button, chromium, reactor, serve

SPEED = ("--speed", 5400)  # slow enough that a busy machine skips no scans


def visit(browser, service, **options):
    page = browser.new_context(device_scale_factor=2, **options).new_page()
    page.goto(f"{service.url}/#token={TOKEN}")
    return page


def picture(page):
    page.mouse.move(0, 0)
    page.wait_for_timeout(2000)  # for the history, which comes after the status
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


def riding_out_an_overload(browser, folder):
    with closing(Bench(folder)) as bench:
        service = serve(bench, "demo", "balanced", *SPEED)
        name = "pilot"
        wait_for_day(service, name, 2)
        service.api.post(f"/api/v1/reactors/{name}/upset", json={"kind": "overload"})
        wait_for_day(service, name, 9.5)
        page = visit(browser, service, viewport={"width": 1360, "height": 1072})
        page.locator(".curve canvas").wait_for()
        save("page", picture(page))


def a_plan_for_the_week(browser, folder):
    with closing(Bench(folder)) as bench:
        service = serve(bench, "demo", "demand", *SPEED)
        wait_for_day(service, "digester", 2.1)
        page = visit(browser, service, viewport={"width": 1360, "height": 1010})
        page.locator(".plan-charts canvas").first.wait_for()
        save("page-plan", picture(page))


def a_site_at_night(browser, folder):
    config = folder / "site.toml"
    titles = {"north": "North digester", "south": "South digester", "pilot": "Pilot"}
    config.write_text("".join(reactor(name, title) for name, title in titles.items()))
    with closing(Bench(folder)) as bench:
        service = serve(bench, "demo", config, *SPEED)
        for name in titles:
            wait_for_day(service, name, 6)
        page = visit(browser, service, color_scheme="dark", **PHONE)
        service.api.change("mode", mode="shadow")
        service.api.post("/api/v1/reactors/south/upset", json={"kind": "sensor"})
        page.get_by_text("Failsafe", exact=True).wait_for()
        pictures = [picture(page)]
        page.get_by_role("link", name="South digester").first.click()
        pictures.append(picture(page))
        page.goto(f"{service.url}/#/reactors/north")
        button(page, "Change set-point").click()
        page.keyboard.type("900\n")
        page.locator(".verdict").wait_for()
        save("page-phone", *pictures, picture(page))


if __name__ == "__main__":
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        riding_out_an_overload(browser, Path(folder))
        a_plan_for_the_week(browser, Path(folder))
        a_site_at_night(browser, Path(folder))
