"""A reactor's log: the columns, units and counters that its config describes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from controller_service.config.log import LogSettings
from controller_service.config.reactor import Reactor
from controller_service.control.signals.gas import PRESSURES, TEMPERATURES, GasMeter, Source
from controller_service.control.signals.readings import FEED, PUMP, of_line
from controller_service.control.signals.table import VS_IN, is_never_zero
from controller_service.control.spelling import suggest
from controller_service.logs.columns import Wanted, is_gas_flow
from controller_service.logs.doses import as_pulses
from controller_service.logs.messages import counted
from controller_service.logs.reader import read_log
from controller_service.logs.streams import Keys, Stream, add_up, find_streams
from controller_service.logs.types import Column, Floats, Log, LogError, Mask, hold_forward


def read_records(
    reactor: Reactor,
    path: Path | Sequence[Path],
    settings: LogSettings | None = None,
    keys: Keys | None = None,
) -> Log:
    """Read the reactor's signals, `feed` and `vs_in`. `keys` overrides the `column` keys."""
    settings, keys = settings or reactor.log, keys or {}
    first = path if isinstance(path, Path) else path[0]
    notes: list[str] = []
    streams, columns = wanted_columns(reactor, settings, keys, notes)
    log = read_log(path, columns, settings, reactor.name)
    if log.own_history:
        return _with_range_notes(reactor, log)

    percent = reactor.signals["methane"].methane_percent if "methane" in log.values else None
    for column in columns:
        is_share = column.holds_forward or column.content_of or column.name == percent
        if column.name in log.values and is_share:
            check_percent(column, log.values[column.name], first)
    if isinstance(percent, str):
        fraction = _methane_fraction(reactor, percent, log, first, notes)
        log = replace(log, values=log.values | {"methane": log.values["methane"] * fraction})
    elif percent is not None:
        log = replace(log, values=log.values | {"methane": log.values["methane"] * percent / 100})
    if "methane" in log.values and reactor.signals["methane"].temperature:
        to_normal = _to_dry_normal(reactor.control.gas_meter, log, first)
        log = replace(log, values=log.values | {"methane": log.values["methane"] * to_normal})
    zone = "UTC" if str(settings.timezone).upper() == "UTC" else settings.timezone
    log = finish_records(streams, log, notes)
    is_zoned = log.start and log.start.tzinfo
    return _with_range_notes(reactor, replace(log, timezone=zone if is_zoned else None))


def wanted_columns(
    reactor: Reactor, settings: LogSettings, keys: Keys, notes: list[str]
) -> tuple[list[Stream], list[Column]]:
    streams = find_streams(reactor, settings, keys, notes)
    columns = [_signal_column(reactor, name, settings, keys, notes) for name in reactor.signals]
    columns += {column.name: column for stream in streams for column in stream.columns}.values()
    names = list(dict.fromkeys([*(column.name for column in columns), FEED]))
    for what, given in (("counter", settings.counters), ("unit", settings.units), ("column", keys)):
        for name in given:
            if name not in names:
                raise LogError(f"a {what} is given for {name!r}; {suggest(name, names)}")
    return streams, columns


def finish_records(streams: Sequence[Stream], log: Log, notes: list[str]) -> Log:
    """Turn doses into flows, and add the streams up."""
    log = as_pulses(log)
    values = add_up(streams, log, notes)
    return replace(log, values=values, notes=(*log.notes, *notes))


def read_canonical(reactor: Reactor, path: Path) -> Log:
    """Read a file with canonical names and units, whatever the config says of the plant's own."""
    names = [*reactor.signals, FEED, *(of_line(name, FEED) for name in reactor.lines)]
    if any(stream.vs is not None for stream in find_streams(reactor, reactor.log, {}, [])):
        names = list(dict.fromkeys([*names, VS_IN]))
    columns = [Column(name, is_flow=is_gas_flow(reactor.units, name)) for name in names]
    return _with_range_notes(
        reactor, read_log(path, columns, LogSettings(time_unit="d", decimal="."))
    )


def summary_of(reactor: Reactor, log: Log) -> dict[str, Any]:
    """Return what was read, with the unit of the time and of each column."""
    units = reactor.units
    feeds = _pumps(reactor)
    of_columns = {n: units.output if n in feeds else units.canonical(n) for n in log.values}
    return {
        "start": log.start and log.start.isoformat(),
        "rows": len(log.time),
        "units": {"time": "d"} | of_columns,
        "notes": list(log.notes),
    }


def is_plausible(reactor: Reactor, name: str, values: Floats) -> Mask:
    """Which values lie in the signal's range. A feed, and its VS, must only not be negative."""
    if name not in reactor.signals:
        return values >= 0
    rules = reactor.control.signals[name]
    return (values >= rules.low) & (values <= rules.high)


def _signal_column(
    reactor: Reactor, name: str, settings: LogSettings, keys: Keys, notes: list[str]
) -> Column:
    signal, tag = reactor.signals[name], reactor.tags[name]
    key = keys[name][-1] if name in keys else signal.column
    wanted = Wanted(name, key, reactor.units, name, tag.unit, counter=signal.counter)
    column = wanted.with_options(settings).scaled_as(tag, settings, notes).column()
    return replace(column, content_of=FEED) if name == VS_IN else column


def check_percent(column: Column, values: Floats, path: Path) -> None:
    """A spreadsheet shows 62 % and stores 0.62."""
    if column.unit != "%" or column.unit_is_settled:
        return
    if 0 < np.nanmax(values - column.offset, initial=0) / column.factor <= 1 + 1e-9:
        raise LogError(
            f"{path}: {column.name} is never above 1 %, so it may be stored as a fraction: "
            f"give --unit {column.name}=fraction or --unit {column.name}=%"
        )


def _methane_fraction(
    reactor: Reactor, name: str, log: Log, path: Path, notes: list[str]
) -> Floats:
    percent = log.values.get(name, np.array([]))
    good = is_plausible(reactor, name, percent)
    if not good.any():
        raise LogError(
            f"{path}: methane is biogas times {name}, but the log has no value of {name}. Set "
            "its `column` key, or give methane_percent as a number"
        )
    if not good.all():
        notes.append(f"methane: where {name} has no good value, its last one was used")
    return hold_forward(np.where(good, percent, np.nan)) / 100


def _to_dry_normal(meter: GasMeter, log: Log, path: Path) -> Floats:
    """Each logged temperature and pressure stands until the next."""
    conditions = []
    for given, (low, high) in ((meter.temperature, TEMPERATURES), (meter.pressure, PRESSURES)):
        values = np.full(len(log.time), np.nan if isinstance(given, Source) else given)
        if isinstance(given, Source):
            values = log.values.get(given.signal, values) * given.scale + given.offset
            values = np.where((low <= values) & (values <= high), values, np.nan)
            if np.isnan(values).all():
                raise LogError(
                    f"{path}: the gas needs {given.signal}, and the log has no good value"
                )
        conditions.append(hold_forward(values))
    return np.asarray(meter.to_dry_normal(*conditions))


def _with_range_notes(reactor: Reactor, log: Log) -> Log:
    notes, pumps = [], _pumps(reactor)
    for name, values in log.values.items():
        odd, what = ~is_plausible(reactor, name, values), "outside the signal's range"
        if name in pumps:
            odd, what = odd | _too_much(pumps[name], log, values), "far outside the pump's limits"
        if is_never_zero(name) and (zeros := values == 0).any():
            notes.append(
                f"{name}: {counted(int(zeros.sum()), 'value')} of exactly 0, the first on day "
                f"{log.time[zeros][0]:.6g}: if that means no result, give --missing 0"
            )
        odd &= ~np.isnan(values)
        if odd.any():
            example = pumps.get(name, reactor).control.context.describe(
                PUMP if name in pumps else name, values[odd][0]
            )
            notes.append(
                f"{name}: {counted(int(odd.sum()), 'value')} {what}, such as "
                f"{example} on day {log.time[odd][0]:.6g}: is the unit right?"
            )
    return replace(log, notes=(*log.notes, *notes))


def _pumps(reactor: Reactor) -> dict[str, Reactor]:
    """By the name of its flow in a log."""
    return {FEED: reactor} | {of_line(name, FEED): line for name, line in reactor.lines.items()}


def _too_much(reactor: Reactor, log: Log, feed: Floats) -> Mask:
    """The limits are mean rates, so a feed that stands still between doses is held to its mean."""
    most = 1.5 * reactor.pump.max
    held, spans = hold_forward(feed)[:-1], np.diff(log.time)
    is_dosed = spans[held == 0].sum() > spans.sum() / 2
    return (feed > most) & (not is_dosed or bool(held @ spans > most * max(spans.sum(), 1.0)))
