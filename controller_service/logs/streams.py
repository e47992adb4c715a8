"""The streams that make up the feed: their columns, their sum, and its volatile solids.

A blank keeps the last value. But in daily rows it means no delivery, if the column has no zeros and
is over a tenth blank.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller_service.config.feedstock import parts_of, per_kilogram
from controller_service.config.log import ContentColumn, LogSettings, StreamSettings
from controller_service.config.reactor import Reactor
from controller_service.config.units import Units, converts, share_by_weight
from controller_service.control.signals.readings import FEED, PUMP, of_line
from controller_service.control.signals.table import VS_IN
from controller_service.control.spelling import suggest
from controller_service.logs.columns import Wanted
from controller_service.logs.messages import counted
from controller_service.logs.types import (
    Column,
    ColumnKey,
    Floats,
    Log,
    LogError,
    Mask,
    hold_forward,
)

Keys = Mapping[str, Sequence[ColumnKey]]
"""By quantity, the columns that stand in for the config's."""
_TOO_THICK_TO_PUMP = 450.0
"""In g/L of VS."""


@dataclass(frozen=True)
class Stream:
    """One stream. Its solids are in g/L: a column, a constant, or None if they are not known."""

    flow: Column
    vs: Column | float | None = None
    ts: Column | float | None = None
    grams_per_litre: float = 1000.0
    line: str = ""
    """The feed or the additive that it is, or is a part of."""
    is_additive: bool = False

    @property
    def columns(self) -> list[Column]:
        return [each for each in (self.flow, self.vs, self.ts) if isinstance(each, Column)]


def find_streams(
    reactor: Reactor, settings: LogSettings, keys: Keys, notes: list[str]
) -> list[Stream]:
    """Those of the feeds and the additives, of `log.streams`, or of the pump's columns."""
    lines = reactor.additives if FEED in keys else reactor.lines
    streams = [x for line in lines.values() for x in _of_line(line, settings, keys, notes)]
    if reactor.feeds and FEED not in keys:
        for name in settings.streams.keys() - lines.keys():
            raise LogError(f"log.streams: there is no feed {name!r}; {suggest(name, lines)}")
        return streams
    return _of_one_pump(reactor, settings, keys, notes) + streams


def _of_line(line: Reactor, settings: LogSettings, keys: Keys, notes: list[str]) -> list[Stream]:
    """A feed's table under `log.streams` may say more of it, such as a column of its VS."""
    name, is_additive = of_line(line.line, FEED), line.control.additive is not None
    given, units = settings.streams.get(line.line, StreamSettings()), line.units
    stated = line.pump.column if given.column is None else given.column
    headings = keys.get(name, stated if isinstance(stated, tuple) else [stated])
    if len(set(headings)) < len(headings) or not headings:
        raise LogError(f"the columns of {line.line} are added up: name each only once")
    if given.density:
        units = replace(units, feed_contents={**units.feed_contents, "g": 1000 * given.density})
    flow = replace(_pump(line), name=name, units=units)
    if given.unit is not None:
        flow = replace(flow, unit=given.unit, amounts=())
    flow = flow.with_options(settings, *[FEED] * (not is_additive))
    flow = _weighed_as_water(flow.scaled_as(line.tags[PUMP], settings, notes), notes)
    vs, ts = (_content(given, name, each, units, settings, keys) for each in ("vs", "ts"))
    if vs is None and line.feedstock and all(x.content("vs") is not None for x in line.feedstock):
        vs = units.feed_contents.get("gVS", 0.0)
    streams = []
    for key in headings:
        part = replace(flow, key=line.line if key is None else key)
        part = replace(part, name=f"{name}.{key}") if len(headings) > 1 else part
        column = replace(part.column(), may_be_absent=key is None)
        grams = units.feed_contents.get("g", 1000.0)
        streams.append(Stream(column, vs, ts, grams, line.line, is_additive))
    return streams


def _of_one_pump(
    reactor: Reactor, settings: LogSettings, keys: Keys, notes: list[str]
) -> list[Stream]:
    own = [name for name in settings.streams if name not in reactor.additives]
    if own and FEED not in keys:
        return [_stream(reactor, name, settings, keys, notes) for name in own]
    stated = reactor.pump.column
    headings = keys.get(FEED, stated if isinstance(stated, tuple) else [stated])
    if len(set(headings)) < len(headings) or not headings:
        raise LogError("the feed's columns are added up: name at least one, and each only once")
    pump = _pump(reactor).with_options(settings).scaled_as(reactor.tags[PUMP], settings, notes)
    pump = _weighed_as_water(pump, notes)
    if len(headings) == 1:
        return [Stream(replace(pump, key=headings[0]).column())]
    parts = [replace(pump, name=f"{FEED}.{key}", key=key) for key in headings]
    return [Stream(part.with_options(settings).column()) for part in parts]


def _pump(reactor: Reactor) -> Wanted:
    unit, dosing = reactor.tags[PUMP].unit, reactor.pump.dosing
    amounts = (dosing.unit,) if dosing and dosing.unit else ()
    # Such a unit names no amount that a heading could contradict.
    is_open = reactor.pump.unit is None or converts(unit, "1/d") or converts(unit, "gVS/L/d")
    return Wanted(FEED, None, reactor.units, "output", unit, amounts=None if is_open else amounts)


def _weighed_as_water(wanted: Wanted, notes: list[str]) -> Wanted:
    by_mass = converts(wanted.unit, "g") or converts(wanted.unit, "g/d")
    if "g" in wanted.units.feed_contents or not by_mass:
        return wanted
    notes.append(f"{wanted.name}: taken to weigh 1 kg/L, as no `density` is given")
    return replace(wanted, units=replace(wanted.units, feed_contents={"g": 1000.0}))


def _stream(
    reactor: Reactor, name: str, settings: LogSettings, keys: Keys, notes: list[str]
) -> Stream:
    stream, full_name = settings.streams[name], f"{FEED}.{name}"
    names = [part.name for part in parts_of(reactor.feedstock)]
    feedstock = dict(zip(names, reactor.feedstock, strict=True)).get(name)
    units = reactor.units
    if density := stream.density or (feedstock and feedstock.density):
        units = replace(units, feed_contents={**units.feed_contents, "g": 1000 * density})
    grams = units.feed_contents.get("g", 1000.0)
    key = keys.get(full_name, [name if stream.column is None else stream.column])[-1]
    flow = replace(_pump(reactor), name=full_name, key=key, units=units)
    if stream.unit is not None:
        flow = replace(flow, unit=stream.unit, amounts=())
    flow = _weighed_as_water(flow.with_options(settings, FEED), notes)
    vs, ts = (_content(stream, full_name, each, units, settings, keys) for each in ("vs", "ts"))
    if vs is None and feedstock and (usual := feedstock.content("vs")) is not None:
        vs = usual * grams / 1000
    return Stream(flow.column(), vs, ts, grams)


def _content(
    stream: StreamSettings, flow: str, what: str, units: Units, settings: LogSettings, keys: Keys
) -> Column | float | None:
    given: ContentColumn | str | None = getattr(stream, what)
    density = units.feed_contents.get("g", 1000.0) / 1000
    if not isinstance(given, ContentColumn):
        return None if given is None else per_kilogram(given, density) * density
    name = f"{flow}.{what}"
    wanted = Wanted(name, keys.get(name, [given.column])[-1], units, VS_IN, given.unit)
    column = replace(wanted.with_options(settings).column(), content_of=flow)
    if what == "vs" and stream.ts is not None:
        if not share_by_weight(column.unit.replace("fraction", "%")):
            raise LogError(f'with ts, {name} is a share of those solids: its unit must be "%"')
        agrees = column.agrees
        column = replace(column, agrees=lambda text: agrees("%" if "%" in text else text))
    return column


def add_up(streams: Sequence[Stream], log: Log, notes: list[str]) -> dict[str, Floats]:
    """The log's values, with `feed` and `vs_in` in place of the streams' columns.

    Each feed and additive that the log has keeps its own flow too, as `feed.NAME`.
    """
    own = {column.name for stream in streams for column in stream.columns}
    values = {name: column for name, column in log.values.items() if name not in own}
    found = [stream for stream in streams if stream.flow.name in log.values]
    for line in dict.fromkeys(stream.line for stream in found if stream.line):
        beside = [s for s in found if not s.is_additive or s.line == line]
        rows = np.asarray(~np.isnan([log.values[s.flow.name] for s in beside]).all(axis=0))
        parts = [_own_flow(s, log, rows) for s in found if s.line == line]
        values[of_line(line, FEED)] = np.where(rows, np.sum(parts, axis=0), np.nan)
    streams = [stream for stream in streams if not stream.is_additive]
    if absent := [stream.flow.name for stream in streams if stream.flow.name not in log.values]:
        if len(absent) < len(streams):
            notes.append(f"{FEED}: the sum is not known without {', '.join(absent)}")
        return values
    flows = np.array([log.values[stream.flow.name] for stream in streams])
    logged = ~np.isnan(flows).all(axis=0)
    if len(streams) > 1:
        notes.append(f"{FEED}: the sum of {', '.join(stream.flow.name for stream in streams)}")
        flows = np.array([_filled(stream.flow.name, log, logged, notes) for stream in streams])
    values[FEED] = np.where(logged, flows.sum(axis=0), np.nan)
    if any(stream.vs is not None for stream in streams):
        if VS_IN in values:
            notes.append(f"{VS_IN}: taken from the streams, and not from its own column")
        held = np.array([hold_forward(flow) for flow in flows])
        contents = np.array([volatile_solids(stream, log, notes) for stream in streams])
        total = held.sum(axis=0)
        mean = (held * contents).sum(axis=0) / np.where(total > 0, total, np.nan)
        values[VS_IN] = hold_forward(mean)
    return values


def _own_flow(stream: Stream, log: Log, logged: Mask) -> Floats:
    """On a day with a blank, none of an additive has gone in."""
    name = stream.flow.name
    if stream.is_additive and name in log.by_day:
        return np.asarray(np.nan_to_num(log.values[name]))
    return _filled(name, log, logged, [])


def _filled(name: str, log: Log, logged: Mask, notes: list[str]) -> Floats:
    """A blank beside other streams' values: no delivery that day, or a value that still stands."""
    flow = log.values[name]
    blanks = np.isnan(flow) & logged
    if not blanks.any():
        return hold_forward(flow)
    # Whoever writes zeros, or leaves few blanks, does not mean zero by a blank.
    seldom = not (flow == 0).any() and blanks.sum() > 0.1 * logged.sum()
    is_zero = np.isnan(flow).all() or (name in log.by_day and seldom)
    meaning = "as no flow" if is_zero else "as its last value"
    notes.append(f"{name}: {counted(int(blanks.sum()), 'blank')} beside other streams, {meaning}")
    return hold_forward(np.where(blanks, 0.0, flow) if is_zero else flow)


def volatile_solids(stream: Stream, log: Log, notes: list[str]) -> Floats:
    name = stream.flow.name
    if stream.vs is None:
        raise LogError(
            f"the VS of the whole feed needs that of {name} too: give it a `vs`, such as "
            '"32 g/kg", or "0 %" for water'
        )
    vs = _held(stream.vs, stream, log, notes)
    if stream.ts is not None:
        return vs / stream.grams_per_litre * _held(stream.ts, stream, log, notes)
    by_volume = converts(stream.flow.unit, "L/d") or converts(stream.flow.unit, "L")
    if by_volume and np.median(vs) > _TOO_THICK_TO_PUMP:
        notes.append(
            f"{name}: a VS of {np.median(vs):.3g} g/L is much for a liquid. If it is a share of "
            "the total solids, give these as the stream's `ts`"
        )
    return vs


def _held(content: Column | float, stream: Stream, log: Log, notes: list[str]) -> Floats:
    """Each analysis stands until the next, and the first also for the time before it."""
    if not isinstance(content, Column):
        return np.full(len(log.time), content)
    values = log.values[content.name]
    impossible = (values < 0) | (values > stream.grams_per_litre * (1 + 1e-9))
    if impossible.any():
        notes.append(
            f"{content.name}: left out {counted(int(impossible.sum()), 'value')} below 0 or above "
            "100 %: is the unit right?"
        )
    values = np.where(impossible, np.nan, values)
    if not np.isnan(values).all():
        return hold_forward(values)
    if np.nansum(log.values[stream.flow.name]) > 0:
        raise LogError(f'{content.name} has no value: give one in its place, such as "32 g/kg"')
    return np.zeros(len(log.time))
