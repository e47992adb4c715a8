"""What an entry comes to under a reactor's config: when it is typed, and when it is read back."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from controller_service.config import Reactor
from controller_service.config.dosing import VOLUMES
from controller_service.config.feedstock import per_kilogram
from controller_service.config.units import Units, converts, unit_in
from controller_service.control.feeding.amounts import Scale
from controller_service.control.parameters import is_bare
from controller_service.control.record.facts import Fact
from controller_service.control.record.past import load_in
from controller_service.control.signals.table import with_canonical_unit
from controller_service.control.spelling import suggest
from controller_service.store.batches import Batches
from controller_service.store.days import LAST_DATE
from controller_service.store.entries import Entry
from controller_service.store.feeds import Feeding
from controller_service.store.logbook import Logbook

FAR = 1.5
"""A batch that differs from the config's by more than this factor needs a confirmation."""
_MOST = {"vs": 1000, "cod": 3000}
"""In g/kg."""


class Interpreter:
    """For one reactor. What cannot be taken raises `ValueError`, with the cause."""

    def __init__(self, reactor: Reactor, batches: Batches, first_scale: Scale) -> None:
        """`first_scale` is what doses from before format 7 go by."""
        self.reactor, self.batches, self._first = reactor, batches, first_scale
        self._factors: dict[tuple[str, str], float | None] = {}

    @classmethod
    def of(cls, reactor: Reactor, logbook: Logbook, first_scale: Scale) -> "Interpreter":
        batches = Batches(reactor.control.feedstock, logbook.versions_of("batch"))
        return cls(reactor, batches, first_scale)

    def of_line(self, name: str) -> "Interpreter":
        """Return it for one feed or additive; itself for a name that the config does not have."""
        if (line := self.reactor.lines.get(name)) is None:
            return self
        parts = () if line.control.additive else line.control.feedstock
        return Interpreter(line, self.batches.of(parts), self._first)

    # From what was typed

    def typed(self, entry: Entry) -> Entry:
        """Check an entry, and work out what its typed values come to."""
        if entry.kind in ("result", "signal_fault") and entry.subject not in self.reactor.signals:
            raise ValueError(
                f"there is no such signal; {suggest(entry.subject, self.reactor.signals)}"
            )
        if entry.kind == "signal_fault" and entry.until is not None and entry.until <= entry.at:
            raise ValueError("until must lie after at")
        if (entry.until or 0.0) > LAST_DATE:
            raise ValueError("until lies too far ahead: leave it out while the fault lasts")
        if re.match(r"\s*[\d.]+,\d", entry.typed):
            raise ValueError(
                f"{entry.typed[:60]!r}: write decimals with a point, and no separators"
            )
        if entry.line:
            return self._typed_of_line(entry)
        if entry.kind == "addition":
            _check_addition(entry.typed)
            return entry._replace(value=0.0, volume=None, contents=None)
        work = {"result": self._typed_result, "dose": self._typed_dose, "batch": self._typed_batch}
        return work[entry.kind](entry) if entry.kind in work else entry

    def _typed_of_line(self, entry: Entry) -> Entry:
        reactor, name = self.reactor, entry.line
        what = "feed" if entry.kind == "dose" else "additive"
        known = reactor.feeds if entry.kind == "dose" else reactor.additives
        if name not in known:
            hint = suggest(name, known) if known else "its config names none"
            raise ValueError(f"this reactor has no {what} {name[:64]!r}; {hint}")
        if additive := known[name].control.additive:
            if entry.subject not in ("", additive.what):
                raise ValueError(f"{name} is {additive.what}, and not {entry.subject}")
            entry = entry._replace(subject=additive.what)
        own = self.of_line(name)
        return own.with_dose(entry, own.volumes_of(entry.typed, own.contents_of(entry)))

    def corrected(self, was: Entry, new: Entry) -> Entry:
        """Do the same for a correction. A value that has not been retyped stays what it was."""
        is_retyped = (new.subject, new.typed, new.vs, new.cod) != (
            was.subject,
            was.typed,
            was.vs,
            was.cod,
        )
        if new.line != was.line:  # it was another's dose, and of another batch
            new, is_retyped = new._replace(contents=None, dose=None, due_at=None), True
        if is_retyped or (new.kind in ("addition", "signal_fault") and not new.additive):
            return self.typed(new._replace(typed=self.as_typed(new)))
        if new.kind == "dose" and new.at != was.at:
            fed = self.feeding(was)
            then = self.of_line(new.line).contents_of(new)
            contents = fed.contents | {key: x for key, x in then.items() if key != "g"}
            return new._replace(value=fed.fed, volume=fed.volume, contents=contents)
        if new.kind == "result" and (value := self.value(new)) is not None:
            return self.with_result(new._replace(typed=self.as_typed(new)), value)
        return new

    def _typed_result(self, entry: Entry) -> Entry:
        reactor, name, text = self.reactor, entry.subject, entry.typed
        if not reactor.signals[name].counter:
            return self.with_result(entry, reactor.units.convert(text, name))
        tag = reactor.tags[name]
        try:
            total = f"{text} {tag.unit}" if is_bare(text) else text
            return self.with_result(entry, reactor.units.convert(f"{total}/d", name))
        except ValueError:
            raise ValueError(f'give the meter\'s total, such as "1234.5 {tag.unit}"') from None

    def with_result(self, entry: Entry, value: float) -> Entry:
        """Return it with a value in the canonical unit."""
        control = self.reactor.control
        control.check_result(entry.subject, value)
        if entry.is_reset and not control.signals[entry.subject].counter:
            raise ValueError('reset goes with a signal that has counter = "total"')
        unit, factor = control.context.plant_units[entry.subject]
        return entry._replace(value=value, unit=unit, factor=factor)

    def _typed_dose(self, entry: Entry) -> Entry:
        return self.with_dose(entry, self.volumes_of(entry.typed, self.contents_of(entry)))

    def volumes_of(self, amount: str, contents: Mapping[str, float]) -> float:
        """Read a dose, with the grams in a litre of its batch."""
        if is_bare(amount) and float(amount) == 0:
            return 0.0
        if (unit := unit_in(amount)) is None:
            raise ValueError('amount needs its unit, such as "62 g"')
        units = replace(self.reactor.units, feed_contents=contents)
        if unit == VOLUMES:
            return float(amount.removesuffix(unit))
        try:
            typed = units.amount(f"{amount}/d")
        except ValueError as error:
            if " needs " in str(error) or "decimals" in str(error):
                raise ValueError(f"amount: {error}".replace("/d", "", 1)) from None
            raise ValueError('amount must be a mass or a volume, such as "62 g"') from None
        return units.scale.feed(typed)

    def with_dose(self, entry: Entry, volumes: float) -> Entry:
        """Return it with an amount in reactor volumes. A pump's `max` allows it a month at most."""
        reactor = self.reactor
        if reactor.units.output != "1/d":
            raise ValueError("only a flow can be dosed")
        if not volumes >= 0:
            raise ValueError("amount must be zero or more")
        if volumes > max(30 * reactor.pump.max, 1.0):
            raise ValueError("a dose cannot be more than the reactor holds: is the unit right?")
        if self.is_huge(volumes) and not entry.is_confirmed:
            raise ValueError(
                f"{entry.typed} is over three times what the pump's max gives: check it, or add "
                '"confirm": true'
            )
        volume = reactor.units.volume
        return entry._replace(
            value=volumes * (volume or 1.0), volume=volume, contents=self.contents_of(entry)
        )

    def is_huge(self, dose: float) -> bool:
        dosing = self.reactor.control.dosing
        return dose > 3 * self.reactor.pump.max * max(dosing.timetable.longest if dosing else 1, 1)

    def contents_of(self, dose: Entry) -> dict[str, float]:
        """Return the grams in a litre of what a dose was made of."""
        if self.reactor.control.additive:
            return dict(self.reactor.units.feed_contents)
        contents = self.batches.contents_at(dose.at if dose.is_dated else math.inf)
        if dose.id and not dose.is_dated and (dose.contents is not None or not dose.line):
            contents = dict(self.feeding(dose).contents)  # a correction keeps its batch
        if dose.vs:
            grams = contents.setdefault("g", 1000.0)
            contents["gVS"] = per_kilogram(dose.vs, grams / 1000) * grams / 1000
        return contents

    def _typed_batch(self, entry: Entry) -> Entry:
        names = [part.name for part in self.reactor.control.feedstock]
        if not names:
            raise ValueError("this reactor's config has no feedstock")
        name = names[0] if not entry.subject and len(names) == 1 else entry.subject
        if name not in names:
            raise ValueError(f"part must name one of the feedstock's; {suggest(name, names)}")
        configured, contents = self.reactor.feedstock[names.index(name)], {}
        for key, text in (("vs", entry.vs), ("cod", entry.cod)):
            if text is None:
                continue
            try:
                value = contents[key] = per_kilogram(text, configured.density)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
            if not (usual := configured.content(key)):
                raise ValueError(f"the config gives no {key} for {name}")
            if not 1e-3 <= value <= _MOST[key]:
                raise ValueError(f"{key}: must be above 0, and at most {_MOST[key]} g/kg")
            if not (entry.is_confirmed or usual / FAR <= value <= usual * FAR):
                raise ValueError(
                    f"{key} of {value:g} g/kg is far from the config's {usual:g}, and would change "
                    'the feed as much: check it, or add "confirm": true'
                )
        if not contents:
            raise ValueError("give vs or cod")
        return entry._replace(subject=name, contents=contents)

    # From the store

    def value(self, result: Entry) -> float | None:
        """Return it as the config now counts it; None if its signal has gone, or is another."""
        name, unit = result.subject, result.unit
        if name not in self.reactor.signals:
            return None
        if unit is None:
            return result.value
        if (name, unit) not in self._factors:
            try:
                self._factors[name, unit] = self.reactor.units.factor(unit, name)
            except ValueError:
                self._factors[name, unit] = None
        factor = self._factors[name, unit]
        return factor and (
            result.value if factor == result.factor else result.value * factor / result.factor
        )

    def feeding(self, dose: Entry) -> Feeding:
        """Return a dose in litres, with the batch that the logbook now has for its time."""
        volume, litres, contents = dose.volume, dose.value, dose.contents
        if contents is None:
            volume, contents = self._first.volume, self._first.contents
            contents = self.batches.contents_at(dose.at) if self.batches.plant_times else contents
            litres *= volume or 1.0
        revised = dict(contents) if dose.vs else self.revise(dose.line, contents, dose.at, dose.at)
        fed = Feeding(0, dose.time, dose.plant_time, volume, revised, fed=litres, dose=1)
        return replace(fed, line=dose.line, is_additive=bool(dose.additive))

    def revise(
        self, line: str, contents: Mapping[str, float], start: float, end: float
    ) -> dict[str, float]:
        """Return what a feed held, if an entry has changed that since it was booked."""
        if line == self.reactor.line and not self.reactor.feeds:
            return self.batches.revise(contents, start, end)
        is_known = line in self.reactor.feeds
        return self.of_line(line).revise(line, contents, start, end) if is_known else dict(contents)

    def as_typed(self, entry: Entry) -> str:
        """Before format 8, a result was not kept as typed."""
        if entry.typed or entry.kind != "result":
            return entry.typed
        return f"{entry.value:.12g} {self.reactor.units.canonical(entry.subject)}".strip()

    def describe(self, entry: Entry) -> str:
        """Return what it says in words, without its note."""
        context, subject = self.reactor.control.context, entry.subject
        if entry.kind == "result":
            signal, value = self.reactor.signals.get(subject), self.value(entry)
            is_total = signal and signal.counter
            shown = (
                self.as_typed(entry)
                if is_total or value is None
                else context.describe(subject, value)
            )
            label = "Gas" if is_total and subject == "methane" else context.label(subject)
            return f"{label}{' meter' if is_total else ''} {shown}"
        if entry.kind == "batch":
            given = (f"{key.upper()} {x:.4g} g/kg" for key, x in (entry.contents or {}).items())
            return f"New batch of {subject.replace('_', ' ')}: {', '.join(given)}"
        return {
            "dose": f"Fed {entry.typed}" + f" of {subject}" * bool(subject),
            "addition": f"Added {subject.replace('_', ' ')}: {entry.typed}"
            + f" of {entry.additive}" * bool(entry.additive),
            "signal_fault": f"{context.label(subject)} is not to be believed",
            "reseeded": "Seeded anew",
            "note": "Note",
        }[entry.kind]

    def facts(self, entries: Iterable[Entry], held: Iterable[Fact]) -> tuple[Fact, ...]:
        """Return them, and the batches, for a controller that has `held` so far."""
        known = {fact.id: fact for fact in held if fact.kind == "result"}
        found: list[Fact] = []
        for entry in entries:
            if fact := self._fact(entry, known):
                found += self._of_additive(entry, fact) if entry.additive else [fact]
        return (*found, *self._batch_facts())

    def _of_additive(self, entry: Entry, fact: Fact) -> Iterator[Fact]:
        """By hand it is a dose too. What its pump gives, the controller counts itself.

        What has come back by an import, as after a restored backup, it may not have seen.
        """
        fed, is_known = self.feeding(entry), entry.additive in self.reactor.additives
        fact = fact._replace(value=fed.in_volumes(fed.fed, self.reactor.units.volume) * is_known)
        if fed.fed > 0:
            is_counted = entry.is_pumped and is_known and entry.import_id is None
            late, lasts = entry.at - entry.time, 0.0 if is_counted else None
            yield fact._replace(time=fact.time + late / 86400, at=fact.at and entry.at, lasts=lasts)
        if is_known and not entry.is_pumped:
            yield fact._replace(kind="dose", subject=entry.additive, dose=entry.dose)

    def _fact(self, entry: Entry, known: dict[int | None, Fact]) -> Fact | None:
        assert entry.kind != "note"
        at = None if entry.is_emulated else entry.time
        fact = Fact(entry.kind, entry.subject, entry.plant_time, 0.0, at, entry.id)
        if entry.kind == "result":
            value = self.value(entry)
            if entry.unit is None and not with_canonical_unit(entry.subject):
                # Its unit may have been edited.
                value = known[entry.id].value if entry.id in known else None
            flags = {"is_confirmed": entry.is_confirmed, "is_reset": entry.is_reset}
            return None if value is None else fact._replace(value=value, **flags)  # type: ignore[arg-type]
        if entry.kind == "dose":
            fed = self.feeding(entry)
            volumes = fed.in_volumes(fed.fed, self.reactor.units.volume)
            load = volumes * load_in(Scale(contents=fed.contents))
            return fact._replace(value=volumes, load=load, dose=entry.dose)
        return fact._replace(lasts=entry.until and (entry.until - entry.at) / 86400)

    def _batch_facts(self) -> Iterator[Fact]:
        times = self.batches.plant_times
        for at, plant_time in sorted({0.0: -1e6, **times}.items()) if times else ():
            load = load_in(Scale(contents=self.batches.contents_at(at)))
            yield Fact("batch", "", plant_time, load, at)


def _check_addition(text: str) -> None:
    unit = unit_in(text)
    base = next((each for each in ("g", "L", "mol") if unit and converts(unit, each)), None)
    if base is None:
        raise ValueError('amount must be a mass, a volume or moles, such as "20 g"')
    if Units().convert(text, base) <= 0:
        raise ValueError("amount must be above zero")


def written(reactor: Reactor, signal: str, value: float) -> str:
    """Return a canonical value as somebody would type it."""
    measure = reactor.control.context.measure(signal)
    if reactor.signals[signal].counter:
        measure = measure.over_days()._replace(unit=reactor.tags[signal].unit)
    return f"{value / measure.factor:.8g} {measure.unit}".strip()
