"""A log as an experiment: the inputs that drove the plant, and what was measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller_service.config.feedstock import potential_of
from controller_service.config.plants import is_modelled
from controller_service.config.reactor import Reactor
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.signals.readings import FEED, of_line
from controller_service.control.signals.table import VS_IN
from controller_service.errors import InputError
from controller_service.logs.messages import counted
from controller_service.logs.records import is_plausible
from controller_service.logs.types import Floats, Log, hold_forward, usual_step
from controller_service.studies.backtest.sourings import Souring
from controller_service.studies.measures import load_of
from plant_models import plant_class

MAX_POINTS = 1100
"""A signal with more values is averaged over this many spans."""
_STEPS = 700
"""About so many make a run, unless its inputs change more often, up to about `MAX_POINTS` times."""
_FINE_ENOUGH, _FINE_ENOUGH_IF_SLOW = 0.125, 0.25
"""Days. No step need be shorter, unless the log's own are."""
MIN_POINTS = 4


@dataclass(frozen=True)
class Series:
    """Values at rising times, in days."""

    time: Floats
    values: Floats
    span: float = 0.0
    """If it is not zero, each value is a mean over so many days about its time."""

    def between(self, start: float, end: float) -> "Series":
        """Those after `start`, up to and with `end`."""
        inside = (self.time > start) & (self.time <= end)
        return Series(self.time[inside], self.values[inside], self.span)


@dataclass(frozen=True)
class Experiment:
    """Each input holds from one of `edges` to the next."""

    kind: str
    edges: Floats
    feed: Floats
    influent: dict[str, Floats]
    """By parameter, for those that the log gives."""
    measured: dict[str, Series]
    """What is fitted."""
    logged: dict[str, Series]
    """The same before it was averaged."""
    inputs: dict[str, Series]
    """By signal, as they were logged. Each value holds until the next."""
    sourings: Sequence[Souring] = ()

    def until(self, end: float) -> "Experiment":
        """The same, knowing no measurement after `end`."""
        early = {name: s.between(-np.inf, end) for name, s in self.measured.items()}
        return replace(self, measured={n: s for n, s in early.items() if len(s.time)})

    def mean_feed(self, days: float = np.inf) -> float:
        """That of the first so many days."""
        return float(mean_between(self.edges, self.feed, np.zeros(1), np.array([days]))[0])

    def inlets(self, name: str, days: float) -> Floats:
        """A logged influent's mean over each stretch of so many days with feed, weighted by it."""
        starts = np.arange(0, self.edges[-1], min(days, self.edges[-1]))
        load, fed = (
            mean_between(self.edges, x, starts, starts + days)
            for x in (self.influent[name] * self.feed, self.feed)
        )
        return np.asarray(load[fed > 1e-9] / fed[fed > 1e-9])

    def borne_feed(self) -> float:
        """The greatest mean feed of a week that no souring touches, or follows within a week."""
        edges, days = self.edges, min(WEEK, float(self.edges[-1]))
        starts = np.concatenate([edges, edges - days]).clip(0, edges[-1] - days)
        for souring in self.sourings:
            starts = starts[(starts + days + WEEK <= souring.start) | (starts >= souring.end)]
        return float(mean_between(edges, self.feed, starts, starts + days).max(initial=0.0))

    def feed_before(self, day: float) -> float:
        """The mean feed of the week until then."""
        return float(
            mean_between(self.edges, self.feed, np.array([day - WEEK]), np.array([day]))[0]
        )

    def feed_range(self, days: float) -> tuple[float, float]:
        """The least and the greatest mean feed over so many days, which evens out pulses."""
        edges, days = self.edges, min(days, float(self.edges[-1]))
        starts = np.concatenate([edges, edges - days]).clip(0, edges[-1] - days)
        means = mean_between(edges, self.feed, starts, starts + days)
        return float(means.min()), float(means.max())


def prepare(reactor: Reactor, log: Log, kind: str, notes: list[str]) -> Experiment:
    """Pick what the plant `kind` can use, without blanks and values that are out of range."""
    series, log = {}, _with_one_feed(reactor, log, kind, notes)
    for name, values in log.values.items():
        good = is_plausible(reactor, name, values)
        if good.any():
            span = float(name in log.daily)
            series[name] = Series(log.time[good] + span / 2, values[good], span)
    if FEED not in series:
        raise InputError(
            "the log has no values of feed, and a fit needs to know what the plant was fed: "
            f"set {'each' if reactor.feeds else 'the'} pump's `column` key, or give "
            "--column feed=HEADER"
        )
    outputs = [name for name in plant_class(kind).outputs if not name.endswith("_in")]
    units = reactor.control.context.signals
    outputs = [
        name for name in outputs if name not in units or is_modelled(kind, name, units[name])
    ]
    measured = {
        name: series[name]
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
    end = max(float(s.time[-1]) + s.span / 2 for s in measured.values())
    spacing = usual_step(log.time, (log.values[name] for name in measured))
    fine = _FINE_ENOUGH_IF_SLOW if kind == "solids" else _FINE_ENOUGH
    edges, held = _steps(inputs, end, max(end / _STEPS, min(spacing, fine)))
    if not held[FEED].any():
        raise InputError("the feed is zero throughout the log: there is nothing to fit")
    gap = np.diff(series[FEED].time, prepend=0, append=end).max()
    if gap > max(3 if series[FEED].values.min() else 14, 5 * spacing):  # doses leave short ones
        notes.append(f"the feed is not logged for up to {gap:.3g} d: its last value was held")
    influent = {inlets[name]: values for name, values in held.items() if name != FEED}
    fitted = {name: thinned(each) for name, each in measured.items()}
    return Experiment(kind, edges, held[FEED], influent, fitted, measured, inputs)


def logged_load(reactor: Reactor, log: Log) -> Floats | None:
    """Return the flow of the planned mix that has the load of the log's feeds, by their config."""
    flows = {name: log.values.get(of_line(name, FEED)) for name in reactor.feeds}
    return load_of(reactor, flows) if flows and all(x is not None for x in flows.values()) else None


def _with_one_feed(reactor: Reactor, log: Log, kind: str, notes: list[str]) -> Log:
    """A plant that cannot be told the VS of each day's mix is told its load, as a flow."""
    own = {of_line(name, FEED): name for name in reactor.lines}
    values = {name: column for name, column in log.values.items() if name not in own}
    if added := [own[n] for n in own if own[n] in reactor.additives and n in log.values]:
        notes.append(f"a fit has no place for additives, and leaves out {', '.join(added)}")
    load = logged_load(reactor, log)
    if load is not None and VS_IN in values and VS_IN in plant_class(kind).inlet_signals:
        values[VS_IN] = values[VS_IN] * _richness(reactor, log)
    elif load is not None:
        notes.append("the feeds count by their load, as litres of the planned mix")
        vs, planned = values.pop(VS_IN, None), reactor.units.feed_contents.get("gVS")
        values[FEED] = values[FEED] * vs / planned if vs is not None and planned else load
    return replace(log, values=values)


def _richness(reactor: Reactor, log: Log) -> Floats:
    """Return the methane potential of a gram of each row's VS, over that of the planned mix.

    The plant has one recipe for the whole log, and a gram of grease gives thrice that of sludge.
    """
    vs = gas = np.zeros(len(log.time))
    for name, feed in reactor.feeds.items():
        solids = hold_forward(log.values[of_line(name, FEED)]) * feed.units.feed_contents.get(
            "gVS", 0
        )
        vs, gas = vs + solids, gas + solids * potential_of(feed.feedstock)
    planned = vs * potential_of(reactor.feedstock)
    return np.divide(gas, planned, out=np.ones(len(vs)), where=planned > 0)


def _contents(series: dict[str, Series]) -> str:
    return ", ".join(f"{counted(len(s.time), 'value')} of {name}" for name, s in series.items())


def mean_between(edges: Floats, values: Floats, starts: Floats, ends: Floats) -> Floats:
    """Return means of values that each hold from one edge to the next. They may have columns."""
    across = (slice(None), *[None] * (values.ndim - 1))
    totals = np.cumsum(values * np.diff(edges)[across], axis=0)

    def total(times: Floats) -> Floats:
        index = (np.searchsorted(edges, times) - 1).clip(0, len(values) - 1)
        return np.asarray(totals[index] - values[index] * (edges[index + 1] - times)[across])

    starts, ends = starts.clip(edges[0], edges[-1] - 1e-9), ends.clip(edges[0] + 1e-9, edges[-1])
    return np.asarray((total(ends) - total(starts)) / (ends - starts)[across])


def thinned(series: Series) -> Series:
    """Means over equal spans. A median of three first keeps a lone spike out of them."""
    if len(series.time) <= MAX_POINTS:
        return series
    span = float(series.time[-1] - series.time[0]) / MAX_POINTS
    starts = series.time[0] + span * np.arange(MAX_POINTS)
    firsts = np.unique(np.searchsorted(series.time, starts))
    counts, smooth = np.diff(firsts, append=len(series.time)), series.values.copy()
    smooth[1:-1] = np.median([smooth[:-2], smooth[1:-1], smooth[2:]], axis=0)
    time, values = (np.add.reduceat(column, firsts) / counts for column in (series.time, smooth))
    return Series(time, values, max(span, series.span))


def input_means(inputs: dict[str, Series], edges: Floats) -> dict[str, Floats]:
    """Return each input's mean between the edges. That of a concentration is weighted by flow."""
    times = np.unique(np.concatenate([edges, *(series.time for series in inputs.values())]))
    times = times[times <= edges[-1]]
    held = {
        name: series.values[(np.searchsorted(series.time, times[:-1], "right") - 1).clip(0)]
        for name, series in inputs.items()
    }

    def mean(values: Floats) -> Floats:
        return np.maximum(mean_between(times, values, edges[:-1], edges[1:]), 0)

    feed = held.pop(FEED)
    weights = feed + 1e-6 * feed.mean() + 1e-12
    return {FEED: mean(feed)} | {n: mean(x * weights) / mean(weights) for n, x in held.items()}


def _steps(
    inputs: dict[str, Series], end: float, longest: float
) -> tuple[Floats, dict[str, Floats]]:
    """Return the times between a run's steps, and each input's mean in each step."""
    changes = [s.time[1:][np.diff(s.values) != 0] for s in inputs.values()]
    edges = np.unique(np.concatenate([[0.0, end], *changes]).round(9))
    edges = edges[edges <= end + 1e-9]
    counts = np.ceil(np.diff(edges) / longest * 0.9).astype(int)
    if counts.sum() > 1.3 * MAX_POINTS:
        edges, counts = edges[[0, -1]], np.array([MAX_POINTS])
    parts = map(partial(np.linspace, endpoint=False), edges[:-1], edges[1:], counts)
    edges = np.concatenate([*parts, edges[-1:]])
    return edges, input_means(inputs, edges)
