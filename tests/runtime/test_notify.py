import asyncio
import json
from email import message_from_bytes
from email.header import decode_header, make_header
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from controller_service.config.notify import NotifySettings
from controller_service.config.service import Address
from controller_service.notify import outbox
from controller_service.notify.errors import DeliveryError
from controller_service.notify.formats import POSTS, Notice
from controller_service.notify.post import retry_after
from controller_service.notify.receivers import Receiver
from plant_emulator.scenario import Event
from tests.live import NOWHERE, STEADY, config_table, digester, free_port
from tests.waiting import until

pytestmark = pytest.mark.filterwarnings("ignore:Requiring AUTH")


def test_alarms_reach_the_webhook_in_order_and_it_never_holds_up_the_loop(bench, receiver):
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


def deliver(bench, receiver, notices):
    """Queue notices, as the service would after a restart, and start to deliver them."""
    settings = NotifySettings(url=f"http://127.0.0.1:{receiver.server_port}/")
    box = outbox.Outbox(Receiver("hook", settings), notices)
    task = bench.call(lambda: [asyncio.create_task(box.run())])[0]
    bench.stack.callback(bench.call, task.cancel)
    return box


def notice(alarm, message, active=True, severity="warning"):
    return Notice("pilot", alarm, active, severity if active else None, message, 0.0)


def test_an_alarm_that_rattles_is_held_back_and_then_posted_as_it_stands(
    bench, receiver, monkeypatch
):
    receiver.failures.clear()
    receiver.release.set()
    rattle = [notice("guard", str(number)) for number in range(7)]
    box = deliver(bench, receiver, [*rattle, notice("failsafe", "trip")])
    until(lambda: len(receiver.taken) == 7)
    for number in range(7, 101):
        bench.call(box.add, notice("guard", str(number), active=not number % 2))
    monkeypatch.setattr(outbox, "_WINDOW", 0.0)
    bench.call(lambda: box.saved(box.waiting))
    until(lambda: not box.waiting)
    assert [message["message"] for message in receiver.taken] == [*"012345", "trip", "100"]


@pytest.mark.parametrize(
    ("status", "arrive", "failures"), [(503, ["end", "new", "trip"], 2), (400, [], 3)]
)
def test_what_waits_through_a_long_outage_is_posted_unless_it_was_refused(
    bench, receiver, monkeypatch, status, arrive, failures
):
    monkeypatch.setattr(outbox, "_PAUSES", (0.0,))
    receiver.failures = [status] * 4
    receiver.release.set()
    waiting = [notice("guard", "new"), notice("link", "trip"), notice("disk", "end")]
    box = deliver(bench, receiver, waiting)
    until(lambda: not box.waiting)
    assert ([message["message"] for message in receiver.taken], box.failures) == (arrive, failures)


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("120", 120), ("Thu, 01 Jan 1970 00:03:00 GMT", 80), ("86400", 3600)]
    + [(nonsense, 0) for nonsense in ("", "soon", "-5", "nan", "Thu, 01 Jan 1970 00:00:00 GMT")],
)
def test_retry_after_is_a_number_or_a_date(header, seconds):
    assert retry_after(header, now=100.0) == seconds


def test_nothing_is_posted_for_as_long_as_the_receiver_asks(bench, receiver, monkeypatch):
    pauses, sleep = [], asyncio.sleep
    fake = SimpleNamespace(**{**vars(asyncio), "sleep": lambda s: pauses.append(s) or sleep(0)})
    monkeypatch.setattr(outbox, "asyncio", fake)
    monkeypatch.setattr(outbox, "time", SimpleNamespace(monotonic=lambda: 1000 + sum(pauses)))
    monkeypatch.setattr(outbox, "_PAUSES", (1.0,))
    receiver.failures, receiver.answer_headers = [429, 503], {"Retry-After": "20"}
    receiver.release.set()
    box = deliver(bench, receiver, [notice("guard", "first"), notice("link", "second")])
    until(lambda: not box.waiting)
    assert (pauses, len(receiver.taken)) == ([0, 20, 20, 0], 2)


def test_an_alarm_that_came_and_went_unsent_is_still_told():
    box = outbox.Outbox(None)
    for each in (notice("a", "1", severity="trip"), notice("a", "2", False), notice("a", "3")):
        box.add(each)
    box.add(notice("a", "4", False))
    assert [each.message for each in box.waiting] == ["1", "3", "4"]


@pytest.mark.slow
def test_unsent_alarms_and_the_duty_to_clear_survive_kill_9(bench, receiver):
    receiver.failures = [503] * 1000
    receiver.release.set()
    table = config_table(
        "am2", STEADY, service={"webhook": f"http://127.0.0.1:{receiver.server_port}"}
    )
    config = bench.write(table)
    service = bench.run(config, "--endpoint", NOWHERE)
    until(lambda: receiver.tried)
    service.kill()
    service.wait()

    def told():
        return [m["active"] for m in receiver.taken if m["alarm"] == "link"]

    receiver.failures.clear()
    service = bench.run(config, "--endpoint", NOWHERE)
    until(told)
    service.kill()
    service.wait()
    bench.run(config, "--endpoint", bench.plant(table).url)
    until(lambda: told()[-1] is False)


def test_the_alarms_of_a_renamed_reactor_move_to_its_new_name(bench, receiver):
    receiver.failures.clear()
    receiver.release.set()
    table = config_table(service={"webhook": f"http://127.0.0.1:{receiver.server_port}"})
    service = bench.service(table, NOWHERE)
    until(lambda: receiver.taken)
    service.close()
    bench.service({**table, "reactors": {"north": table["reactors"]["pilot"]}}, NOWHERE)
    until(lambda: len(receiver.taken) >= 3)
    told = [(m["reactor"], m["active"]) for m in receiver.taken]
    assert told == [("pilot", True), ("pilot", False), ("north", True)]


def test_each_format_keeps_a_message_as_text():
    message = "<!channel> [a](b) *c*"
    tricky = Notice("süd", "link", True, "trip", message, 0.0)
    text = f"{message} (1970-01-01 00:00:00 UTC)"
    slack = json.loads(POSTS["slack"](tricky)[0])
    assert ("&lt;!channel&gt;" in slack["text"], slack["mrkdwn"]) == (True, False)
    (attachment,) = json.loads(POSTS["teams"](tricky)[0])["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["body"][1]["inlines"] == [{"type": "TextRun", "text": text}]
    body, headers = POSTS["ntfy"](tricky)
    assert (body.decode(), headers["Priority"]) == (text, "5")
    assert str(make_header(decode_header(headers["Title"]))) == "süd: link (trip)"


@pytest.fixture
def mailbox():
    """A mail server that wants anna's password."""

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):
            server.mails.append((envelope.rcpt_tos, message_from_bytes(envelope.content)))
            return "250 OK"

    def check(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=tuple(login) == (b"anna", b"p@ss"), handled=False)

    options = {"authenticator": check, "auth_required": True, "auth_require_tls": False}
    server = Controller(Handler(), "127.0.0.1", free_port(), ready_timeout=600, **options)
    server.mails = []
    server.start()
    yield server
    server.stop()


def test_the_test_alarm_goes_to_every_receiver_and_says_what_happened(bench, receiver, mailbox):
    receiver.failures.clear()
    receiver.release.set()
    mail = {"format": "email", "to": "duty@plant.example", "sender": "digester@plant.example"}
    notify = {
        "mail": {**mail, "url": f"smtp://anna:p%40ss@127.0.0.1:{mailbox.port}"},
        "typo": {**mail, "url": f"smtp://anna:secret@127.0.0.1:{mailbox.port}"},
        "down": {"format": "ntfy", "url": NOWHERE.replace("opc.tcp", "http")},
        "unset": {"format": "teams", "url_env": "NO_SUCH_VARIABLE"},
    }
    hook = f"http://anna:p%40ss@127.0.0.1:{receiver.server_port}/"
    config = bench.write(config_table(service={"webhook": hook, "notify": notify}))
    done = digester("test-alarm", config)
    assert done.returncode == 1
    assert done.stdout.splitlines() == [
        "webhook (json): sent: HTTP 204",
        "mail (email): sent: accepted",
        "typo (email): NOT sent: SMTP 535 (are the user and the password right?)",
        "down (ntfy): NOT sent: connection refused",
        "unset (teams): NOT sent: the receiver unset: the environment variable NO_SUCH_VARIABLE "
        "is empty or not set",
    ]
    assert "Mailing to mail. A server may take minutes" in done.stderr
    assert receiver.authorization == "Basic YW5uYTpwQHNz"
    ((to, message),) = mailbox.mails
    assert (to, message["Subject"]) == (["duty@plant.example"], "pilot: test (trip)")
    assert digester("test-alarm", config, "--to", "mail").returncode == 0


def test_a_mail_server_without_encryption_gets_no_password_over_a_network(mailbox, monkeypatch):
    monkeypatch.setattr(Address, "is_loopback", False)
    url = f"smtp://anna:p%40ss@127.0.0.1:{mailbox.port}"
    settings = NotifySettings(
        format="email", url=url, to="a@plant.example", sender="b@plant.example"
    )
    with pytest.raises(DeliveryError, match="no STARTTLS"):
        Receiver("mail", settings).send(notice("link", "lost"))
