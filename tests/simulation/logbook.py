"""What people enter about the past, correct and withdraw, and the sheets that they import."""

import math
from datetime import datetime, timedelta
from itertools import count

from tests.simulation.clock import DAY, MINUTE
from tests.simulation.operators import Request
from tests.simulation.orders import Said
from tests.simulation.timetable import day_of

_FIELDS = {"dose": "amount", "result": "value", "batch": "vs", "addition": "amount"}
_TYPED = {
    "dose": ("3 L", "7.5 L", "11 L"),
    "result": ("510 mg/L", "530 mg/L", "590 mg/L"),
    "batch": ("58 g/kg", "70 g/kg", "88 g/kg"),
    "addition": ("20 g", "1 L", "3 kg"),
}
_MORE = {
    "result": {"signal": "vfa"},
    "addition": {"what": "alkali"},
    "signal_fault": {"signal": "vfa"},
    "note": {"text": "foam"},
}


class Scribe:
    """An entry is known by its time, which no other has. None is made by a wrong clock."""

    def __init__(self, site):
        self._site, self._numbers = site, count(1)

    def _time(self, kind, age):
        """A dose by hand that is entered so lies well before the one that is due."""
        site = self._site
        if kind == "dose" and site.setup.dosing == "hand":
            age += 2 * DAY + site.setup.longest_interval
        return math.floor((site.clock.now - age) / MINUTE) * MINUTE - next(self._numbers) % 59 - 1

    def _may_write(self, kind):
        """After a wrong clock, the order of batches would rest on that clock."""
        judge = self._site.judge
        return not (judge.clocks_were_wrong if kind == "batch" else judge.clocks_are_wrong)

    def _request(self, method, route, body, was_at, said):
        site = self._site

        def apply(orders):
            for each in (orders.entries.pop(was_at, said), said):
                site.judge.past_changed(
                    each.at, site.clock.now if each.kind == "batch" else each.at
                )
            orders.entries[said.at] = said
            orders.follow_batches()

        return Request(method, route, body, apply, is_sound=True)

    def enter(self, kind, age, choice, with_key):
        if not self._may_write(kind) or (at := self._time(kind, age)) in self._site.orders.entries:
            return None
        body = {"kind": kind, "at": at, "confirm": True, **_MORE.get(kind, {})}
        typed = _TYPED[kind][choice % 3] if kind in _TYPED else None
        body |= {_FIELDS[kind]: typed} if typed else {}
        body |= {"until": at + MINUTE} if kind == "signal_fault" else {}
        body |= {"key": f"key {at}"} if with_key else {}
        if kind == "note":
            body["note"] = body["text"] = f"foam at {at}"
        return self._request("POST", "logbook", body, at, Said(kind, at, typed))

    def change(self, which, how, age):
        """Give an entry another value or another time, or withdraw it."""
        entries = [each for each in self._site.orders.entries.values() if not each.is_withdrawn]
        if not entries or not self._may_write((was := entries[which % len(entries)]).kind):
            return None
        route = f"logbook/{self._rows()[was.at][0]['id']}"
        if how == "withdraw" or not was.typed:
            said = was._replace(is_withdrawn=True)
            return self._request("POST", f"{route}/withdraw", {}, was.at, said)
        if how == "value":
            values = _TYPED[was.kind]
            said = was._replace(typed=values[values.index(was.typed) - 1])
        elif (said := was._replace(at=self._time(was.kind, age))).at in self._site.orders.entries:
            return None
        body = {_FIELDS[was.kind]: said.typed, "at": said.at, "confirm": True}
        return self._request("PUT", route, body, was.at, said)

    def import_sheet(self, days, changed, downtime):
        """Import a sheet that may have grown or changed, with the service running or not."""
        from controller_service.importing import importer

        site = self._site
        if site.judge.clocks_are_wrong:
            return
        first = day_of(site.clock.start) - timedelta(40)
        cells = {first + timedelta(n): 10.0 + n + (n == changed) / 2 for n in range(days)}
        lines = [f"{day},{litres},{500 + 3 * (litres % 7)}" for day, litres in cells.items()]
        sheet = site.folder / "sheet.csv"

        def work(config):
            reactor = config.reactors["r"]
            where = config.service.data_dir, [reactor], [sheet], {"r": reactor.log}
            return importer.run_import(importer.Request(*where, who="importer"))["id"]

        site.free_disk()
        sheet.write_text("\n".join(["date,feed [L/d],vfa [mg/L]", *lines]))
        site.tell(f"a sheet is imported: {' '.join(lines)}")
        number, was = site.beside_service(work, downtime), site.orders.imported
        is_new = was | cells != was
        site.judge.check(bool(number) == is_new, "wrong import", f"it is number {number}")
        if number:
            site.orders.imports.append((number, was | cells))
            site.judge.past_changed(site.clock.start - 41 * DAY, site.clock.start - 30 * DAY)

    def withdraw_import(self, downtime):
        from controller_service.importing import importer

        site = self._site
        if site.orders.imports:
            site.free_disk()
            number, _ = site.orders.imports.pop()
            site.tell(f"import {number} is withdrawn")
            site.beside_service(
                lambda config: importer.withdraw_import(
                    config.service.data_dir, number, "importer"
                ),
                downtime,
            )

    def _rows(self):
        rows = {}
        for row in self._site.get("logbook?limit=10000"):
            if row["note"] and row["who"] != "importer":
                rows.setdefault(datetime.fromisoformat(row["at"]).timestamp(), []).append(row)
        return rows

    def check(self):
        """Each confirmed entry is there once, as it was last corrected."""
        rows, site = self._rows(), self._site
        for at, said in site.orders.entries.items():
            found = [
                Said(row["kind"], at, row.get(_FIELDS.get(row["kind"])), row["withdrawn"])
                for row in rows.get(at, ())
            ]
            site.judge.check(found == [said], "a wrong entry", f"{found}, not {said}")
        site.raise_fault()
