"""The figures of a stretch of days."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from controller_service.config import Reactor
from controller_service.config.feedstock import per_kilogram
from controller_service.control.feeding.feedstock import WEEK, yield_of
from controller_service.control.record.loading import STEADY
from controller_service.studies.report.record import Day

DIGESTATE_VS = ("vs", "vs_out", "digestate_vs")
"""The names under which a signal counts as the digestate's volatile solids."""


class Week(NamedTuple):
    """Seven days in a row, of which both the feed and the gas are known."""

    last: int
    load: float
    """In g of VS, or else of COD, for a litre of reactor."""
    methane: float
    """In mmol for such a litre."""

    @property
    def methane_yield(self) -> float | None:
        return yield_of(self.methane, self.load)


def mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def load_key(days: Iterable[Day]) -> str:
    has_vs = any(day["loading_rate"] is not None for day in days)
    return "loading_rate" if has_vs else "cod_loading_rate"


def whole_weeks(days: Sequence[Day]) -> list[Week]:
    """They are counted from the end, as that is when a phase is most steady."""
    key, weeks, run = load_key(days), list[Week](), list[Day]()
    for day in reversed(days):
        if day["methane"] is None or day[key] is None:
            continue
        run = [*run, day] if run and run[-1]["day"] == day["day"] + 1 else [day]
        if len(run) == WEEK:
            load, methane = (sum(each[name] for each in run) for name in (key, "methane"))
            weeks, run = [Week(run[0]["day"], load, methane), *weeks], []
    return weeks


def methane_yield(weeks: Sequence[Week]) -> float | None:
    """Return it in NL/kg."""
    return yield_of(sum(week.methane for week in weeks), sum(week.load for week in weeks))


def steadiness(weeks: Sequence[Week]) -> str:
    """It goes by the last two whole weeks' yields, as a programme's `until_steady` does."""
    before, last = [None, None, *(week.methane_yield for week in weeks)][-2:]
    if not (before and last):
        return "cannot tell"
    return "yes" if abs(last / before - 1) <= STEADY else "no"


def volumes_through(days: Iterable[Day]) -> list[float]:
    """Return the reactor volumes that went in on each day whose feed is known, with additives."""
    known = (day for day in days if day["is_whole"] and day["fed"] is not None)
    return [1 / day["retention_time"] if day["retention_time"] else 0.0 for day in known]


def vs_destruction(reactor: Reactor, days: Sequence[Day]) -> float | None:
    """Return the percentage of the VS that does not leave as digestate.

    What leaves weighs as much as what went in, less the VS that have become gas.
    """
    name = next((name for name in DIGESTATE_VS if name in reactor.signals), "")
    left = mean(day["signals"].get(name, {}).get("mean") for day in days)
    fed = [day for day in days if day["fed_vs"] is not None]
    solids = sum(day["fed_vs"] for day in fed)
    mass = sum(
        each["fed_kg"] or each["fed_litres"] or 0.0
        for day in fed
        for each in (day, *day.get("additives", {}).values())
    )
    if left is None or not (solids and mass):
        return None
    measure = reactor.control.context.measure(name)
    try:
        out = per_kilogram(f"{left / measure.factor} {measure.unit}", 1.0) / 1000
    except ValueError:
        return None
    # A percentage of the total solids, not of the digestate, would be above that of the feed.
    return 100 * (solids - out * mass) / (solids * (1 - out)) if out < solids / mass else None
