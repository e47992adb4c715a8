"""Each day's methane from the logbook: a meter's totals, or flows that were entered."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from controller_service.control.record.facts import Span
from controller_service.control.record.loading import WHOLE
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.gas import Total, intervals_of


class DayOf(NamedTuple):
    """A day of the table, and its bounds on the axis of time, in days."""

    number: int
    start: float
    end: float


@dataclass(frozen=True)
class EnteredGas:
    setup: ControllerSetup
    results: Mapping[str, Sequence[Total]]
    """By signal, oldest first. Only a meter's are totals."""
    faults: Sequence[Span]
    day_of: Callable[[float], DayOf]
    tag_mean: Callable[[str, int], float | None]
    """Takes a signal and a day's number."""

    def by_day(self) -> dict[int, float]:
        """Return the mean flow of each day that has one."""
        rules, results = self.setup.signals.get("methane"), self.results.get("methane", ())
        if rules is None:
            return {}
        if rules.counter:
            return self._spread(results, rules.rollover)
        flows = defaultdict(list)
        for day, flow, *_ in results:
            if share := self._methane_share(day):
                flows[self.day_of(day).number].append(flow * share)
        return {number: fmean(each) for number, each in flows.items()}

    def _spread(self, totals: Sequence[Total], rollover: float) -> dict[int, float]:
        sums: dict[DayOf, list[float]] = defaultdict(lambda: [0.0, 0.0])
        for start, end, flow in intervals_of(totals, rollover):
            share = self._methane_share(end)
            if flow is None or not share or any(f.shared_with(start, end) for f in self.faults):
                continue
            while start < end:
                day = self.day_of(start + 1e-6)
                days = min(end, day.end) - start
                sums[day][0] += days
                sums[day][1] += days * flow * share
                start = day.end
        whole = {
            day: each for day, each in sums.items() if each[0] >= WHOLE * (day.end - day.start)
        }
        return {day.number: amount / days for day, (days, amount) in whole.items()}

    def _methane_share(self, day: float) -> float | None:
        def value_of(signal: str) -> float | None:
            """Each result stands until the next, and the first also for the time before it."""
            mean, results = self.tag_mean(signal, self.day_of(day).number), self.results.get(signal)
            if mean is not None or not results:
                return mean
            place = bisect_right(results, day + 1 / 24, key=lambda result: result.day)
            return results[max(place - 1, 0)].total

        return self.setup.gas_meter.factor(value_of)
