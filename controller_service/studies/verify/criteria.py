"""The pass criteria. They judge the plant's truth, never what its sensors showed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller_service.studies.measures import measure_of
from controller_service.studies.simulate import Array
from controller_service.studies.verify.plan import Plan
from plant_models import plant_class

BIOMASSES = {"x1": "acidogens", "x2": "methanogens", "x_ac": "methanogens", "biomass": "biomass"}
"""The states that can wash out, whichever of them a plant has."""
_NO_FEED = 0.01
"""Less than this fraction of the pump's maximum is no feed, whatever the feed was before."""


@dataclass(frozen=True)
class Trace:
    """One case's run, at even steps of time."""

    time: Array
    series: Mapping[str, Array]
    """The plant's outputs and biomasses, and the delivered `feed`: of several, their load."""
    parameters: Mapping[str, float]
    setpoint: float | None = None
    """As it stood at the end."""
    travel: float = 0.0
    """The sum of the output's changes."""

    def mean(self, values: Array, start: float, length: float) -> float:
        return float(values[(self.time >= start) & (self.time <= start + length)].mean())


class Finding(NamedTuple):
    """One criterion's result."""

    check: str
    limit_used: float
    """How near the limit the plant came: above 1 it has failed."""
    text: str

    @property
    def failed(self) -> bool:
        """A result that is no number fails too."""
        return not self.limit_used <= 1


def controlled_output(plan: Plan) -> str | None:
    """Return the plant's output that the law's set-point refers to."""
    law = plan.reactor.controller().view.law
    sensor = plan.base.sensors.get(law.signal or "")
    name = sensor.source if sensor else law.signal
    known = name in plant_class(plan.model.kind).outputs
    return name if known and law.setpoint is not None else None


def describe(plan: Plan) -> dict[str, str]:
    """Say what fails a plant, for each criterion that applies to this plan."""
    settings, plant = plan.settings, plant_class(plan.model.kind)
    sour = plan.sour_limits(plan.model.values)
    signs = [f"pH below {sour.ph:g}"] if "ph" in plant.outputs else []
    if sour.vfa:
        amount = _amount(plan, "vfa", sour.vfa)
        own = f"the level that inhibits its methanogens (about {amount})"
        signs.append(f"VFA above {amount if settings.sour_vfa else own}")
    signal, label = controlled_output(plan), plan.reactor.control.context.label
    standard = {
        "soured": signs and f"{' or '.join(signs)} for more than {sour.days:g} d in all",
        "washed_out": BIOMASSES.keys() & plant.start.keys()
        and f"a biomass ends below {_percent(settings.least_biomass)} of what it was",
        "starved": f"{plan.recovery:g} d after the upset, or at the end, the feed is below "
        f"{_percent(settings.least_feed)} of what it was",
        "off_target": signal
        and f"{label(signal)} ends more than {_percent(settings.tolerance)} from its set-point",
    }
    texts: dict[str, str] = {
        name: str(text) for name, text in standard.items() if text and name in settings.checks
    }
    if settings.limits:
        ranges = (
            f"{label(n)} leaves {_amount(plan, n, *ends)}" for n, ends in settings.limits.items()
        )
        texts["out_of_limits"] = ", or ".join(ranges)
    if settings.most_travel:
        texts["restless"] = f"the pump moves more than {settings.most_travel:g} ranges a day"
    return texts | {"error": "the law raises an error, or the plant cannot be integrated"}


def harm(plan: Plan, trace: Trace) -> list[Finding]:
    """Apply the criteria by which a plant is lost."""
    findings = [*_soured(plan, trace), *_washed_out(plan, trace)]
    return [finding for finding in findings if finding.check in plan.settings.checks]


def judge(plan: Plan, trace: Trace, upset_end: float) -> list[Finding]:
    """Apply each criterion, the gravest first."""
    settings, findings = plan.settings, harm(plan, trace)
    # To cut the feed of a ruined reactor is right, and of course it is off target.
    if not any(finding.failed for finding in findings):
        rest = [_starved(plan, trace, upset_end), *_off_target(plan, trace)]
        findings += [finding for finding in rest if finding.check in settings.checks]
    findings += _limits(plan, trace)
    if settings.most_travel:
        limits = plan.reactor.control.limits
        daily = trace.travel / (limits.high - limits.low) / settings.days
        text = f"the pump moved {daily:.3g} ranges a day"
        findings.append(Finding("restless", daily / settings.most_travel, text))
    return findings


def _amount(plan: Plan, name: str, *values: float) -> str:
    return measure_of(plan.reactor, name).write(*values)


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.3g} %" if fraction < 9.9 else f"{100 * fraction:.0f} %"


def _ratio(value: float, limit: float) -> float:
    return value / limit if limit > 0 else math.inf


def _soured(plan: Plan, trace: Trace) -> Iterator[Finding]:
    limits, series = plan.sour_limits(trace.parameters), trace.series
    if not limits.apply_to(series):
        return
    signs = [f"pH down to {series['ph'].min():.2f}"] if "ph" in series else []
    if limits.vfa:
        most, sour = (_amount(plan, "vfa", x) for x in (series["vfa"].max(), limits.vfa))
        signs.append(f"VFA up to {most} (sour above {sour})")
    days, peak = limits.days_sour(trace.time, series), float(limits.acidity(series).max())
    limit_used = peak if limits.has_soured(trace.time, series) else min(peak, 1.0)
    yield Finding("soured", limit_used, f"sour for {days:.1f} d, {', '.join(signs)}")


def _washed_out(plan: Plan, trace: Trace) -> Iterator[Finding]:
    for name, words in BIOMASSES.items():
        if (values := trace.series.get(name)) is not None:
            # The greatest, not the last: it may have been washing out all along.
            before = float(values[trace.time <= plan.onset].max())
            fraction = float(values[-1]) / before if before > 0 else 0.0
            text = f"{words} ended at {_percent(fraction)} of the earlier level"
            yield Finding("washed_out", _ratio(plan.settings.least_biomass, fraction), text)


def _starved(plan: Plan, trace: Trace, upset_end: float) -> Finding:
    settings, feed, window = plan.settings, trace.series["feed"], plan.window
    before = trace.mean(feed, plan.onset - window, window * (1 - 1e-6))
    after, day = min(
        (trace.mean(feed, start, window), start)
        for start in (upset_end + plan.recovery, settings.days - window)
    )
    least = max(settings.least_feed * before, _NO_FEED * plan.reactor.control.limits.high)
    now, was = (_amount(plan, "feed", x) for x in (after, before))
    text = f"a feed of {now} from day {day:.4g}, against {was} before the upset"
    # The fraction of the allowed drop that is used up, so that an unchanged feed counts as none.
    limit_used = (before - after) / (before - least) if before > least else _ratio(least, after)
    return Finding("starved", limit_used, text)


def _off_target(plan: Plan, trace: Trace) -> Iterator[Finding]:
    name, target, window = controlled_output(plan), trace.setpoint, plan.window
    if name and target:
        error = np.abs(trace.series[name] - target) / target
        mean = trace.mean(error, plan.settings.days - window, window)
        label, aim = plan.reactor.control.context.label(name), _amount(plan, name, target)
        text = f"{label} ended {_percent(mean)} from its set-point, {aim}"
        yield Finding("off_target", mean / plan.settings.tolerance, text)


def _limits(plan: Plan, trace: Trace) -> Iterator[Finding]:
    for name, (low, high) in plan.settings.limits.items():
        values = trace.series[name][trace.time >= plan.onset]
        least, most = float(values.min()), float(values.max())
        beyond = max(low - least, most - high) / (high - low or 1.0)
        went, allowed = _amount(plan, name, least, most), _amount(plan, name, low, high)
        label = plan.reactor.control.context.label(name)
        text = f"{label} went from {went}; allowed are {allowed}"
        yield Finding("out_of_limits", 1 + beyond, text)
