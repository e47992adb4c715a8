"""Lab results: records with a sampling time, and which of them the controller goes by."""

from collections.abc import Mapping
from typing import Any

from controller_service.control import snapshot
from controller_service.control.core.timebase import Timebase
from controller_service.control.record.facts import Fact, Record
from controller_service.control.record.past import totals_of
from controller_service.control.signals.doubt import Result, judge
from controller_service.control.signals.gas import intervals_of
from controller_service.control.signals.readings import Signals
from controller_service.control.signals.table import known

_KEPT = 12
"""Results for each signal, to fall back on when later ones are withdrawn."""
_SHORTEST_MEAN = 0.75
"""Days. A meter's flow is that of at least so long, as gas peaks after each dose."""


class Lab:
    """Keeps the latest results of each manual signal, and shows one of them as its value.

    That is the last one sampled. A doubtful result is used only if it is worse than the last
    trusted one, and then the feed may not rise until somebody has confirmed it.
    """

    def __init__(self, signals: Signals, record: Record, period: float) -> None:
        self._signals, self._record, self._period = signals, record, period
        self.results: dict[str, list[Result]] = {name: [] for name in signals.manual}
        """By signal, in the order of their sampling."""
        self.uses_doubtful = False

    def enter(self, signal: str, new: Result) -> None:
        """Take a result. It replaces one with the same id."""
        results = [r for r in self.results[signal] if r.id is None or r.id != new.id]
        self._replace(signal, self._with(results, new))

    def _with(self, results: list[Result], new: Result) -> list[Result]:
        """Of two results with about the same sampling time, the one entered later counts."""
        earlier = sum(new.days_after(r) >= -self._period for r in results)
        return [*results[:earlier], new, *results[earlier:]][-_KEPT:]

    def withdraw(self, signal: str, number: int) -> None:
        self._replace(signal, [r for r in self.results[signal] if r.id != number])

    def follow_record(self, now: float) -> None:
        """Hold the record's latest results. One that is there already keeps its age."""
        for signal, held in self.results.items():
            by_id, results = {result.id: result for result in held}, list[Result]()
            latest = self._record.results(signal)[-_KEPT:]
            for fact in sorted(latest, key=lambda fact: fact.id or 0):
                result = by_id.get(fact.id) if fact.id else None
                if result is None or (result.value, result.sampled_at) != (fact.value, fact.at):
                    result = self._result_of(fact, now)
                result.stated = False if fact.is_confirmed else None
                results = self._with(results, result)
            self._replace(signal, results)

    def _result_of(self, fact: Fact, now: float) -> Result:
        age = max(-self._record.day(fact), 0.0 if fact.at else now - fact.time)
        return Result(fact.value, age, fact.id, fact.at)

    def _replace(self, signal: str, results: list[Result]) -> None:
        before, self.results[signal] = self.in_use(signal), results
        judge(results, signal, self._signals.rules[signal])
        if self._signals.rules[signal].counter:
            self._show_flow(signal, is_new=self.in_use(signal) is not before)
        elif (result := self.in_use(signal)) is not before:
            value, age = (result.value, result.age) if result else (None, 0.0)
            self._signals.enter(signal, value, age)
        self._note_doubt()

    def _show_flow(self, signal: str, is_new: bool) -> None:
        """A meter's value is the flow up to its last reading, where the ones before it tell."""
        record, last = self._record, self.in_use(signal)
        totals = [total for total in totals_of(record, signal) if total.day >= record.seeded]
        intervals = intervals_of(totals, self._signals.rules[signal].rollover)
        days = amount = 0.0
        for start, end, flow in reversed(intervals):
            is_faulty = any(fault.shared_with(start, end) for fault in record.faults(signal))
            if flow is None or is_faulty or days >= _SHORTEST_MEAN:
                break
            days, amount = days + end - start, amount + flow * (end - start)
        mean, shown = (
            amount / days if days >= _SHORTEST_MEAN else None,
            self._signals.states[signal],
        )
        if last and intervals and intervals[-1].flow is None:
            last.doubtful = not (totals[-1].is_confirmed or totals[-1].is_reset)
        if is_new or mean is None or abs(mean - (shown.entered or 0.0)) > 1e-9 * mean:
            age = last.age if last else 0.0
            self._signals.enter(signal, mean, age, is_starting=bool(last) and mean is None)

    def _note_doubt(self) -> None:
        """A meter's doubtful total gives no flow, so nothing rests on it."""
        used = (self.in_use(name) for name in self.results if not self._signals.rules[name].counter)
        self.uses_doubtful = any(result and result.doubtful for result in used)

    def in_use(self, signal: str) -> Result | None:
        results = self.results[signal]
        if self._signals.rules[signal].counter:
            return results[-1] if results else None
        trusted = next((r for r in reversed(results) if not r.doubtful), None)
        sign = known(signal).worse if known(signal).is_load or signal == "ph" else 0
        for result in reversed(results):
            if trusted is None or result is trusted or sign * (result.value - trusted.value) > 0:
                return result
        return None

    def advance(self, passed: float, time: Timebase) -> None:
        """Age the results by a scan. Where two clocks disagree, the greater age stands."""
        for signal, results in self.results.items():
            for result in results:
                if result.sampled_at is None or time.calendar is None:
                    result.age += passed
                else:
                    # An outage may have begun long before the entry, and a PLC's clock be set.
                    if not (result.is_new or time.plant_clock_was_set):
                        result.age += passed
                    result.age = max(result.age, (time.calendar - result.sampled_at) / 86400)
                result.is_new = False
            if in_use := self.in_use(signal):
                self._signals.states[signal].age = in_use.age

    def save(self) -> dict[str, Any]:
        return {name: list(map(snapshot.dump, results)) for name, results in self.results.items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name, state in self._signals.states.items():
            if name not in self.results or not saved.get(name):
                state.entered = None  # the config may have given it a sensor since
                state.is_starting = False
        for name in self.results:
            self.results[name] = [snapshot.load(Result, result) for result in saved.get(name, ())]
        self._note_doubt()
