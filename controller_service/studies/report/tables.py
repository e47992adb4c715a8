"""The report's tables, in the plant's units."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise
from statistics import fmean, stdev
from typing import NamedTuple

from controller_service.common.tables import headings_of
from controller_service.config import Reactor
from controller_service.control.feeding.feedstock import MOLAR_VOLUME
from controller_service.control.wording import label_of, number
from controller_service.store.daily_feed import known_total
from controller_service.studies.measures import amount_of_day
from controller_service.studies.report import figures
from controller_service.studies.report.departures import Spell, departures_of, spells_of
from controller_service.studies.report.phases import Phase, phases_of
from controller_service.studies.report.record import Day, Record

Row = dict[str, object]
"""By heading. A heading ends with its unit in brackets."""
_NO_MEAN = ("reactor", "phase", "from", "to", "days", "days with a plan", "whole weeks", "steady")


class Spread(NamedTuple):
    """Over a group's reactors. The standard deviation is the sample's."""

    mean: float
    deviation: float | None
    n: int

    def __str__(self) -> str:
        deviation = "" if self.deviation is None else f" ± {number(float(f'{self.deviation:.2g}'))}"
        return f"{number(self.mean)}{deviation} ({self.n})"


def tables_of(records: Sequence[Record], named: Mapping[date, str]) -> dict[str, list[Row]]:
    """Return each table by its name."""
    tables: dict[str, list[Row]] = defaultdict(list)
    for record in records:
        name, spells = {"reactor": record.reactor.name}, spells_of(record)
        for phase in phases_of(record, named):
            days, place = record.between(*phase[1:]), name | {"phase": phase.name}
            tables["phases"].append(place | _feeding(record, phase, days))
            tables["values"].append(place | dict(_values(record.reactor, days)))
            tables["weeks"] += [place | row for row in _weeks(record, days)]
        tables["departures"] += [name | row for row in _departures(record, spells)]
        tables["alarms"] += [name | row for row in _alarms(record, spells)]
        tables["notes"] += [
            name | {"day": record.when(day), "text": text}
            for day, row in record.days.items()
            for text in row["notes"]
        ]
        tables["completeness"].append(name | _completeness(record))
    groups = {each.reactor.name: each.reactor.settings.group for each in records}
    for table in ("phases", "values"):
        tables[f"groups_{table}"] = list(_groups(tables[table], groups))
    return tables


def heading(text: str, unit: str) -> str:
    return f"{text} [{unit}]" if unit else text


def _amounts(reactor: Reactor, days: Sequence[Day]) -> Iterator[tuple[str, float | None]]:
    if reactor.units.output != "1/d":
        return
    for name, pump in {"": reactor, **reactor.lines}.items():
        own = [(day.get("feeds", {}) | day.get("additives", {})).get(name) for day in days]
        for key in ("fed",) if name in reactor.additives else ("planned", "fed"):
            found = [amount_of_day(pump, day, key) for day in (own if name else days) if day]
            for unit in dict.fromkeys(unit for _, unit, _ in found):
                amounts = (x and x / size for x, its, size in found if its == unit)
                yield heading(f"{name} {key}".strip(), unit), known_total(amounts)


def _yield_heading(days: Sequence[Day]) -> str:
    return f"methane yield [NL/kg {'VS' if figures.load_key(days) == 'loading_rate' else 'COD'}]"


def _feeding(record: Record, phase: Phase, days: Sequence[Day]) -> Row:
    whole, weeks = [day for day in days if day["is_whole"]], figures.whole_weeks(days)
    through = figures.volumes_through(days) if record.reactor.units.output == "1/d" else []
    key, with_plan = figures.load_key(days), _days_with_a_plan(days)
    unit = "gVS/L/d" if key == "loading_rate" else "kgCOD/m3/d"
    return {
        "from": record.when(phase.first),
        "to": record.when(phase.last),
        "days": phase.last - phase.first + 1,
        **({"days with a plan": with_plan} if 0 < with_plan < len(whole) else {}),
        **dict(_amounts(record.reactor, days)),
        f"loading rate [{unit}]": figures.mean(day[key] for day in whole),
        "retention time [d]": 1 / fmean(through) if any(through) else None,
        "retention times": known_total(through),
        _yield_heading(days): figures.methane_yield(weeks),
        "whole weeks": len(weeks),
        "steady": figures.steadiness(weeks),
        "VS destruction [%]": figures.vs_destruction(record.reactor, days),
    }


def _values(reactor: Reactor, days: Sequence[Day]) -> Iterator[tuple[str, float | None]]:
    for name in reactor.signals:
        unit, factor = reactor.control.context.measure(name)
        mean = figures.mean(day["signals"].get(name, {}).get("mean") for day in days)
        yield heading(reactor.control.context.label(name), unit), mean and mean / factor


def _weeks(record: Record, days: Sequence[Day]) -> Iterator[Row]:
    for week in figures.whole_weeks(days):
        yield {
            "from": record.when(week.last - 6),
            "to": record.when(week.last),
            "load [g/L]": week.load,
            "methane [NL/L]": week.methane * MOLAR_VOLUME / 1000,
            _yield_heading(days): week.methane_yield,
        }


def _departures(record: Record, spells: list[Spell]) -> Iterator[Row]:
    for first, last, reason in departures_of(record, spells):
        amounts = dict(_amounts(record.reactor, record.between(first, last)))
        yield {"from": record.when(first), "to": record.when(last), **amounts, "reason": reason}


def _alarms(record: Record, spells: list[Spell]) -> Iterator[Row]:
    by_name: dict[str, list[Spell]] = defaultdict(list)
    for spell in (each for each in spells if each.began.kind == "alarm"):
        by_name[spell.began.subject].append(spell)
    for name, own in by_name.items():
        yield {
            "alarm": label_of(name.replace(".", "_")),
            "times": len(own),
            "first raised": record.when(own[0].began.day),
            "last cleared": record.when(own[-1].ended.day) if own[-1].ended else "it stands",
            "last message": own[-1].began.message,
        }


def _days_with_a_plan(days: Sequence[Day]) -> int:
    """A weekend with no dose time, and the computer off, goes with the day before it."""
    count, has_plan = 0, False
    for day in days:
        has_plan = day["planned"] is not None or (has_plan and day["is_whole"] and not day["fed"])
        count += has_plan
    return count


def _completeness(record: Record) -> Row:
    days, count = list(record.days.values()), record.last - record.first + 1
    whole = [record.first - 1, *(day["day"] for day in days if day["is_whole"]), record.last + 1]
    row: Row = {
        "from": record.when(record.first),
        "to": record.when(record.last),
        "days": count,
        "service ran [%]": min(100 * sum(day["hours"] for day in days) / 24 / count, 100.0),
        "days with the whole feed": len(whole) - 2,
        "days with a plan": _days_with_a_plan(days),
        "longest gap [d]": max(later - earlier - 1 for earlier, later in pairwise(whole)),
    }
    for name in record.reactor.signals:
        label = record.reactor.control.context.label(name)
        row[f"days with {label}"] = sum(name in day["signals"] for day in days)
    return row


def _groups(rows: Sequence[Row], groups: Mapping[str, str | None]) -> Iterator[Row]:
    """A phase is matched by its name: the first of that name with the first, and so on."""
    members: dict[tuple[str, object, int], list[Row]] = defaultdict(list)
    seen = Counter[tuple[object, object]]()
    for row in rows:
        seen[own := (row["reactor"], row["phase"])] += 1
        if group := groups[str(row["reactor"])]:
            members[group, row["phase"], seen[own]].append(row)
    for (group, phase, _), together in members.items():
        found: Row = {"group": group, "phase": phase}
        for key in (key for key in headings_of(together) if key not in _NO_MEAN):
            values = [x for row in together if isinstance(x := row.get(key), int | float)]
            found[key] = Spread(fmean(values), stdev(values) if values[1:] else None, len(values))
        yield found
