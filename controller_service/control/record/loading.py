"""The load and the methane of the last days, from the pump, the tags and the logbook."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from controller_service.control.core.timebase import Timebase
from controller_service.control.feeding.amounts import Scale
from controller_service.control.feeding.feedstock import MOLAR_VOLUME, WEEK
from controller_service.control.record.facts import Record, Span
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.doubt import believed
from controller_service.control.signals.gas import Total, in_force, intervals_of

WHOLE = 0.9
"""A stretch of time counts as recorded from this fraction on."""
_STEADY = 0.03
"""The fraction by which a week's yield may differ from the week's before, and be steady."""
_DAYS_KEPT = 3 * WEEK


def totals_of(record: Record, signal: str) -> list[Total]:
    return [
        Total(record.day(fact), fact.value, fact.is_confirmed, fact.is_reset)
        for fact in record.of("result", signal)
    ]


def mean_of(spans: Sequence[Span], start: float, end: float) -> float | None:
    """Return the mean from `start` to `end`, if the spans cover that."""
    shares = [(span.shared_with(start, end), span.value) for span in spans]
    days = sum(share for share, _ in shares)
    is_covered = days > 0 and days >= WHOLE * (end - start)
    return sum(share * value for share, value in shares) / days if is_covered else None


@dataclass(slots=True)
class Loading:
    """Gas is in mmol/L/d, and a load in grams of VS, or else of COD, a litre and day."""

    _setup: ControllerSetup
    _record: Record
    _time: Timebase
    days: list[list[float]] = field(default_factory=list)
    """For each of the last days: its start in plant time and in Unix time, or 0; the days that
    were seen and the volumes pumped in them; and the days with gas and their methane."""
    yields: list[float | None] = field(default_factory=lambda: [None, None])
    """Of the last week and of the one before, in NL/kg."""

    def update(self, pumped: float, methane: float | None, dt: float) -> None:
        """Take a period: the pump's mean feed, and the methane that a tag has shown."""
        if not dt:
            return
        time, days = self._time, self.days
        if not days or time.now - dt - days[-1][0] >= 1 - 1e-6:
            began = time.calendar - 86400 * dt if time.calendar and time.keeps_calendar else 0.0
            self.days = days = [*days[-_DAYS_KEPT:], [time.now - dt, began, 0.0, 0.0, 0.0, 0.0]]
            self.work_out()
        for index, rate in enumerate((1.0, pumped, methane is not None, methane or 0.0), 2):
            days[-1][index] += rate * dt
        if time.now - days[-1][0] >= 1 - 1e-6:
            self.work_out()

    def work_out(self) -> None:
        """Find the yields anew, as a day has ended or the logbook has changed."""
        loads, weeks = self._loads(), [[0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
        oldest = max(self._record.seeded, -4.0 * WEEK)
        for start, end, gas in sorted(self._gas(), reverse=True):
            for week in weeks:
                first = max(start, end - (WEEK - week[0]), oldest)
                if first < end and (load := loads(first, end)) is not None:
                    for index, rate in enumerate((1.0, load, gas)):
                        week[index] += rate * (end - first)
                end = min(end, first)
        self.yields = [
            MOLAR_VOLUME * methane / load if days >= WEEK - 1e-4 and load > 1e-9 else None
            for days, load, methane in weeks
        ]

    def _closed_days(self, total: int) -> list[Span]:
        """Return each whole day's mean of the pump's feed, or of the gas."""
        spans = []
        for day in self.days:
            start = self._record.day_of(day[0], day[1] or None)
            if day[total - 1] >= WHOLE and self._time.now - day[0] >= 1 - 1e-6:
                spans.append(Span(start, start + max(day[2], 1.0), day[total] / day[total - 1]))
        return spans

    def _gas(self) -> list[Span]:
        """A tag's gas counts before the logbook's, and neither while it is not to be believed."""
        measured = self._closed_days(5)
        first = min((span.start for span in measured), default=math.inf)
        entered = [span for span in self._entered_gas() if span.end <= first]
        faults = self._record.faults("methane")
        return [
            span
            for span in (*entered, *measured)
            if not any(fault.shared_with(span.start, span.end) for fault in faults)
        ]

    def _entered_gas(self) -> list[Span]:
        record, rules = self._record, self._setup.signals.get("methane")
        if rules is None or not (results := record.of("result", "methane")):
            return []
        if rules.counter:
            intervals = intervals_of(totals_of(record, "methane"), rules.rollover)
            spans = [Span(start, end, flow) for start, end, flow in intervals if flow is not None]
        else:  # a flow stands for the day around it
            days = [-math.inf, *map(record.day, results), math.inf]
            edges = [(earlier + later) / 2 for earlier, later in pairwise(days)]
            spans = [
                Span(max(start, day - 0.5), min(end, day + 0.5), fact.value)
                for (start, end), day, fact in zip(pairwise(edges), days[1:], results, strict=False)
            ]
        recent = [span for span in spans if span.end > -4.0 * WEEK]
        meter, conditions = self._setup.gas_meter, {}
        for name in meter.signals:
            values = [Total(record.day(f), f.value, f.is_confirmed) for f in record.results(name)]
            conditions[name] = believed(values, name, self._setup.signals[name])

        def methane_share(day: float) -> float | None:
            return meter.factor(lambda name: in_force(conditions[name], day))

        return [
            span._replace(value=span.value * share)
            for span in recent
            if (share := methane_share(span.end))
        ]

    def _loads(self) -> "_Loads":
        record, dosing = self._record, self._setup.dosing
        window = dosing.timetable.window if dosing else 1.0
        doses = [
            Span(day, day + window, fact.load / window)
            for fact in record.of("dose")
            if (day := record.day(fact)) > -5.0 * WEEK
        ]
        changes = [-math.inf, *map(record.day, record.of("batch")), math.inf]
        contents = [load_in(self._setup.scale), *(fact.value for fact in record.of("batch"))]
        batches = [Span(*each, x) for each, x in zip(pairwise(changes), contents, strict=True)]
        pumped = [
            span._replace(value=span.value * (mean_of(batches, span.start, span.end) or 0.0))
            for span in self._closed_days(3)
        ]
        return _Loads(doses, pumped, is_by_hand=bool(dosing and dosing.by == "hand"))

    @property
    def is_steady(self) -> bool:
        now, before = self.yields
        return bool(now and before and abs(now / before - 1) <= _STEADY)

    def figures(self, feed: float | None, scale: Scale) -> dict[str, float | None]:
        """Return what a logbook wants of a mean feed, in gVS/L/d, gCOD/L/d, days and NL/kg."""
        vs, cod = scale.contents.get("gVS"), scale.contents.get("gCOD")
        return {
            "loading_rate": None if feed is None or not vs else feed * vs,
            "cod_loading_rate": None if feed is None or not cod else feed * cod,
            "retention_time": 1 / feed if feed and feed > 1e-9 else None,
            "methane_yield": self.yields[0] if vs or cod else None,
        }


def load_in(scale: Scale) -> float:
    """Return the grams of VS, or else of COD, in a litre of feed; one if neither is known."""
    return scale.contents.get("gVS") or scale.contents.get("gCOD") or 1.0


@dataclass(frozen=True)
class _Loads:
    doses: list[Span]
    pumped: list[Span]
    is_by_hand: bool

    def __call__(self, start: float, end: float) -> float | None:
        """Return the mean load, if it is known."""
        entered = sum(dose.shared_with(start, end) * dose.value for dose in self.doses)
        pumped = 0.0 if self.is_by_hand else mean_of(self.pumped, start, end)
        if pumped is None and not entered:
            return None
        return (pumped or 0.0) + entered / (end - start)
