"""Checks what a law or an observer has returned, and turns it into plain values."""

import math
from dataclasses import dataclass, field
from typing import Any

from controller_service.control import snapshot
from controller_service.control.component import AnyLaw, AnyObserver, Estimate
from controller_service.control.stepping.user_code import (
    PluginError,
    explain,
    mistake_in,
    users_line,
)
from controller_service.control.wording import printable


@dataclass(slots=True)
class Display:
    """What a slow law had to show after its last step, so that no scan has to ask it."""

    terms: dict[str, float] = field(default_factory=dict)
    reason: str | None = None
    warning: str | None = None
    forecast: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, law: AnyLaw) -> "Display":
        try:
            terms = {_text(name): float(value) for name, value in law.terms().items()}
        except (AttributeError, TypeError, ValueError) as error:
            raise _wrong_result(law.terms, error, "a dict of numbers") from None
        try:
            forecast = {_text(name): list(map(float, x)) for name, x in law.forecast().items()}
            if forecast and {len(x) for x in forecast.values()} != {len(forecast["time"])}:
                raise ValueError
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise _wrong_result(law.forecast, error, "lists as long as its `time`") from None
        reason, warning = (_text(text) if text else None for text in (law.reason(), law.warning()))
        return cls(
            terms={name: value for name, value in terms.items() if math.isfinite(value)},
            reason=reason,
            warning=warning,
            forecast=forecast if snapshot.is_finite(forecast) else {},
        )


def checked_demand(law: AnyLaw, demand: Any) -> float:
    try:
        is_finite = math.isfinite(demand)
    except TypeError:
        is_finite = False
    if not is_finite:
        raise mistake_in(law.step, f"its output is {demand!r:.80}, which is no finite number")
    return float(demand)


def checked_estimates(observer: AnyObserver, found: Any) -> dict[str, Estimate]:
    try:
        return {
            _text(name): Estimate(float(e.value), _text(e.unit), e.deviation and float(e.deviation))
            for name, e in found.items()
        }
    except (AttributeError, TypeError, ValueError) as error:
        raise _wrong_result(observer.step, error, "a dict of Estimate(value, unit)") from None


def _text(value: object) -> str:
    return printable(str(value))


def _wrong_result(method: Any, error: Exception, wanted: str) -> PluginError:
    if users_line(error):
        return PluginError(explain(error))
    return mistake_in(method, f"{method.__name__} must return {wanted}")
