"""A log as an experiment: the inputs that drove the plant, and what was measured."""

from dataclasses import dataclass, replace

import numpy as np

from controller_service.config.reactor import Reactor
from controller_service.control.readings import FEED
from controller_service.errors import InputError
from controller_service.logs.messages import counted
from controller_service.logs.records import is_plausible
from controller_service.logs.types import Floats, Log
from plant_models import plant_class

MAX_POINTS = 400
"""A signal with more values, or inputs with more changes, are averaged over this many spans."""
MIN_POINTS = 4


@dataclass(frozen=True)
class Series:
    """Values at rising times, in days."""

    time: Floats
    values: Floats

    def between(self, start: float, end: float) -> "Series":
        """Those after `start`, up to and with `end`."""
        inside = (self.time > start) & (self.time <= end)
        return Series(self.time[inside], self.values[inside])


@dataclass(frozen=True)
class Experiment:
    """Each input holds from one of `edges` to the next."""

    kind: str
    edges: Floats
    feed: Floats
    influent: dict[str, Floats]
    """By parameter, for those that the log gives."""
    measured: dict[str, Series]

    def until(self, end: float) -> "Experiment":
        """The same, knowing no measurement after `end`."""
        early = {name: s.between(-np.inf, end) for name, s in self.measured.items()}
        return replace(self, measured={n: s for n, s in early.items() if len(s.time)})

    def feed_range(self, days: float) -> tuple[float, float]:
        """The least and the greatest mean feed over so many days, which evens out pulses."""
        edges, days = self.edges, min(days, float(self.edges[-1]))
        total = np.concatenate([[0.0], np.cumsum(self.feed * np.diff(edges))])
        starts = np.concatenate([edges, edges - days]).clip(0, edges[-1] - days)
        means = (np.interp(starts + days, edges, total) - np.interp(starts, edges, total)) / days
        return float(means.min()), float(means.max())

    def quantiles(self, values: Floats, shares: list[float]) -> Floats:
        """The levels that an input stays below for these shares of the time."""
        return np.asarray(
            np.quantile(values, shares, weights=np.diff(self.edges), method="inverted_cdf")
        )


def prepare(reactor: Reactor, log: Log, kind: str, notes: list[str]) -> Experiment:
    """Pick what the plant `kind` can use, without blanks and values that are out of range."""
    series = {}
    for name, values in log.values.items():
        good = is_plausible(reactor, name, values)
        if good.any():
            series[name] = Series(log.time[good], values[good])
    if FEED not in series:
        raise InputError(
            "the log has no values of feed, and a fit needs to know what the plant was fed: "
            "set the pump's `column` key, or give --column feed=HEADER"
        )
    outputs = [name for name in plant_class(kind).outputs if not name.endswith("_in")]
    measured = {
        name: _thinned(series[name])
        for name in outputs
        if name in series and len(series[name].time) >= MIN_POINTS and series[name].values.any()
    }
    if not measured:
        raise InputError(
            f"a fit of {kind} needs at least {MIN_POINTS} values, not all zero, of one of "
            f"{', '.join(outputs)}; the log has {_contents(series)}"
        )
    inlets = plant_class(kind).inlet_signals
    inputs = {name: series[name] for name in (FEED, *inlets) if name in series}
    if unused := [name for name in log.values if name not in (*measured, *inputs)]:
        notes.append(f"not used, as {kind} has no place or too few values: {', '.join(unused)}")
    end = max(float(s.time[-1]) for s in measured.values())
    edges, held = _steps(inputs, end)
    if not held[FEED].any():
        raise InputError("the feed is zero throughout the log: there is nothing to fit")
    gap = np.diff(series[FEED].time, prepend=0, append=end).max()
    if gap > max(3, 5 * np.median(np.diff(log.time))):
        notes.append(f"the feed is not logged for up to {gap:.3g} d: its last value was held")
    influent = {inlets[name]: values for name, values in held.items() if name != FEED}
    return Experiment(kind, edges, held[FEED], influent, measured)


def _contents(series: dict[str, Series]) -> str:
    return ", ".join(f"{counted(len(s.time), 'value')} of {name}" for name, s in series.items())


def _thinned(series: Series) -> Series:
    """Medians over equal spans, so that a spike in a fast signal does not get into the fit."""
    if len(series.time) <= MAX_POINTS:
        return series
    spans = np.linspace(series.time[0], series.time[-1], MAX_POINTS, endpoint=False)
    starts = np.unique(np.searchsorted(series.time, spans))[1:]
    time, values = (
        np.array([np.median(part) for part in np.split(column, starts)])
        for column in (series.time, series.values)
    )
    return Series(time, values)


def _steps(inputs: dict[str, Series], end: float) -> tuple[Floats, dict[str, Floats]]:
    """The times at which any input changes, and each one's mean between them."""
    changes = [s.time[1:][np.diff(s.values) != 0] for s in inputs.values()]
    edges = np.unique(np.concatenate([[0.0, end], *changes]))
    edges = edges[edges <= end]
    if len(edges) > MAX_POINTS + 1:
        edges = np.linspace(0, end, MAX_POINTS + 1)
    means = {}
    for name, series in inputs.items():
        knots = np.concatenate([[0.0], series.time[1:], [max(end, series.time[-1]) + 1]])
        total = np.concatenate([[0.0], np.cumsum(series.values * np.diff(knots))])
        means[name] = np.maximum(np.diff(np.interp(edges, knots, total)) / np.diff(edges), 0)
    return edges, means
