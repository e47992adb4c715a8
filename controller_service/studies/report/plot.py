"""The report's figure."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from controller_service.control.feeding.feedstock import MOLAR_VOLUME
from controller_service.studies import plots
from controller_service.studies.report import figures
from controller_service.studies.report.phases import phases_of
from controller_service.studies.report.record import Day, Record

_DRAWN = ("vfa", "fos_tac", "ph", "cod", "alkalinity", "ammonium")
_MOST_PANELS, _LONG = 6, 60
"""A report of more days than the second draws the feed and the gas as means of a week."""
_STYLES = "-", "--", ":", "-."
_Points = list[tuple[float, float | None]]


def plot_report(records: Sequence[Record], named: Mapping[date, str]) -> Figure:
    """Draw a line for each reactor. A group has one colour."""
    is_long = max(each.last - each.first for each in records) > _LONG
    curves = [dict(_curves(record, named, is_long)) for record in records]
    drawn = (key for own in curves for key, x in own.items() if any(y is not None for _, y in x))
    labels = list(dict.fromkeys(drawn))[:_MOST_PANELS] or ["loading rate"]
    figure, axes = plots.panels(len(labels), "", "day")
    figure.set_figheight(1.2 + 1.55 * len(labels))
    keys = [each.reactor.settings.group or each.reactor.name for each in records]
    looks: dict[str, dict[str, Any]] = {
        key: {"color": plots.COLOURS[i % 7], "linestyle": _STYLES[i // 7 % 4], "linewidth": 1.1}
        for i, key in enumerate(dict.fromkeys(keys))
    }
    for record, own, key in zip(records, curves, keys, strict=True):
        zero = (record.day_zero - date(1970, 1, 1)).days if record.day_zero else 0
        for panel, label in zip(axes, labels, strict=True):
            days, values = np.array(own.get(label) or [(record.first, None)], dtype=float).T
            panel.plot(zero + days, values, marker="." * (len(days) < _LONG) or None, **looks[key])
    for panel, label in zip(axes, labels, strict=True):
        panel.set_ylabel(label, parse_math=False)
        panel.margins(x=0.02)
        if not label.startswith("pH"):
            panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
    if records[0].day_zero:
        plots.show_dates(axes[-1])
    handles = [Line2D([], [], **look) for look in looks.values()]
    legend = figure.legend(handles, list(looks), loc="outside upper left", ncols=6, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.align_ylabels()
    return figure


def _curves(
    record: Record, named: Mapping[date, str], is_long: bool
) -> Iterator[tuple[str, _Points]]:
    days, context = list(record.days.values()), record.reactor.control.context
    key = figures.load_key(days)
    solids = "VS" if key == "loading_rate" else "COD"

    def means(name: str, factor: float = 1.0) -> _Points:
        points: _Points = []
        for first in range(record.first, record.last + 1, size := 7 if is_long else 1):
            whole: list[Day] = [d for d in record.between(first, first + size - 1) if d["is_whole"]]
            mean = figures.mean(day[name] for day in whole)
            points.append((first + (size - 1) / 2, mean and mean * factor))
        return points

    yield f"loading rate\n(g{solids}/L/d)", means(key)
    yield "methane\n(NL/L/d)", means("methane", MOLAR_VOLUME / 1000)
    phases = (record.between(*phase[1:]) for phase in phases_of(record, named))
    weeks = (week for phase in phases for week in figures.whole_weeks(phase))
    yield f"weekly yield\n(NL/kg {solids})", [(w.last - 3, w.methane_yield) for w in weeks]
    for name in (name for name in _DRAWN if name in record.reactor.signals):
        unit, factor = context.measure(name)
        known = (day for day in days if name in day["signals"])
        label = context.label(name) + f"\n({unit})" * bool(unit)
        yield label, [(day["day"], day["signals"][name]["mean"] / factor) for day in known]
