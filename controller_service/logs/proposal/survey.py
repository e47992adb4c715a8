"""Chooses the columns that a config needs, and settles each one's unit."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from controller_service.config.log import LogSettings
from controller_service.config.units import Units, converts
from controller_service.control.signals.readings import FEED
from controller_service.control.signals.table import VS_IN
from controller_service.control.spelling import suggest
from controller_service.logs.cells import fold
from controller_service.logs.proposal.headings import Heading
from controller_service.logs.reader import read_log
from controller_service.logs.stated_units import is_amount
from controller_service.logs.types import Column, Counter, Floats, Log, LogError

SIGNALS = (
    "methane", "biogas", "ch4", "ph", "vfa", "fos_tac", "alkalinity", "cod", "cod_in", "vfa_in",
)  # fmt: skip
_SEWAGE = r"influent|inflow|zulauf"
_USUAL_FEED, _USUAL_GAS = 0.05, 1.0
"""In litres a day for each litre of reactor."""


@dataclass
class Chosen:
    """A column that goes into the config."""

    heading: Heading
    role: str
    unit: str = ""
    counter: Counter | None = None
    guesses: list[str] = field(default_factory=list)
    rivals: list[Heading] = field(default_factory=list)
    """The other columns that fit."""
    is_unit_guessed: bool = False
    step: float = 0.0
    """The usual days between its values."""
    median: float = 0.0
    by_day: bool = False
    vs: "Chosen | None" = None
    ts: "Chosen | None" = None
    """For a feed: the columns of its solids."""


@dataclass
class Survey:
    """What a log holds of one reactor."""

    signals: dict[str, Chosen]
    """By role."""
    feeds: list[Chosen]

    @property
    def columns(self) -> list[Chosen]:
        solids = [each for feed in self.feeds for each in (feed.vs, feed.ts) if each]
        return [*self.signals.values(), *self.feeds, *solids]


def choose_columns(headings: Sequence[Heading], keys: Mapping[str, Sequence[str]]) -> Survey:
    """By their headings. `keys` are those that the user has named."""
    for name in keys:
        if name not in (names := (*SIGNALS, VS_IN, FEED)):
            raise LogError(f"a column is given for {name!r}; {suggest(name, names)}")
    named = {name: [_named(headings, key) for key in given] for name, given in keys.items()}
    free = [each for each in headings if not any(each in taken for taken in named.values())]

    def having(role: str) -> list[Heading]:
        return named.get(VS_IN if role == "vs" else role) or [h for h in free if h.role == role]

    signals = {role: _one_of(having(role), role) for role in SIGNALS if having(role)}
    if "biogas" in signals and "methane" in signals:
        if "methane" not in named and not signals["methane"].heading.unit:
            signals.setdefault("ch4", replace(signals["methane"], role="ch4"))
        is_flow = "methane" in named or (signals["methane"].heading.unit and "biogas" not in named)
        del signals["biogas" if is_flow else "methane"]
    if "biogas" not in signals:
        signals.pop("ch4", None)
    feeds = _feeds(having(FEED) or having("loading"), is_named=FEED in named)
    # What is weighed at a digester is mostly fed to it, whatever it is called.
    weighed = [h for h in free if h.is_weighed and FEED not in named]
    for feed in feeds[:1]:
        feed.rivals += weighed
    feeds = feeds or [Chosen(h, FEED, guesses=["it is a feed, as it is weighed"]) for h in weighed]
    for role in ("vs", "ts"):
        _pair(feeds, having(role), role, is_named=role == "vs" and VS_IN in named)
    return Survey(signals, feeds)


def _feeds(fitting: list[Heading], is_named: bool) -> list[Chosen]:
    """A total, or one loading rate, or else the streams that add up to the feed."""
    totals = [h for h in fitting if re.search(r"total|\bsum\b|gesamt|^feed$", h.words)]
    totals.sort(key=lambda heading: not re.search(r"\bfeed", heading.words))
    # Beside sludges, an influent is the wastewater of the whole works.
    streams = [h for h in fitting if h.names_a_feedstock or not re.search(_SEWAGE, h.words)]
    if is_named or not any(h.names_a_feedstock for h in fitting):
        streams = fitting
    if not is_named and (totals or any(h.role == "loading" for h in fitting)):
        streams = (totals or fitting)[:1]
    feeds = [Chosen(h, FEED) for h in streams]
    for feed in feeds[:1]:
        feed.rivals = [h for h in fitting if h not in streams]
    return feeds


def _named(headings: Sequence[Heading], key: str) -> Heading:
    fitting = [h for h in headings if fold(key) in (fold(h.text), fold(h.words))]
    return fitting[0] if fitting else Heading(key, int(key) if key.isdecimal() else key)


def _one_of(headings: Sequence[Heading], role: str) -> Chosen:
    """Prefer a column with a unit, then a flow to an amount, then the plainest heading."""
    first, *others = sorted(
        headings,
        key=lambda h: (not h.unit, is_amount(h.unit or ""), h.reactor or "", len(h.words.split())),
    )
    rivals = " or ".join(repr(other.text) for other in others[:3])
    return Chosen(first, role, guesses=[f"it could also be {rivals}"] * bool(others), rivals=others)


def _pair(feeds: list[Chosen], contents: Sequence[Heading], role: str, is_named: bool) -> None:
    """Give each feed the column of solids that has its name, as 'PS VS' has that of 'PS gal'."""
    words = [set(feed.heading.words.split()) for feed in feeds]
    for feed, own in zip(feeds, words, strict=True):
        telling = own.difference(*(other for other in words if other is not own))
        fitting = [h for h in contents if telling & set(h.words.split())]
        if len(feeds) == 1 and (is_named or len(contents) == 1):
            fitting = list(contents)
        if fitting:
            is_sure = is_named or fitting[0].is_of_the_feed
            guesses = [] if is_sure else ["it is the feed's, and not the digester's"]
            setattr(feed, role, Chosen(fitting[0], role, guesses=guesses))


def measure(
    survey: Survey, paths: Sequence[Path], options: LogSettings, volume: float | None
) -> None:
    """Read the chosen columns, drop those that are empty, and give the others their units."""
    names = {id(each): str(each.heading.text) + " " * n for n, each in enumerate(survey.columns)}
    owners = {id(each): names[id(f)] for f in survey.feeds for each in (f.vs, f.ts) if each}
    columns = [
        Column(
            names[id(each)],
            each.heading.key,
            counter="dose" if each.role == FEED and is_amount(each.heading.unit or "") else None,
            agrees=lambda _text: True,
            content_of=owners.get(id(each)),
        )
        for each in survey.columns
    ]
    log = read_log(paths, columns, options)
    if log.own_history:
        raise LogError(f"{paths[0]} is the service's own history, so it has a config already")
    filled = {key for key, name in names.items() if not np.isnan(log.values[name]).all()}
    survey.signals = {role: each for role, each in survey.signals.items() if id(each) in filled}
    survey.feeds = [feed for feed in survey.feeds if id(feed) in filled]
    for feed in survey.feeds:
        feed.vs, feed.ts = (each if id(each) in filled else None for each in (feed.vs, feed.ts))
    for each in survey.columns:
        name = {"biogas": "methane", "vs": VS_IN}.get(each.role, each.role)
        stated = options.units.get(each.role) or options.units.get(name)
        each.counter = options.counters.get(name)
        _settle(each, log, names[id(each)], stated, volume)
    for feed in survey.feeds:
        _check_solids(feed)


def _settle(chosen: Chosen, log: Log, name: str, stated: str | None, volume: float | None) -> None:
    known = ~np.isnan(log.values[name])
    time, values = log.time[known], log.values[name][known]
    chosen.by_day = name in log.by_day
    chosen.step = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
    chosen.median = float(np.median(values[values != 0])) if values.any() else 0.0
    chosen.unit = stated or chosen.heading.unit or ""
    if chosen.role in (FEED, "methane", "biogas"):
        _settle_flow(chosen, time, values, known.mean() < 0.5, volume)
    elif chosen.role in ("ph", "fos_tac"):
        chosen.unit = ""
    elif chosen.role == "ch4" and not stated:
        chosen.unit = "fraction" if values.max() <= 1 else "%"
    elif not chosen.unit:
        chosen.unit = _content_unit(chosen.role, chosen.median)
    if chosen.unit and not (stated or chosen.heading.unit):
        unknown = chosen.heading.unknown_unit
        why = f"{unknown!r} is not known here" if unknown else "the file states none"
        chosen.guesses.append(f"the unit, as {why}")
        chosen.is_unit_guessed = True


def _content_unit(role: str, median: float) -> str:
    if role in ("vs", "ts"):
        return "%" if median < (15 if role == "vs" else 40) else "g/kg"
    if role == "alkalinity":
        return "mg/L" if median > 500 else "mmol/L" if median > 30 else "g/L"
    if median > 150:
        return "mg/L"
    return "mmol/L" if role.startswith("vfa") and median > 5 else "g/L"


def _settle_flow(
    chosen: Chosen, time: Floats, values: Floats, is_sparse: bool, volume: float | None
) -> None:
    is_feed, steps = chosen.role == FEED, np.diff(values)
    climbs = len(steps) >= 5 and (steps >= 0).mean() > 0.9 and (steps > 0).mean() > 0.5
    may_count = not chosen.unit or is_amount(chosen.unit)
    if not chosen.counter and climbs and may_count:
        chosen.counter = "total"
        chosen.guesses.append("a running total, as it hardly ever falls")
    if not chosen.unit:
        words = chosen.heading.words
        if is_feed and not chosen.by_day and (is_sparse or "dos" in words):
            chosen.counter = chosen.counter or "dose"
        amounts = steps.clip(min=0) if chosen.counter == "total" else values
        a_day = amounts.sum() / max(np.ptp(time), 1.0) if chosen.counter else chosen.median
        chosen.unit = _flow_unit(chosen, float(a_day), volume)
    if is_amount(chosen.unit) and not chosen.counter:
        if chosen.by_day and not is_feed and chosen.step <= 1.05:
            chosen.unit += "/d"
        elif not (is_feed and chosen.by_day):  # The reader takes that for the day's total.
            chosen.counter = "dose" if is_feed else "increment"
            meaning = "what went in at its row" if is_feed else "the amount since the row before"
            chosen.guesses.append(f"each value is {meaning}")


def _flow_unit(chosen: Chosen, a_day: float, volume: float | None) -> str:
    """The unit in which the flow is nearest to a usual one for the volume."""
    words, is_feed = chosen.heading.words, chosen.role == FEED
    if is_feed and re.search(r"dilution|^d$", words):
        return "1/d"
    if is_feed and chosen.heading.role == "loading":
        return "gCOD/L/d" if "cod" in words else "gVS/L/d"
    amount = "m3"
    if volume and a_day > 0:
        usual = volume * (_USUAL_FEED if is_feed else _USUAL_GAS)
        litres = {unit: a_day * Units().factor(unit, "L") for unit in ("mL", "L", "m3")}
        amount = min(litres, key=lambda unit: abs(math.log(litres[unit] / usual)))
    elif not is_feed and a_day < 10 and not chosen.counter:
        return "L/L/d"
    return amount if chosen.counter else f"{amount}/d"


def _check_solids(feed: Chosen) -> None:
    """Sludge is reported as 4 % solids, of which 75 % are volatile."""
    vs = feed.vs
    if vs is None:
        feed.ts = None
        return
    is_liquid = converts(feed.unit, "L/d") or converts(feed.unit, "L")
    says_so = re.search(r"%\s*(of |der )?(TS|DM|DS|TR|TM)", vs.heading.unknown_unit or "")
    in_percent = vs.unit == "%" or not vs.heading.unit
    is_high = vs.median > (feed.ts.median if feed.ts else 45 if is_liquid else 100)
    if not (
        says_so or (in_percent and is_high and vs.median <= 100 and (feed.ts or vs.unit == "%"))
    ):
        feed.ts = None
    elif feed.ts is None:
        feed.guesses.append(f"{vs.heading.text!r} is a share of solids that the log does not give")
        feed.vs = None
    else:
        vs.unit, vs.guesses = "%", [] if says_so else ["vs is a percentage of ts"]
