import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from controller_service.runtime import webhook
from controller_service.store.records import EventRecord
from plant_emulator.scenario import Event
from tests.live import STEADY, config_table
from tests.waiting import until


@pytest.fixture
def receiver():
    """Hangs until it is released, then answers with its `failures`, then takes everything."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.tried.append(body)
            server.release.wait()
            status = server.failures.pop(0) if server.failures else 204
            server.taken += [body] if status == 204 else []
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.tried, server.taken, server.release = [], [], threading.Event()
        server.failures = [500]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.release.set()
        server.shutdown()


def test_alarms_reach_the_webhook_in_order_and_it_never_holds_up_the_loop(
    bench, receiver, monkeypatch
):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    url = f"http://127.0.0.1:{receiver.server_port}/hook"
    table = config_table("am2", STEADY, service={"webhook": url}, hold="1 d")
    plant = bench.plant(table)
    api = bench.service(table, plant.url).api
    api.wait(state="auto")
    bench.call(plant.twin.inject, Event(0, "sensor", 0.05, signal="bod", fault="bad"))
    until(lambda: receiver.tried)
    assert api.days(0.2)["state"] == "auto"
    assert not receiver.taken
    receiver.release.set()

    def told():
        return [(m["reactor"], m["active"]) for m in receiver.taken if m["alarm"] == "signal.bod"]

    until(lambda: len(told()) == 2)
    assert told() == [("pilot", True), ("pilot", False)]


def test_an_alarm_that_rattles_is_held_back_and_then_posted_as_it_stands(receiver, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    receiver.failures.clear()
    receiver.release.set()
    hook = webhook.Webhook(f"http://127.0.0.1:{receiver.server_port}/")
    for number in range(101):
        hook.send("pilot", EventRecord(0, 0, "alarm", str(number), "guard"))
    hook.send("pilot", EventRecord(0, 0, "alarm", "trip", "failsafe"))
    monkeypatch.setattr(webhook, "_WINDOW", 0.0)
    hook.release()
    until(lambda: len(receiver.taken) == 8)
    hook.close()
    assert [message["message"] for message in receiver.taken] == [*"012345", "trip", "100"]


@pytest.mark.parametrize(("status", "arrive"), [(503, ["end", "new", "trip"]), (400, ["end"])])
def test_what_stands_after_a_long_outage_is_posted_unless_it_was_refused(
    receiver, monkeypatch, status, arrive
):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(webhook, "_PAUSES", (0.0,))
    receiver.failures = [status] * 6
    hook = webhook.Webhook(f"http://127.0.0.1:{receiver.server_port}/")
    for message, alarm in (("old", "guard"), ("new", "guard"), ("trip", "link"), ("end", "disk")):
        hook.send("pilot", EventRecord(0, 0, "alarm", message, alarm))
    receiver.release.set()
    until(lambda: receiver.taken)
    hook.release()
    hook.send("pilot", EventRecord(0, 0, "alarm", "last", "pump"))
    until(lambda: receiver.taken[-1]["message"] == "last")
    hook.close()
    assert [message["message"] for message in receiver.taken] == [*arrive, "last"]
    assert hook.failures == 3
