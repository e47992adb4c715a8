"""Lab results: records with a sampling time, and which of them the controller goes by."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller_service.control import snapshot
from controller_service.control.commands import EnterSample
from controller_service.control.core.timebase import Timebase
from controller_service.control.numerics import HOUR
from controller_service.control.signals.readings import Signals

_KEPT = 12
"""Results for each signal, to fall back on when later ones are withdrawn."""
_COMPARED = 3
_FAR = 2.5
"""A result is doubtful if it differs by this factor from each of the last `_COMPARED`."""
_FAR_PH = 0.7
_WORSE_IF_HIGHER = ("vfa", "fos_tac", "bod", "cod", "substrate", "sulphate")


@dataclass(slots=True)
class Result:
    value: float
    age: float
    """Days from its sampling to the last scan, or to its entry if that was later."""
    id: int | None = None
    sampled_at: float | None = None
    """Unix time, if it is known."""
    doubtful: bool = False
    is_new: bool = True
    """No scan has seen it yet."""

    def days_after(self, other: "Result") -> float:
        if self.sampled_at is None or other.sampled_at is None:
            return other.age - self.age
        return (self.sampled_at - other.sampled_at) / 86400


class Lab:
    """Keeps the latest results of each manual signal, and shows one of them as its value.

    That is the last one sampled. A doubtful result is used only if it is worse than the last
    trusted one, and then the feed may not rise until somebody has confirmed it.
    """

    def __init__(self, signals: Signals, period: float) -> None:
        self._signals, self._period = signals, period
        self.results: dict[str, list[Result]] = {name: [] for name in signals.manual}
        """By signal, in the order of their sampling."""
        self.uses_doubtful = False

    def is_doubtful(self, entry: EnterSample) -> bool:
        """Tell whether a result is far from the last ones. Two samples that agree are believed."""
        if entry.doubtful is not None:
            return entry.doubtful
        new = Result(entry.value, entry.age, sampled_at=entry.sampled_at)
        others = [r for r in self.results[entry.signal] if r.id is None or r.id != entry.id]
        trusted = [r for r in others if not r.doubtful][-_COMPARED:]
        agreeing = [r for r in others[-1:] if abs(new.days_after(r)) > HOUR]
        return bool(trusted) and all(
            self._is_far(entry.signal, entry.value, r.value) for r in (*trusted, *agreeing)
        )

    def _is_far(self, signal: str, one: float, other: float) -> bool:
        if signal == "ph":
            return abs(one - other) > _FAR_PH
        low, high = sorted((abs(one), abs(other)))
        return high > _FAR * (low + 5 * self._signals.rules[signal].rest)

    def enter(self, entry: EnterSample) -> None:
        """Take a result. It replaces one with the same id."""
        new = Result(entry.value, entry.age, entry.id, entry.sampled_at, self.is_doubtful(entry))
        results = [r for r in self.results[entry.signal] if r.id is None or r.id != entry.id]
        # Of two results with about the same sampling time, the one entered later counts.
        earlier = sum(new.days_after(r) >= -self._period for r in results)
        results.insert(earlier, new)
        self._replace(entry.signal, results[-_KEPT:])

    def withdraw(self, signal: str, number: int) -> None:
        self._replace(signal, [r for r in self.results[signal] if r.id != number])

    def _replace(self, signal: str, results: list[Result]) -> None:
        before, self.results[signal] = self.in_use(signal), results
        if (result := self.in_use(signal)) is not before:
            value, age = (result.value, result.age) if result else (None, 0.0)
            self._signals.enter(signal, value, age)
        self.uses_doubtful = any(r and r.doubtful for r in map(self.in_use, self.results))

    def in_use(self, signal: str) -> Result | None:
        results = self.results[signal]
        trusted = next((r for r in reversed(results) if not r.doubtful), None)
        sign = 1 if signal in _WORSE_IF_HIGHER else -1 if signal == "ph" else 0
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
        for name in self.results:
            self.results[name] = [snapshot.load(Result, result) for result in saved.get(name, ())]
        self.uses_doubtful = any(r and r.doubtful for r in map(self.in_use, self.results))
