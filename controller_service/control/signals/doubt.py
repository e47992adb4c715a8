"""Which of a signal's results are too far from the ones before them to be believed."""

from collections.abc import Sequence
from dataclasses import dataclass

from controller_service.control.numerics import HOUR
from controller_service.control.signals.gas import Total
from controller_service.control.signals.readings import SignalRules

_COMPARED = 3
_FAR = 2.5
"""A result is doubtful if it differs by this factor from each of the last `_COMPARED`."""
_FAR_PH = 0.7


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
    stated: bool | None = None
    """Whether it is doubtful, if somebody has said so. Otherwise the ones before it tell."""

    def days_after(self, other: "Result") -> float:
        if self.sampled_at is None or other.sampled_at is None:
            return other.age - self.age
        return (self.sampled_at - other.sampled_at) / 86400


def judge(results: Sequence[Result], signal: str, rules: SignalRules) -> None:
    """Mark those that are far from the ones before. Two samples that agree are believed."""

    def is_far(one: Result, other: Result) -> bool:
        if signal == "ph":
            return abs(one.value - other.value) > _FAR_PH
        low, high = sorted((abs(one.value), abs(other.value)))
        return high > _FAR * (low + 5 * rules.rest)

    trusted: list[Result] = []
    for place, result in enumerate(results):
        last = [r for r in results[place - 1 : place] if abs(result.days_after(r)) > HOUR]
        others = (*trusted[-_COMPARED:], *last)
        is_odd = bool(trusted) and not rules.counter and all(is_far(result, r) for r in others)
        result.doubtful = is_odd if result.stated is None else result.stated
        trusted += [] if result.doubtful else [result]


def believed(values: Sequence[Total], signal: str, rules: SignalRules) -> list[Total]:
    """Return those that are not in doubt. They are given oldest first."""
    results = [Result(v.total, -v.day, stated=False if v.is_confirmed else None) for v in values]
    judge(results, signal, rules)
    return [value for value, result in zip(values, results, strict=True) if not result.doubtful]
