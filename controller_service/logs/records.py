"""A reactor's log: the columns, units and counters that its config describes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from controller_service.config.log import LogSettings
from controller_service.config.reactor import Reactor
from controller_service.control.readings import FEED, PUMP
from controller_service.control.spelling import suggest
from controller_service.logs.messages import counted
from controller_service.logs.reader import read_log
from controller_service.logs.stated_units import Measure
from controller_service.logs.types import Column, ColumnKey, Floats, Log, LogError, Mask


def read_records(
    reactor: Reactor,
    path: Path,
    settings: LogSettings | None = None,
    keys: Mapping[str, ColumnKey] | None = None,
) -> Log:
    """Read the reactor's signals and `feed`. `keys` overrides the config's `column` keys."""
    settings, keys = settings or reactor.log, keys or {}
    names = [*reactor.signals, FEED]
    for what, given in (("counter", settings.counters), ("unit", settings.units), ("column", keys)):
        for name in given:
            if name not in names:
                raise LogError(f"a {what} is given for {name!r}; {suggest(name, names)}")
    columns = [_column(reactor, name, settings, keys.get(name)) for name in names]
    log = read_log(path, columns, settings)
    if log.own_history:
        return _with_range_notes(reactor, log)

    values, notes = dict(log.values), list(log.notes)
    percent = reactor.signals["methane"].methane_percent if "methane" in values else None
    for column in columns:
        if column.name in values and column.name in (FEED, percent):
            _check_percent(column, values[column.name], path)
        tag = reactor.tags[PUMP if column.name == FEED else column.name]
        if column.name in values and (tag.scale, tag.offset) != (1, 0) and not settings.raw:
            notes.append(
                f"{column.name}: read in {column.unit!r}, without the tag's scale and offset "
                "(--raw applies them)"
            )
    if isinstance(percent, str):
        values["methane"] = values["methane"] * _methane_fraction(
            reactor, percent, log, path, notes
        )
    return _with_range_notes(reactor, replace(log, values=values, notes=tuple(notes)))


def read_canonical(reactor: Reactor, path: Path) -> Log:
    """Read a file with canonical names and units, whatever the config says of the plant's own."""
    columns = [Column(name) for name in (*reactor.signals, FEED)]
    return _with_range_notes(
        reactor, read_log(path, columns, LogSettings(time_unit="d", decimal="."))
    )


def hold_forward(values: Floats) -> Floats:
    """Fill each blank with the value before it, and those at the start with the first."""
    known = ~np.isnan(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def is_plausible(reactor: Reactor, name: str, values: Floats) -> Mask:
    """Which values lie in the signal's range. A feed must only not be negative."""
    if name == FEED:
        return values >= 0
    rules = reactor.control.signals[name]
    return (values >= rules.low) & (values <= rules.high)


def _column(reactor: Reactor, name: str, settings: LogSettings, key: ColumnKey | None) -> Column:
    tag = reactor.tags[PUMP if name == FEED else name]
    source = reactor.pump if name == FEED else reactor.signals[name]
    counter = settings.counters.get(name) or getattr(source, "counter", None)
    unit = settings.units.get(name, tag.unit)
    measure = Measure(reactor.units, "output" if name == FEED else name, counter is not None)
    try:
        factor = measure.factor(unit)
    except ValueError as error:
        raise LogError(f"the log's unit for {name}: {error}") from None
    percent = None if name == FEED else reactor.signals[name].methane_percent
    factor *= percent / 100 if isinstance(percent, float) else 1.0
    return Column(
        name,
        key=source.column if key is None else key,
        factor=factor * tag.scale if settings.raw else factor,
        offset=factor * tag.offset if settings.raw and not counter else 0.0,
        counter=counter,
        unit=unit,
        agrees=partial(measure.agrees, unit),
        unit_is_settled=name in settings.units,
        holds_forward=name == FEED,
    )


def _check_percent(column: Column, values: Floats, path: Path) -> None:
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


def _with_range_notes(reactor: Reactor, log: Log) -> Log:
    notes = []
    for name, values in log.values.items():
        odd, what = ~is_plausible(reactor, name, values), "outside the signal's range"
        if name == FEED:
            odd, what = odd | (values > 1.5 * reactor.pump.max), "far outside the pump's limits"
        odd &= ~np.isnan(values)
        if odd.any():
            notes.append(
                f"{name}: {counted(int(odd.sum()), 'value')} {what}, such as "
                f"{values[odd][0]:.6g} on day {log.time[odd][0]:.6g}: is the unit right?"
            )
    return replace(log, notes=(*log.notes, *notes))
