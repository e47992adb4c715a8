"""Each day's methane from the logbook: a meter's totals, or flows that were entered."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

from controller_service.control.record.facts import Span
from controller_service.control.record.past import WHOLE
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.doubt import believed
from controller_service.control.signals.gas import Total, in_force, intervals_of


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

    @cached_property
    def _conditions(self) -> dict[str, list[Total]]:
        return {
            name: believed(self.results.get(name, ()), name, self.setup.signals[name])
            for name in self.setup.gas_meter.signals
        }

    def _methane_share(self, day: float) -> float | None:
        def value_of(signal: str) -> float | None:
            mean = self.tag_mean(signal, self.day_of(day).number)
            return in_force(self._conditions[signal], day) if mean is None else mean

        return self.setup.gas_meter.factor(value_of)
