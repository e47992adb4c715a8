"""How much alkali a digester lacks, and whether it may have any.

Amounts are in mmol per litre of reactor, and times in days.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller_service.control.component import Context
from controller_service.control.condition.buffer import bicarbonate
from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding.additives import AlkaliRules
from controller_service.control.numerics import HOUR, MINUTE, follow
from controller_service.control.record.facts import Fact, Record
from controller_service.control.record.history import History
from controller_service.control.signals.lab import Lab
from controller_service.control.signals.readings import Signals
from controller_service.control.signals.table import SIGNALS

DELIVERY = 6 * HOUR
"""A pump that runs all the time gives a shortfall over this time."""
_MIXING = 2 * HOUR
"""What has gone in within this time before a sample may not show in it."""
_MARGIN, _PH_MARGIN = 1.1, 0.1
"""It aims a little above the limit: at this multiple of the alkalinity, or so much more pH."""
_OLDEST = 7.0
"""No older value counts, whatever the signal's `expires`."""
_STANDS_STILL = 12 * HOUR
_LEAST_UNANSWERED = 10.0
"""Less than this is lost in the scatter of a titration."""
_FLOW_MEAN = 14.0
_NOTHING = 1e-6


def rescaled(saved: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """Return a saved `Alkali` for a reactor whose volume has been divided by `factor`."""
    return {
        **saved,
        "pumped": [[start, end, amount * factor] for start, end, amount in saved["pumped"]],
        "sodium": saved["sodium"] * factor,
        "flow": saved["flow"] and saved["flow"] * factor,
        "spells": {
            name: [since, first, pumped * factor, fed * factor]
            for name, (since, first, pumped, fed) in saved["spells"].items()
        },
    }


class Lack(NamedTuple):
    """A signal that is below its limit. `level` and `aim` are the buffers that it stands for."""

    signal: str
    level: float
    aim: float
    age: float


@dataclass(slots=True)
class Alkali:
    _interval: float
    """The fewest days between its doses."""
    _rules: AlkaliRules
    _context: Context
    _time: Timebase
    _signals: Signals
    _lab: Lab
    _record: Record
    _history: History
    pumped: list[list[float]] = field(default_factory=list)
    """The last week's stretches of pumping: each one's start, end and amount."""
    sodium: float = 0.0
    """What the pump has added, and the flow has not yet washed out."""
    flow: float | None = None
    """The mean dilution rate of the last weeks."""
    spells: dict[str, list[float]] = field(default_factory=dict)
    """By signal, while it is low: since when, its first level, what has been pumped since, and
    the reactor volumes that have been fed since."""
    unanswered: str | None = None
    """The signal that has not risen as it should. Then no more goes in."""
    problem: str | None = None
    reason: str = "None is needed"
    is_needed: bool = False
    """A signal is low, can be believed, and answers."""

    def note_scan(self, pumped: float, flow: float, days: float) -> None:
        """Take what the pump has added in the last `days`, and the reactor's whole flow."""
        now, last = self._time.now, self.pumped[-1] if self.pumped else None
        self.flow = follow(self.flow, flow, days, _FLOW_MEAN)
        self.sodium = max(self.sodium * math.exp(-flow * days) + pumped, 0.0)
        for spell in self.spells.values():
            spell[2], spell[3] = spell[2] + pumped, spell[3] + flow * days
        if last and pumped < 0:  # a dose was cut short
            last[2] = max(last[2] + pumped, 0.0)
        elif last and pumped and now - last[0] < 15 * MINUTE:
            last[1:] = now, last[2] + pumped
        elif pumped > 0:
            self.pumped.append([now - days, now, pumped])
        if self.pumped and self.pumped[0][1] < now - _OLDEST - 1:
            del self.pumped[0]

    def release(self) -> None:
        """An operator has chosen a mode, and so vouches for the signal."""
        self.unanswered, self.spells = None, {}

    def owed(self, values: Mapping[str, float]) -> tuple[float, float]:
        """Return how much may go in now, and the whole shortfall."""
        self.problem, self.reason = None, "None is needed"
        lacks = self._lacks(values)
        if self.unanswered not in self.spells:
            self.unanswered = None
        if not lacks:
            self.is_needed = False
            return 0.0, 0.0
        owed, lack = max((each.aim - each.level - self._unseen(each), each) for each in lacks)
        label = self._context.label(lack.signal)
        self.reason = f"{label[0].upper()}{label[1:]} is low"
        self.unanswered = self.unanswered or next(
            (each.signal for each in lacks if self._is_unanswered(each)), None
        )
        self.is_needed = not (self.unanswered or self._is_ph_high(values))
        most = min(self._left_today(), self._sodium_left())
        if problem := self._why_not(values, lack, owed):
            self.problem = self.reason = problem
        elif owed <= _NOTHING or self._has_other_alkali(lack):
            self.reason = f"Alkali has gone in: it waits for a new value of {label}"
        else:
            return min(owed, most), lack.aim - lack.level
        return 0.0, 0.0

    def _why_not(self, values: Mapping[str, float], lack: Lack, owed: float) -> str | None:
        label, lacking = self._context.label(lack.signal), "Alkali is lacking, but"
        if self.unanswered:
            return (
                f"Alkali has gone in, but {self._context.label(self.unanswered)} does not rise, "
                "so no more is added: check the sensor and the pump, then choose auto again"
            )
        if self._is_ph_high(values):
            return f"{lacking} none is added from pH {self._rules.ph_high:g} on: check {label}"
        if owed <= _NOTHING:
            is_stuck = lack.signal not in self._signals.manual and lack.age > _STANDS_STILL
            return f"Alkali has gone in, but {label} has not changed since" if is_stuck else None
        if self._sodium_left() < 0.01 * self._rules.sodium_max:
            return f"{lacking} the sodium that it has added is at sodium_max"
        if self._left_today() < 0.01 * self._rules.daily_max:
            return f"{lacking} its daily_max has gone in within 24 hours"
        return None

    def _is_ph_high(self, values: Mapping[str, float]) -> bool:
        """A high pH also counts while it is in doubt, and after its probe has failed."""
        seen, state = [values.get("ph", 0.0)], self._signals.states.get("ph")
        if results := self._lab.results.get("ph"):
            seen += [results[-1].value] * (results[-1].age <= _OLDEST)
        elif state and state.quality not in ("good", "excluded") and state.age <= _OLDEST:
            seen.append(state.raw or 0.0)
        return max(seen) >= self._rules.ph_high

    def _lacks(self, values: Mapping[str, float]) -> list[Lack]:
        rules, lacks = self._rules, []
        for name, low in (("alkalinity", rules.alkalinity_low), ("ph", rules.ph_low)):
            if low is None or (value := self._value(name, values)) is None:
                continue
            if value >= low:
                self.spells.pop(name, None)
                continue
            level, aim = value, _MARGIN * low
            if name == "ph":
                level, aim = bicarbonate(value), bicarbonate(low + _PH_MARGIN)
            lacks.append(Lack(name, level, aim, self._signals.states[name].age))
            self.spells.setdefault(name, [self._time.now, level, 0.0, 0.0])
        return lacks

    def _value(self, name: str, values: Mapping[str, float]) -> float | None:
        """Return it only if it can be believed. A probe must also be low in its last hours."""
        state, results = self._signals.states[name], self._lab.results.get(name)
        value, factor = values.get(name), self._rules.alkalinity_factor if name != "ph" else 1.0
        least, most = SIGNALS[name].plausible
        if value is None:
            fault = "has no good value"
        elif state.age > _OLDEST:
            fault = "is over a week old"
        elif results and results[-1].doubtful:
            fault = "is in doubt"
        elif not least < value * factor <= most:
            fault = "is not plausible"
        elif name == "ph" and results is None and name in self._history.latest:
            return max(value, self._history.latest[name][0])
        else:
            return value * factor
        self.reason = f"No alkali is added: {self._context.label(name)} {fault}"
        if name in self.spells:
            self.problem = self.reason
        return None

    @property
    def _entered(self) -> list[Fact]:
        """What has gone in by hand. It counts from then, and not from when it was due."""
        return [fact for fact in self._record.of("addition", "alkali") if fact.lasts is None]

    def _entered_since(self, days: float) -> float:
        recent = (fact.value for fact in self._entered if self._record.day(fact) > -days)
        return self._rules.strength * sum(recent)

    def _pumped_since(self, days: float) -> float:
        first = self._time.now - days
        return sum(
            amount * ((end - first) / (end - start) if start < first else 1.0)
            for start, end, amount in self.pumped
            if end > first
        )

    def _unseen(self, lack: Lack) -> float:
        days = lack.age + _MIXING
        return self._pumped_since(days) + self._entered_since(days)

    def _left_today(self) -> float:
        early = min(self._interval, 1.0) / 4  # a round may come sooner than yesterday's did
        added = self._pumped_since(1 - MINUTE) + self._entered_since(1 - early)
        return self._rules.daily_max - added

    def _sodium_left(self) -> float:
        record, flow = self._record, self.flow or 0.0
        entered = sum(
            fact.value * math.exp(flow * min(record.day(fact), 0.0))
            for fact in self._entered
            if record.day(fact) > record.seeded
        )
        return self._rules.sodium_max - self.sodium - self._rules.strength * entered

    def _has_other_alkali(self, lack: Lack) -> bool:
        """Somebody has added some since the sample, and its strength is not known."""
        others = (fact for fact in self._entered if not fact.value)
        return any(self._record.day(fact) > -lack.age - _MIXING for fact in others)

    def _is_unanswered(self, lack: Lack) -> bool:
        """Twice the shortfall has gone in, beyond all that the feed can have washed out."""
        since, first, pumped, fed = self.spells[lack.signal]
        added = pumped + self._entered_since(self._time.now - since + _MIXING) - self._unseen(lack)
        missing = added - fed * lack.aim - max(lack.level - first, 0.0)
        return missing > max(2 * (lack.aim - first), _LEAST_UNANSWERED)
