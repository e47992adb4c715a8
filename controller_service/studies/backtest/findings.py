"""Finds a replay's warnings and cuts, and what the record shows after each."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from controller_service.control.condition.verdict import VERDICTS
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.signals.readings import FEED
from controller_service.control.wording import Measure, number
from controller_service.logs.messages import counted
from controller_service.logs.types import Floats, Log
from controller_service.studies.backtest.site_rule import SiteRule
from controller_service.studies.backtest.timeline import SOUND, Timeline
from controller_service.studies.measures import measure_of
from controller_service.studies.replay import Replay

_NO_ANSWER = (
    "The record did not answer the law's feed: the digester got what the site gave it. So this "
    "shows when the law would have warned and cut, and not what would have come of that."
)
_OWN_RUN = (
    "This is the service's own run, as far back as its journal is kept. In auto the digester got "
    "the law's feed. It never got the rule's."
)


class Finding(NamedTuple):
    """A cut, or a warning until its end or its cut. Times are in the log's days."""

    kind: Literal["warning", "cut"]
    start: float
    end: float
    reason: str
    least_share: float
    """Of the plan."""
    withheld: float
    """In reactor volumes."""
    followed: str


class Tally(NamedTuple):
    cuts: int
    cuts_a_year: float
    days_cut: float
    withheld: float
    """In reactor volumes."""
    share_withheld: float


@dataclass(frozen=True)
class Backtest:
    replay: Replay
    timeline: Timeline
    findings: list[Finding]
    rule: SiteRule
    rule_output: Floats | None
    """What the rule would have fed, if the record has its ratio."""

    def tallies(self) -> dict[str, Tally]:
        outputs = {"law": self.timeline.output, "rule": self.rule_output}
        return {name: _tally(self.timeline, x) for name, x in outputs.items() if x is not None}

    @property
    def amount(self) -> Measure:
        return measure_of(self.replay.reactor, FEED).over_days()

    @property
    def caveat(self) -> str:
        return _OWN_RUN if self.replay.exact else _NO_ANSWER

    def report(self) -> dict[str, Any]:
        def listed(kind: str) -> list[dict[str, Any]]:
            found = (each._asdict() for each in self.findings if each.kind == kind)
            return [{key: x for key, x in each.items() if key != "kind"} for each in found]

        tallies = {name: tally._asdict() for name, tally in self.tallies().items()}
        return {"cuts": listed("cut"), "warnings": listed("warning"), "withholding": tallies}

    def headline(self) -> str:
        tally, warnings = self.tallies()["law"], sum(f.kind == "warning" for f in self.findings)
        if not self.timeline.plan.any():
            return "There is neither a plan nor a recorded feed to measure a cut against."
        days = number(round(self.timeline.days, 1))
        gaps = self.timeline.total(self.timeline.is_gap.astype(float))
        without = f", without gaps of {number(round(gaps, 1))} days" * bool(gaps)
        found = f"{counted(warnings, 'warning')}, {counted(tally.cuts, 'cut')}"
        share = f"{100 * tally.share_withheld:.1f} %"
        return f"In {days} days{without}: {found}, and {share} of the feed withheld."

    def summary(self) -> tuple[list[str], list[list[object]]]:
        """Return the header and the rows of a table, with a row for the law and for the rule."""
        names = {
            "law": f"the law {self.replay.controller.view.law.kind}",
            "rule": "rule on FOS/TAC",
        }
        header = ["", "cuts", "cuts a year", "days cut", "feed withheld", "share withheld"]
        return header, [
            [
                names[name],
                str(each.cuts),
                f"{each.cuts_a_year:.1f}",
                number(round(each.days_cut, 1)),
                self.amount.write(each.withheld),
                f"{100 * each.share_withheld:.1f} %",
            ]
            for name, each in self.tallies().items()
        ]

    def listing(self) -> tuple[list[str], list[list[object]]]:
        """Return the header and the rows of a table of the findings."""
        header = ["", "from", "to", "least feed", "withheld", "why", "what the record shows next"]
        return header, [
            [
                each.kind,
                self.timeline.when(each.start),
                self.timeline.when(each.end) if each.end < self.timeline.edges[-1] else "the end",
                f"{100 * each.least_share:.0f} %" if each.kind == "cut" else None,
                self.amount.write(each.withheld) if each.kind == "cut" else None,
                each.reason,
                each.followed,
            ]
            for each in self.findings
        ]


def backtest(replay: Replay, log: Log | None, rule: SiteRule) -> Backtest:
    """Without a log, the rule goes by the values that the replay has kept."""
    line = Timeline.of(replay)
    cuts, is_cut = line.cuts(line.output), np.zeros(len(line.plan), dtype=bool)
    for rows in cuts:
        is_cut[rows] = True
    findings = [_finding(line, "cut", rows, line.said[rows.start].reason) for rows in cuts]
    for rows in line.stretches(line.verdict > SOUND):
        # A warning lasts until its cut begins. What is left of it after a cut is no news.
        end = rows.start + int(np.append(is_cut[rows], True).argmax())
        if end > rows.start:
            reason = line.said[rows.start].finding
            findings.append(_finding(line, "warning", slice(rows.start, end), reason))
    time = line.edges[:-1]
    shares = rule.shares(replay.reactor, log or Log(time, _new_values(line.signals)), time)
    findings.sort(key=lambda each: each.start)
    return Backtest(replay, line, findings, rule, None if shares is None else shares * line.plan)


def _new_values(signals: dict[str, Floats]) -> dict[str, Floats]:
    """A result that only stands on is no new one."""
    acids = signals.keys() & {"vfa", "fos_tac"}
    return signals | {
        name: np.where(np.diff(signals[name], prepend=np.nan) == 0, np.nan, signals[name])
        for name in acids
    }


def _tally(line: Timeline, output: Floats) -> Tally:
    cuts, withheld = line.cuts(output), line.total(np.maximum(line.plan - output, 0))
    withheld *= withheld > 1e-9 * line.total(line.plan)  # less is rounding
    days = sum(float(line.edges[rows.stop] - line.edges[rows.start]) for rows in cuts)
    a_year = 365.25 * len(cuts) / line.days if line.days else 0.0
    return Tally(len(cuts), a_year, days, withheld, withheld / (line.total(line.plan) or 1.0))


def _finding(line: Timeline, kind: Literal["warning", "cut"], rows: slice, reason: str) -> Finding:
    start, end = line.edges[[rows.start, rows.stop]].tolist()
    plan, output = line.plan[rows], line.output[rows]
    shares = np.divide(output, plan, out=np.ones(len(plan)), where=plan > 0)
    withheld = line.total(np.maximum(line.plan - line.output, 0), rows)
    least = min(float(shares.min()), 1.0)
    return Finding(kind, start, end, reason, least, withheld, _followed(line, start, end))


def _followed(line: Timeline, start: float, end: float) -> str:
    """Tell the record from the start until a week after the end."""
    rows, told = line.rows(start, end + WEEK), []
    for name, worst, word in (
        ("vfa", np.nanmax, "highest"),
        ("fos_tac", np.nanmax, "highest"),
        ("ph", np.nanmin, "lowest"),
    ):
        if name in line.signals and not np.isnan(values := line.signals[name][rows]).all():
            value = measure_of(line.reactor, name).write(worst(values))
            told.append(f"{word} {line.reactor.control.context.label(name)} {value}")
    verdicts = line.verdict[rows]
    if verdicts.max() > SOUND:
        worst_row = rows.start + int(verdicts.argmax())
        sound = worst_row + np.flatnonzero(line.verdict[worst_row:] == SOUND)
        again = f"sound again on {line.when(line.edges[sound[0]])}" if len(sound) else ""
        told.append(f"at worst {VERDICTS[verdicts.max()]}, {again or 'and not sound again'}")
    before = line.mean(line.recorded, start - WEEK, start)
    after = line.mean(line.recorded, start, max(end, start + WEEK))
    if before and after is not None:
        told.append(f"the site fed {100 * after / before:.0f} % of the week before")
    text = "; ".join(told)
    return text[:1].upper() + text[1:]
