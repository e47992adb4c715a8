"""A lab with no PLC, whose days are those of UTC."""

import time
from datetime import UTC, datetime, timedelta

from tests.configs import merged, reactor_table

R = "/api/v1/reactors/r"
NL_A_DAY = 1000 / 22.414 / 12
"""In mmol/L/d, for its 12 L."""


def lab_table(names=("r",), **changes):
    """Today's dose has been due for some minutes, or in the night for some seconds."""
    now = datetime.now(UTC)
    due = max(now - timedelta(minutes=3), now.replace(hour=0, minute=0))
    dosing = {"at": [f"{due:%H:%M}"]}
    reactor = reactor_table(
        "one_feed_by_hand", timezone="UTC", scan="0.05 s", pump={"dosing": dosing}
    )
    reactor = merged(reactor, changes)
    return {"service": {"listen": "127.0.0.1:0"}, "reactors": dict.fromkeys(names, reactor)}


def noon(days_ago):
    return (time.time() // 86400 - days_ago + 0.5) * 86400


def date(days_ago):
    return datetime.fromtimestamp(noon(days_ago), UTC).date()


def enter(api, kind, **body):
    response = api.post(f"{R}/logbook", json={"kind": kind, **body})
    assert response.status_code == 200, response.text
    return response.json()


def days(api, route=R):
    """Return the daily table by days ago."""
    rows = api.get(f"{route}/daily", params={"start": noon(400)}).raise_for_status().json()
    return {(date(0) - date(0).fromisoformat(row["date"])).days: row for row in rows}
