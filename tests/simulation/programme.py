"""Where a programme may stand.

A law steps only once a period, and a kill loses the last minutes. So two places are followed, the
earliest and the latest that the rules allow, and the plan lies between them.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from tests.simulation.amounts import Amount
from tests.simulation.clock import HOUR
from tests.simulation.timetable import WEEK, interval_at


class Step(NamedTuple):
    """Times are in seconds."""

    key: int
    """Which step it is, whatever is edited. The service never sees it."""
    value: Amount
    name: str | None = None
    hold: float = 0
    ramp: float = 0
    after: float = 0
    """From the programme's start."""
    date: float = 0
    weekly: str | None = None
    days: tuple[str, ...] = WEEK

    @property
    def typed(self):
        table = {"value": self.value.typed}
        spans = {"hold": self.hold, "ramp": self.ramp, "at": self.after}
        table |= {key: f"{seconds / HOUR:g} h" for key, seconds in spans.items() if seconds}
        if self.date:
            table["at"] = datetime.fromtimestamp(self.date, UTC).isoformat()
        if self.weekly:
            table["at"] = self.weekly
        if self.days != WEEK:
            table["days"] = f"{self.days[0]}-{self.days[-1]}"
        return table | ({"name": self.name} if self.name else {})


@dataclass
class Place:
    index: int = -1
    """-1 before the first step, and one past the last when it is done."""
    in_step: float = 0
    elapsed: float = 0
    ramps_from: list | None = None


class Programme:
    def __init__(self, steps, lag, status="ready"):
        self.steps, self.status, self._lag = tuple(steps), status, lag
        self.rewind()

    def rewind(self):
        self.early, self.late = Place(elapsed=self._lag), Place(elapsed=-self._lag)
        self.has_begun, self.began_ahead, self.first_plan = False, False, []
        self.leeway = 0
        """If it began with a late dose, a step may come as much sooner, to be before its dose."""

    def go_to(self, index):
        for place, head_start in ((self.early, self._lag), (self.late, -self._lag)):
            place.index, place.in_step, place.ramps_from = index, head_start, None

    @property
    def is_weekly(self):
        return bool(self.steps[0].weekly)

    @property
    def goes_by_the_clock(self):
        return any(step.after or step.date for step in self.steps)

    @property
    def is_under_way(self):
        return self.status in ("running", "paused")

    @property
    def place_is_known(self):
        return self.early.index == self.late.index

    @property
    def present(self):
        return self.steps[self.late.index] if 0 <= self.late.index < len(self.steps) else None

    def edit(self, steps):
        """Take other steps, among which is the present one."""
        if self.present:
            self.early.index = self.late.index = [s.key for s in steps].index(self.present.key)
        self.steps = tuple(steps)

    def let_pass(self, seconds):
        if self.status in ("running", "done"):
            self.early.elapsed += seconds
            self.late.elapsed += seconds if self.has_begun else 0

    def blur(self, lost=0):
        """The law was interrupted: a period of a hold may have been counted or not."""
        self.early.in_step += self._lag
        self.late.in_step -= self._lag + lost

    def follow(self, plan, basis, fed_for, earliest_date, latest_date):
        """Go on, and return the feeds between which the plan now lies.

        `fed_for` is the seconds for which the law has had the pump, or None if it has not now.
        """
        if self.is_weekly:
            dates = [*range(int(earliest_date), int(latest_date), HOUR // 2), latest_date]
            return [self._weekly_value(date) for date in dates]
        self.first_plan = self.first_plan or plan
        self._move(self.early, plan, basis, fed_for or 0, latest_date, self._lag)
        if fed_for is not None:
            self.has_begun = True
            self._move(self.late, plan, basis, fed_for, earliest_date, -self._lag)
        if self.late.index == len(self.steps):
            self.status = "done"
        passed = self.steps[max(self.late.index, 0) : max(self.early.index, 0)]
        ends = [feed for place in (self.late, self.early) for feed in self._at(place, plan, basis)]
        return [*ends, *(step.value for step in passed)]

    def _weekly_value(self, date):
        return max(self.steps, key=lambda s: interval_at(date, (s.weekly,), s.days).start).value

    def _move(self, place, plan, basis, seconds, date, head_start):
        steps = self.steps
        place.in_step += seconds
        leeway = self.leeway if place is self.early else 0
        while place.index < len(steps):
            step = steps[place.index] if place.index >= 0 else None
            if step and place.ramps_from is None:
                place.ramps_from = _also_in(step.value.unit, plan, basis)
            if step and (step.ramp or step.hold) and place.in_step + leeway < step.ramp + step.hold:
                return
            following = steps[place.index + 1] if place.index + 1 < len(steps) else None
            if following and (
                date < following.date or max(place.elapsed, 0) + leeway < following.after
            ):
                return
            plan = [step.value] if step else plan
            place.index, place.in_step, place.ramps_from = place.index + 1, head_start, None

    def _at(self, place, plan, basis):
        if place.index < 0:
            return plan
        step = self.steps[min(place.index, len(self.steps) - 1)]
        if place.index == len(self.steps) or not step.ramp or place.in_step >= step.ramp:
            return [step.value]
        starts = place.ramps_from or plan
        share, end = max(place.in_step / step.ramp, 0), step.value.litres(basis)
        litres = [start.litres(basis) * (1 - share) + end * share for start in starts]
        units = sorted({step.value.unit, *(start.unit for start in starts)})
        return [
            Amount.of(each, unit, basis) for each in (min(litres), max(litres)) for unit in units
        ]


def _also_in(unit, feeds, basis):
    """A ramp between two units may follow a new batch as either of them does."""
    return [*feeds, *(Amount.of(feed.litres(basis), unit, basis) for feed in feeds)]
