"""An alarm reaches each person, once."""

import sqlite3
from collections import Counter
from contextlib import closing
from email import message_from_bytes
from urllib.parse import quote

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from controller_service.config.notify import NotifySettings, check_url
from controller_service.notify import mail, outbox
from controller_service.notify.errors import DeliveryError
from controller_service.notify.formats import Notice
from controller_service.notify.receivers import Receiver
from tests.live import NOWHERE, config_table, free_port
from tests.waiting import until

PASSWORD = "Gärrest€/1"
NOTICE = Notice("pilot", "link", True, "trip", "No link", 0.0)
DAY, NIGHT, GONE = (f"{name}@plant.example" for name in ("day", "night", "gone"))


class Server:
    """`replies` holds, by address or by command, what it says other than "250"."""

    def __init__(self):
        self.replies, self.asked, self.mails, self.port = {}, Counter(), [], free_port()

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        self.asked[address] += 1
        envelope.rcpt_tos += [address] * (address not in self.replies)
        return self.replies.get(address, "250 OK")

    async def handle_DATA(self, _server, _session, envelope):
        name = message_from_bytes(envelope.content)["Message-ID"].strip()
        self.mails += [(address, name) for address in envelope.rcpt_tos]
        return self.replies.get("DATA", "250 OK")

    async def handle_QUIT(self, *_):
        return self.replies.get("QUIT", "221 Bye")

    def keys(self, *to, login=""):
        url = f"smtp://{login}127.0.0.1:{self.port}"
        return {"format": "email", "url": url, "sender": "digester@plant.example", "to": list(to)}

    def send(self, notice=NOTICE, login=""):
        return Receiver("mail", NotifySettings(**self.keys(DAY, login=login))).send(notice)


@pytest.fixture
def server(request):
    def check(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=tuple(login) == (b"duty", PASSWORD.encode()), handled=False)

    options = {"authenticator": check, "auth_require_tls": False, "ready_timeout": 600}
    options["auth_exclude_mechanism"] = getattr(request, "param", [])
    controller = Controller(handler := Server(), "127.0.0.1", handler.port, **options)
    controller.start()
    yield handler
    controller.stop()


@pytest.mark.parametrize("server", [["LOGIN"], ["PLAIN"]], indirect=True)
def test_a_password_may_hold_any_letter(server):
    for password in (quote(PASSWORD, safe=""), PASSWORD.replace("/", "%2F")):
        assert server.send(login=f"duty:{password}@") == "accepted"
    with pytest.raises(DeliveryError, match="SMTP 535"):
        server.send(login="duty:Gärrest@")


@pytest.mark.parametrize("password", ["/ab", "#ab", "12/ab", "12?ab", "p@ss/word"])
def test_a_password_that_would_be_taken_for_the_host_is_refused(password):
    with pytest.raises(ValueError, match="write / as %2F"):
        check_url(f"smtp://duty:{password}@mail.example:587", email=True)


def test_only_a_webhooks_path_may_hold_an_at_sign():
    assert check_url("https://chat.example:8443/hook/team@tenant")
    with pytest.raises(ValueError, match="write / as %2F"):
        check_url("https://duty:/ab@chat.example/hook")


def test_a_password_in_latin_1_is_answered_by_the_server(server, monkeypatch):
    monkeypatch.setenv("SMTP", f"smtp://duty:G\udce4rrest@127.0.0.1:{server.port}")
    settings = NotifySettings(format="email", url_env="SMTP", to=DAY, sender=NIGHT)
    with pytest.raises(DeliveryError, match="SMTP 535"):
        Receiver("mail", settings).send(NOTICE)


@pytest.mark.parametrize(
    ("what", "code", "is_final"),
    [
        (DAY, 450, False),
        (DAY, 552, False),
        (DAY, 550, True),
        ("DATA", 451, False),
        ("DATA", 554, True),
    ],
)
def test_only_a_permanent_refusal_is_final(server, what, code, is_final):
    server.replies[what] = f"{code} No"
    with pytest.raises(DeliveryError, match=f"SMTP {code}") as caught:
        server.send()
    assert caught.value.refused == is_final


def test_a_mail_that_was_accepted_counts_and_keeps_its_id(server):
    server.replies["QUIT"] = "421 Closing"
    for notice in (NOTICE, Notice(*NOTICE), NOTICE._replace(time=1.0)):
        assert server.send(notice) == "accepted"
    first, again, other = server.mails
    assert first == again != other


def test_it_waits_ten_minutes_for_the_server_to_take_a_mail(server, monkeypatch):
    """RFC 5321, 4.5.3.2: five minutes for a command, and ten after the final dot."""
    waits, getreply = [], mail.smtplib.SMTP.getreply

    def noted(client):
        timeout, reply = client.sock.gettimeout(), getreply(client)
        waits.append((reply[0], timeout))
        return reply

    monkeypatch.setattr(mail.smtplib.SMTP, "getreply", noted)
    server.send()
    assert min(timeout for _, timeout in waits[:-1]) >= 300
    assert waits[[code for code, _ in waits].index(354) + 1][1] >= 600


def test_one_who_is_refused_for_now_gets_it_later_and_the_others_only_once(
    bench, server, monkeypatch
):
    monkeypatch.setattr(outbox, "_PAUSES", (0.05,))
    server.replies = {NIGHT: "451 Greylisted", GONE: "550 No such user"}
    table = config_table(service={"notify": {"mail": server.keys(DAY, NIGHT, GONE)}})
    running = bench.service(table, NOWHERE)
    until(
        lambda: (
            server.asked[NIGHT] > 2 and sum(len(b.waiting) for b in running.service.outboxes) == 1
        )
    )
    running.close()
    del server.replies[NIGHT]
    running = bench.service(table, NOWHERE)
    until(lambda: len(server.mails) > 1)
    (day, name), night = server.mails[:2]
    assert (day, night, server.asked[GONE]) == (DAY, (NIGHT, name), 1)


def test_what_an_earlier_release_has_stored_for_all_addresses_reaches_each(bench, server):
    table = config_table(service={"notify": {"mail": server.keys(DAY, NIGHT)}})
    table["reactors"]["pilot"]["start_mode"] = "shadow"
    url = bench.plant(table).url
    bench.service(table, url).close()
    server.mails.clear()
    with closing(sqlite3.connect(bench.folder / "data/digester.db")) as store, store:
        store.execute("DELETE FROM outbox")
        store.execute("""INSERT INTO outbox VALUES ('mail', '[["pilot","a",true,"trip","x",0]]')""")
    bench.service(table, url)
    until(lambda: {address for address, _ in server.mails} == {DAY, NIGHT})
    assert len({name for _, name in server.mails[:2]}) == 1
