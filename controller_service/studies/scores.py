"""How well a run went. Errors are taken from the plant's truth, not from the noisy readings."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from controller_service.config import Reactor
from controller_service.control.signals.readings import of_line
from controller_service.control.wording import Measure
from controller_service.studies.measures import load_of, measure_of
from controller_service.studies.simulate import Array, Run

SETTLING_BAND = 0.02


def _score(label: str) -> Any:
    return field(default=None, metadata={"label": label})


@dataclass
class Scores:
    """Times are in days from the start of scoring. None: does not apply, or never happened."""

    iae: float | None = _score("IAE")
    ise: float | None = _score("ISE")
    itae: float | None = _score("ITAE")
    itse: float | None = _score("ITSE")
    settling_time: float | None = _score("settling time (d)")
    """From the last change of set-point until the signal stays within 2 % of it."""
    pump_travel: float | None = _score("pump travel")
    """The sum of the output's changes."""
    methane: float | None = _score("methane")
    peak_vfa: float | None = _score("peak VFA")


PILOT_LABELS = {
    "of_plan": "fed, of the plan (%)",
    "loading_rate": "loading rate (gVS/L/d)",
    "cod_loading_rate": "loading rate (kgCOD/m3/d)",
    "retention_time": "retention time (d)",
    "methane_yield": "methane yield (NL/kg)",
}


LABELS = {each.name: each.metadata["label"] for each in fields(Scores)}


def report(run: Run) -> dict[str, Any]:
    """Return what was run, and its scores, as the commands print them."""
    return {
        "law": run.controller.view.law.kind,
        "plant": run.reactor.scenario.plant,
        "days": round(float(run.time[-1]), 6),
        "signal": run.signal,
        "setpoint": float(run.setpoint[-1]),
        **asdict(score(run)),
        **pilot_scores(run),
        **line_scores(run),
        "failures": run.failures,
        "final": {
            "state": run.states[-1],
            "output": float(run.output[-1]),
            **{name: float(values[-1]) for name, values in run.truth.items()},
        },
    }


def table(reactor: Reactor, report: Mapping[str, Any]) -> dict[str, object]:
    """Return a report's scores by their headings, in this reactor's units."""
    unit, factor = measure_of(reactor, report["signal"] or "")
    square = f"({unit})²" if unit else ""
    measures = {
        "iae": Measure(f"{unit} d".strip(), factor),
        "ise": Measure(f"{square} d".strip(), factor**2),
        "itae": Measure(f"{unit} d²".strip(), factor),
        "itse": Measure(f"{square} d²".strip(), factor**2),
        "pump_travel": measure_of(reactor, "feed"),
        "methane": measure_of(reactor, "methane").over_days(),
        "peak_vfa": measure_of(reactor, "vfa"),
    }
    found: dict[str, object] = {}
    for key, text in (LABELS | PILOT_LABELS).items():
        if (value := report.get(key)) is not None or (key in LABELS and report["signal"]):
            measure = measures.get(key, Measure(""))
            found[measure.heading(text)] = value and value / measure.factor
    for name, scores in (report.get("feeds", {}) | report.get("additives", {})).items():
        measure = measure_of(reactor, of_line(name, "feed"))
        found[measure.heading(f"{name}, mean")] = scores["mean"] / measure.factor
        if "of_plan" in scores:
            found[f"{name}, of its plan (%)"] = scores["of_plan"]
    return found


def pilot_scores(run: Run) -> dict[str, float]:
    """Return those that apply. Rates are means over the run, and the yield is its last week's."""
    feed, plan = float(run.feed.mean()), run.pilot.get("plan")
    reactor, means = run.reactor, {name: float(x.feed.mean()) for name, x in run.lines.items()}
    found = run.controller.view.loading(feed, means) if reactor.feedstock else {}
    if reactor.feeds and plan is not None:
        feed = load_of(reactor, means)
        plan = load_of(reactor, {name: line.plan for name, line in run.lines.items()})
    if plan is not None and plan.any():
        found["of_plan"] = 100 * feed / float(plan.mean())
    return {key: value for key, value in found.items() if value is not None}


def line_scores(run: Run) -> dict[str, dict[str, dict[str, float]]]:
    """Return the mean flow of each of the `feeds` and `additives`, where there are any."""
    found: dict[str, dict[str, dict[str, float]]] = {}
    for name, line in run.lines.items():
        scores, is_feed = {"mean": float(line.feed.mean())}, name in run.reactor.feeds
        if is_feed and line.plan.any():
            scores["of_plan"] = 100 * scores["mean"] / float(line.plan.mean())
        found.setdefault("feeds" if is_feed else "additives", {})[name] = scores
    return found


def controlled(run: Run) -> Array | None:
    """Return the true value of the controlled signal."""
    sensor = run.reactor.scenario.sensors.get(run.signal or "")
    return run.truth.get((sensor and sensor.source) or run.signal or "")


def score(run: Run) -> Scores:
    """Score a run from `[emulator.score] start` on."""
    first = int(np.searchsorted(run.time, run.reactor.emulator.score.start - 1e-9))
    time = run.time[first:]
    if len(time) < 2:
        return Scores()
    time = time - time[0]
    scores = Scores(pump_travel=float(np.abs(np.diff(run.output[first:])).sum()))
    if "methane" in run.truth:
        scores.methane = float(np.trapezoid(run.truth["methane"][first:], time))
    if "vfa" in run.truth:
        scores.peak_vfa = float(run.truth["vfa"][first:].max())
    signal, target = controlled(run), run.setpoint[first:]
    if signal is None or np.isnan(target).any():
        return scores
    signal = signal[first:]

    def integral(power: int, weight: Array) -> float:
        # Each period is judged against the set-point that stood during it, at both its ends.
        start = np.abs(signal[:-1] - target[:-1]) ** power * weight[:-1]
        end = np.abs(signal[1:] - target[:-1]) ** power * weight[1:]
        return float(((start + end) / 2 * np.diff(time)).sum())

    even = np.ones_like(time)
    scores.iae, scores.ise = integral(1, even), integral(2, even)
    scores.itae, scores.itse = integral(1, time), integral(2, time)
    changed = max(np.flatnonzero(np.diff(target)) + 1, default=0)
    outside = np.flatnonzero(np.abs(signal - target) > SETTLING_BAND * target)
    settled = max(changed, max(outside + 1, default=0))
    if settled < len(time):
        scores.settling_time = float(time[settled] - time[changed])
    return scores
