import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.live import TOKEN, Bench
from tests.web.page.stage import DESKTOP, PHONE, chromium

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def engine():
    return chromium


@pytest.fixture(scope="module")
def browser(engine):
    # Not for the whole run: while it is open, this thread can start no other event loop.
    with engine() as made:
        yield made


@pytest.fixture(scope="module")
def module_bench(tmp_path_factory):
    with closing(Bench(tmp_path_factory.mktemp("page"))) as bench:
        yield bench


@pytest.fixture(params=[DESKTOP, PHONE], ids=["desk", "phone"])
def screen(request):
    return request.param


@pytest.fixture
def visit(browser):
    """Opens a page. Its test fails on a console error, or on a request to another host.

    Chromium logs each refused request as an error; `allow` matches those that a test provokes.
    """
    contexts, faults = [], []

    def open_page(service, path="", token=TOKEN, allow="(?!)", **options):
        contexts.append(browser.new_context(**DESKTOP | options))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)

        def logged(message):
            if message.type in ("error", "warning") and not re.search(allow, message.text):
                faults.append(f"{message.text} {message.location['url']}")

        def asked(request):
            if not request.url.removeprefix("blob:").startswith((f"{service.url}/", "data:")):
                faults.append(request.url)

        page.on("console", logged)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", asked)
        if token:
            page.goto(f"{service.url}/#token={token}")
        if path or not token:
            page.goto(f"{service.url}/{path}")
        return page

    yield open_page
    found = list(faults)
    for context in contexts:
        context.close()
    assert not found
