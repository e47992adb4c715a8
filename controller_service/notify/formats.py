"""One alarm, as each kind of receiver wants it. A message stays text in all of them."""

import json
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from email.message import EmailMessage
from email.utils import formatdate
from hashlib import sha256
from html import escape
from typing import NamedTuple

from controller_service.store.records import iso

Post = tuple[bytes, dict[str, str]]
"""A body and its headers."""


class Notice(NamedTuple):
    """That an alarm was raised, or has cleared."""

    reactor: str
    alarm: str
    active: bool
    severity: str | None
    message: str
    time: float
    priority: str | None = None
    advice: str | None = None

    @property
    def title(self) -> str:
        priority = f", {self.priority} priority" if self.priority else ""
        state = f"{self.severity}{priority}" if self.active else "cleared"
        return f"{self.reactor}: {self.alarm} ({state})"

    @property
    def text(self) -> str:
        """It names the time, as it may arrive late."""
        text = f"{self.message} ({iso(self.time)[:19].replace('T', ' ')} UTC)"
        return f"{text}\nWhat to do: {self.advice}" if self.advice else text


def _as_json(body: object) -> Post:
    return json.dumps(body).encode(), {"Content-Type": "application/json"}


def _plain(notice: Notice) -> Post:
    text = f"{notice.reactor}: {notice.message}"  # what chat services show
    return _as_json({**notice._asdict(), "time": iso(notice.time), "text": text})


def _teams(notice: Notice) -> Post:
    """An Adaptive Card. A TextRun, unlike a TextBlock, is not read as Markdown."""
    colour = ("attention" if notice.severity == "trip" else "warning") if notice.active else "good"
    runs = ({"text": notice.title, "weight": "bolder", "color": colour}, {"text": notice.text})
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", **r}]} for r in runs],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return _as_json({"type": "message", "attachments": [attachment]})


def _slack(notice: Notice) -> Post:
    text = escape(f"{notice.title}\n{notice.text}", quote=False)  # <...> would be a link or a call
    return _as_json({"text": text, "mrkdwn": False})


def _ntfy(notice: Notice) -> Post:
    priority, tag = "2", "white_check_mark"
    if notice.active:
        is_urgent = notice.severity == "trip" or notice.priority == "high"
        priority, tag = ("5", "rotating_light") if is_urgent else ("4", "warning")
        priority = "3" if notice.priority == "low" else priority
    title = notice.title
    if not title.isascii():
        title = f"=?UTF-8?B?{b64encode(title.encode()).decode()}?="  # RFC 2047
    headers = {"Content-Type": "text/plain; charset=utf-8", "Title": title}
    return notice.text.encode(errors="replace"), {**headers, "Priority": priority, "Tags": tag}


POSTS: Mapping[str, Callable[[Notice], Post]] = {
    "json": _plain,
    "teams": _teams,
    "slack": _slack,
    "ntfy": _ntfy,
}


def email(notice: Notice, sender: str, to: Sequence[str]) -> EmailMessage:
    """Its id follows from the notice, so that a mail program knows a second copy for one."""
    message, digest = EmailMessage(), sha256(json.dumps(notice).encode()).hexdigest()
    message["Subject"], message["From"], message["To"] = notice.title, sender, ", ".join(to)
    message["Date"] = formatdate(notice.time)
    message["Message-ID"] = f"<{digest[:32]}@{sender.partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(notice.text, cte="quoted-printable")
    return message
