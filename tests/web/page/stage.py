"""Real `digester` processes and a real Chromium, for the page's tests and screenshots."""

import json
import shutil
import signal
import tomllib
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.configs import merged
from tests.live import ROOT, TOKEN, Api, environment

DESKTOP = {"viewport": {"width": 1440, "height": 900}}
PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}
_OVERLAPS = """(within) => [...document.querySelectorAll(within)].flatMap((part) => {
    const [boxes, texts] = [[], document.createTreeWalker(part, NodeFilter.SHOW_TEXT)];
    while (texts.nextNode()) {
        const range = new Range();
        range.selectNode(texts.currentNode);
        for (const box of range.getClientRects()) boxes.push([texts.currentNode, box]);
    }
    const cross = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.5
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 5;
    const isValue = (node) => node.parentElement.closest(".value, input, button");
    return boxes
        .filter(([node, a], i) => node.data.trim() && (
            (isValue(node) && a.right > document.documentElement.clientWidth)
            || boxes.slice(0, i).some(
                ([other, b]) => other !== node && other.data.trim() && cross(a, b))))
        .map(([node]) => node.data);
})"""


def reactor(name, title=None, vfa=None, model=True, more=""):
    """Return the TOML of a 1000 L reactor, whose 1 1/d is 1000/24 L/h, under adaptive_gain."""
    node = f"nsu=urn:plant;s={name}"
    return f"""
[reactors.{name}]
title = {json.dumps(title or name)}
volume = "1000 L"
period = "30 min"
scan = "0.2 s"
start_mode = "auto"
opcua = {{ endpoint = "opc.tcp://plc.example:4840", heartbeat = "{node}.Beat" }}
signals.methane = {{ node = "{node}.Q", unit = "NL/h" }}
signals.bod = {{ node = "{node}.BOD", unit = "mg/L" }}
{f'signals.vfa = {{ unit = "mg/L", {vfa} }}' if vfa else ""}
pump = {{ node = "{node}.Feed", unit = "L/h", max = "60 L/h" }}
law = {{ kind = "adaptive_gain", signal = "bod", setpoint = "1200 mg/L", beta_min = 0.017, \
beta_max = 0.06 }}
{'model.kind = "am2"' if model else ""}
emulator = {{ plant = "am2", start = {{ dilution = 0.6 }}, noise = 0.005 }}
{more}
"""


def hand_config(names, **changes):
    """Return a config of reactors with no PLC and one feed."""
    example = tomllib.loads((ROOT / "tests" / "one_feed_by_hand.toml").read_text("utf-8"))
    table = merged(example["reactors"]["r"], {"timezone": "UTC", **changes})
    return {"service": {"listen": "127.0.0.1:0"}, "reactors": dict.fromkeys(names, table)}


def serve(bench, *arguments, listen="127.0.0.1:0"):
    """Start `digester demo ...` or `digester run ...`; return it with `.url` and `.api`."""
    # A demo that is killed leaves its data folder behind.
    env = environment(TMPDIR=str(bench.folder))
    process = bench.spawn(*arguments, "--listen", listen, env=env)
    process.url = "http://127.0.0.1:" + process.find(r"Listening on http://[\d.]+:(\d+)\s")
    process.api = bench.stack.enter_context(Api(process.url))
    return process


@contextmanager
def hung(process):
    """Its sockets stay open, and nothing answers."""
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def overlaps(page, within):
    """Return the texts that are drawn over each other, or past the screen's edge."""
    return page.evaluate(_OVERLAPS, within)


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def reading(page, key):
    """The large number of `key`: "feed", or "signal bod"."""
    return page.locator(f'.readout[data-key="{key}"] .value b')


def sign_in(page, token=TOKEN, verb="Sign in"):
    page.get_by_label("Token").fill(token)
    button(page.locator("form"), verb).click()


@contextmanager
def chromium():
    """The one on PATH, or else the one that `playwright install chromium` fetched."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser
        browser.close()


@contextmanager
def firefox():
    """The one on PATH, as people have it. Playwright drives that over WebDriver BiDi."""
    path = shutil.which("firefox-esr") or shutil.which("firefox")
    with sync_playwright() as playwright:
        browser = playwright.firefox.launch(channel="moz-firefox", executable_path=path)
        yield browser
        browser.close()


def paste(page, cell, text):
    """A browser lets no script fill the clipboard unasked, so the event is made by hand."""
    script = """(cell, text) => {
        const event = new Event("paste", { bubbles: true, cancelable: true });
        cell.dispatchEvent(Object.assign(event, { clipboardData: { getData: () => text } }));
    }"""
    page.get_by_label(cell, exact=True).evaluate(script, text)
