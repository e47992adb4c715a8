"""Before format 9, a gas's ppm were taken for mg/L, and stored in g/L. This makes them ppm."""

import json
import sqlite3
from typing import Any

from controller_service.control.signals.table import is_gas, with_canonical_unit
from controller_service.store.records import to_json

_PPM = 1000.0
"""In one g/L."""


def recount_ppm(database: sqlite3.Connection) -> None:
    """The journal stays: an exact replay needs the release that wrote it anyway."""
    for reactor, text in database.execute("SELECT name, saved FROM reactors").fetchall():
        saved = json.loads(text)
        for name, tag in (saved.get("meaning") or {}).get("tags", {}).items():
            if tag["unit"] == "ppm" and is_gas(name) and not with_canonical_unit(name):
                tag["canonical"], tag["factor"] = "ppm", 1.0
                _recount_state(saved["controller"] or {}, name)
                _recount_rows(database, reactor, name)
                sql = "UPDATE reactors SET saved = ? WHERE name = ?"
                database.execute(sql, (to_json(saved), reactor))


def _recount_state(state: dict[str, Any], name: str) -> None:
    signal, results = state.get("signals", {}).get(name, {}), state.get("lab", {}).get(name, [])
    for values in (signal, *results):
        values |= {k: values[k] * _PPM for k in ("value", "raw", "entered") if values.get(k)}
    for fact in state.get("record", []):
        if fact[:2] == ["result", name]:
            fact[3] *= _PPM


def _recount_rows(database: sqlite3.Connection, reactor: str, name: str) -> None:
    """A logbook's entry has its unit, and needs nothing; but one from before format 8 has none."""
    given = {"reactor": reactor, "name": name, "path": f'$."{name}"', "ppm": _PPM}
    for statement in (
        """UPDATE history SET data = json_set(data, :path, :ppm * json_extract(data, :path))
        WHERE reactor = :reactor AND json_extract(data, :path) IS NOT NULL""",
        """UPDATE logbook SET data = json_set(data, '$.unit', 'ppm', '$.factor', 1 / :ppm)
        WHERE reactor = :reactor AND kind = 'result' AND subject = :name
        AND json_extract(data, '$.unit') IS NULL""",
        "DELETE FROM summaries WHERE reactor = :reactor AND length(parts) > 0",
    ):
        database.execute(statement, given)
    sql = "SELECT end, whole FROM summaries WHERE reactor = ?"
    for end, text in database.execute(sql, (reactor,)).fetchall():
        whole = json.loads(text)
        for part in ("sums", "lows", "highs"):
            if name in whole[part]:
                whole[part][name][0] *= _PPM
        sql = "UPDATE summaries SET whole = ? WHERE reactor = ? AND end = ?"
        database.execute(sql, (to_json(whole), reactor, end))
