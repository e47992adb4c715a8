"""The HTML report of a back-test."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from controller_service.control.condition.verdict import VERDICTS
from controller_service.control.signals.readings import FEED
from controller_service.logs.types import Floats
from controller_service.studies import plots
from controller_service.studies.backtest.findings import Backtest
from controller_service.studies.backtest.timeline import CUT, Timeline
from controller_service.studies.document import document, picture, table, tag
from controller_service.studies.measures import measure_of

_BANDS = dict(zip(VERDICTS, ("#E6E8EA", "#9AD4C0", "#F0E442", "#E69F00", "#B00020"), strict=True))
_DRAWN = ("methane", "vfa", "fos_tac", "ph", "alkalinity", "cod", "temperature")
_MOST_SIGNALS = 5


def plot_backtest(found: Backtest) -> Figure:
    """Draw the condition as a band, the feeds, and the signals with each cut shaded."""
    line, reactor = found.timeline, found.replay.reactor
    ordered = dict.fromkeys([*(name for name in _DRAWN if name in line.signals), *line.signals])
    names = list(ordered)[:_MOST_SIGNALS]
    figure, (band, feed, *others) = plots.panels(2 + len(names), "", "day of the log")
    band.get_gridspec().set_height_ratios([0.15, 1.3, *[1] * len(names)])  # type: ignore[union-attr]
    figure.set_figheight(3 + 1.3 * len(names))
    edges = _across(line, (others or [feed])[-1])
    for place, verdict in enumerate(VERDICTS):
        spans = [
            (edges[rows.start], edges[rows.stop] - edges[rows.start])
            for rows in line.stretches(line.verdict == place)
        ]
        if spans:
            band.broken_barh(spans, (0, 1), color=_BANDS[verdict], label=verdict)
    band.set(ylim=(0, 1), yticks=[])
    band.grid(visible=False)
    band.set_ylabel("condition", rotation=0, ha="right", va="center")
    factor, law = measure_of(reactor, FEED).factor, found.replay.controller.view.law.kind
    for values, name, colour, width in (
        (line.recorded, "recorded", plots.FAINT, 2.5),
        (found.rule_output, "rule on FOS/TAC", plots.COLOURS[1], 0.8),
        (line.output, f"the law {law}", plots.COLOURS[0], 1.0),
    ):
        if values is not None and not np.isnan(values).all():
            known = np.where(line.is_gap, np.nan, values / factor)
            feed.stairs(known, edges, baseline=None, color=colour, lw=width, label=name)
    feed.set_ylim(bottom=0)
    feed.set_ylabel(plots.label(reactor, FEED))
    for panel, name in zip(others, names, strict=True):
        values = line.signals[name] / measure_of(reactor, name).factor
        panel.plot(edges[:-1], values, color=plots.INK, linewidth=0.9)
        panel.set_ylabel(plots.label(reactor, name).replace(" (", "\n("))
    for rows in line.cuts(line.output):
        for panel in (feed, *others):
            panel.axvspan(*edges[[rows.start, rows.stop]], color=plots.COLOURS[0], alpha=0.13, lw=0)
    plots.legend(band)
    plots.legend(feed)
    figure.align_ylabels([feed, *others])
    return figure


def _across(line: Timeline, lowest: Axes) -> Floats:
    """Return the rows' edges as dates, and label the axis so, if the record has them."""
    if line.day_zero is None:
        return line.edges
    plots.show_dates(lowest)
    return np.asarray(line.edges + date2num(line.local(line.day_zero)))  # type: ignore[no-untyped-call]


def html_report(found: Backtest, source: str) -> str:
    line, reactor = found.timeline, found.replay.reactor
    name, law = reactor.settings.title or reactor.name, found.replay.controller.view.law.kind
    span = f"{line.when(line.edges[0])} to {line.when(line.edges[-2])}"
    rule = f"The rule on FOS/TAC, or on VFA over alkalinity, is to {found.rule}."
    if found.rule_output is None:
        rule = "The record has no FOS/TAC, nor VFA with alkalinity, to try a rule on."
    section = tag(
        "section",
        tag("h1", f"{name}: back-test"),
        tag("p", f"The law {law} on {source}, {span}", class_="quiet"),
        tag("p", found.headline(), class_="banner plain"),
        tag("p", found.caveat),
        table(*found.summary()),
        tag("p", f"A cut is a feed below {100 * CUT:g} % of the plan. {rule}", class_="quiet"),
        picture(plot_backtest(found), "The condition, the feed and the signals, with cuts shaded"),
        tag("h2", "Warnings and cuts"),
        table(*found.listing()) if found.findings else tag("p", "There were none."),
        *[tag("h2", "How the record was read")] * bool(found.replay.notes),
        tag("ul", *(tag("li", note) for note in found.replay.notes)),
    )
    return document(f"Back-test of {name}", [section])
