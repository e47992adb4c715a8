"""The loading rate, and the methane yield of the last two weeks."""

from dataclasses import dataclass, field

from controller_service.control.feeding.amounts import Scale
from controller_service.control.feeding.feedstock import WEEK, yield_of
from controller_service.control.record.history import day_of
from controller_service.control.record.past import WHOLE, Past

STEADY = 0.03
"""The fraction by which a week's yield may differ from the week's before, and be steady."""


@dataclass(slots=True)
class Loading:
    yields: list[float | None] = field(default_factory=lambda: [None, None])
    """Of the last week and of the one before, in NL/kg."""

    def work_out(self, past: Past, now: float) -> None:
        """Find the yields anew, as a day has ended or the logbook has changed."""
        weeks, today = [[0.0, 0.0, 0.0], [0.0, 0.0, 0.0]], day_of(now)
        oldest = max(past.record.seeded, now - 4.0 * WEEK)
        spans = [
            span
            for day in range(day_of(oldest), today + 2)
            for span in past.gas(day)
            if "methane" not in past.history.of(day)
            or (span.end - span.start >= WHOLE and day + 1 <= now + 1e-6)
        ]
        for start, end, gas in sorted(spans, reverse=True):
            for week in weeks:
                first = max(start, end - (WEEK - week[0]), oldest)
                if first < end - 1e-6 and (load := past.load(first, end)) is not None:
                    for index, rate in enumerate((1.0, load, gas)):
                        week[index] += rate * (end - first)
                end = min(end, first)
        self.yields = [
            yield_of(methane, load) if days >= WEEK - 1e-3 else None
            for days, load, methane in weeks
        ]

    @property
    def is_steady(self) -> bool:
        now, before = self.yields
        return bool(now and before and abs(now / before - 1) <= STEADY)

    def figures(self, feed: float | None, scale: Scale) -> dict[str, float | None]:
        """Return what a logbook wants of a mean feed, in gVS/L/d, gCOD/L/d, days and NL/kg."""
        vs, cod = scale.contents.get("gVS"), scale.contents.get("gCOD")
        return {
            "loading_rate": None if feed is None or not vs else feed * vs,
            "cod_loading_rate": None if feed is None or not cod else feed * cod,
            "retention_time": 1 / feed if feed and feed > 1e-9 else None,
            "methane_yield": self.yields[0] if vs or cod else None,
        }
