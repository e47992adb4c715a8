"""A timetable of steps and ramps for a law's feed or set-point."""

import math
from collections.abc import Callable
from typing import Literal

from pydantic import Field

from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.parameters import LARGEST, Parameters

Status = Literal["none", "ready", "running", "paused", "done"]
Action = Literal["start", "pause", "resume", "end"]


class Step(Parameters):
    """It begins once the step before has held long enough, and its own time has come."""

    value: float
    typed: Amount | None = None
    """A feed as it was typed. `value` is then that with the config's batch."""
    feeds: dict[str, Amount] = Field(default_factory=dict)
    """Of several feeds: the plan of each that it, or a step before it, has moved."""
    has_sum: bool = False
    """`value` is only the sum of the feeds, to draw it by."""
    id: int | None = None
    """It stays the same through every edit."""
    name: str | None = None
    day: float | None = None
    """From the programme's start."""
    date: float | None = None
    """Unix time."""
    ramp: float = 0.0
    hold: float = 0.0
    retention_times: float = 0.0
    until_steady: bool = False
    weekly: tuple[float, ...] = ()
    """Or it begins at these times in every week, in days from Monday's midnight."""

    @property
    def amount(self) -> Amount:
        return self.typed or Amount(number=self.value)

    def same_as(self, other: "Step") -> bool:
        """Compare them as typed; or if either has no unit, up to rounding."""
        if self.typed and other.typed:
            same_value = self.typed.same_as(other.typed)
        else:
            same_value = math.isclose(self.value, other.value, rel_tol=1e-9)
        if self.feeds or other.feeds:
            same_value = self.feeds.keys() == other.feeds.keys() and all(
                plan.same_as(other.feeds[name]) for name, plan in self.feeds.items()
            )
            same_value &= self.has_sum == other.has_sum and (
                self.has_sum or math.isclose(self.value, other.value, rel_tol=1e-9)
            )
        others = {"value", "typed", "id", "feeds"}
        return same_value and self.model_dump(exclude=others) == other.model_dump(exclude=others)


class Plan(Parameters):
    """A programme in canonical units."""

    target: Literal["feed", "setpoint"]
    steps: tuple[Step, ...] = Field(min_length=1)
    origin: float | None = None
    """The date that it starts on where there is no calendar, as in a study."""

    @property
    def is_weekly(self) -> bool:
        return all(step.weekly for step in self.steps)

    def same_as(self, other: "Plan") -> bool:
        has_shape = (self.target, len(self.steps)) == (other.target, len(other.steps))
        return has_shape and all(map(Step.same_as, self.steps, other.steps))

    def with_values(self, value_of: Callable[[Amount], float]) -> "Plan":
        """Return it with each value worked out anew from what was typed, or raise `ValueError`."""
        steps = (step.model_copy(update={"value": value_of(step.amount)}) for step in self.steps)
        return self.model_copy(update={"steps": tuple(steps)})

    def week_from(self, local: float) -> list[tuple[float, int]]:
        """Return each step's start in the week from this local time, and its index.

        The first is the step that stands now. The times are days from now.
        """
        starts = sorted(
            ((at - local - 1e-6) % WEEK + 1e-6, index)
            for index, step in enumerate(self.steps)
            for at in step.weekly
        )
        return [(0.0, starts[-1][1]), *starts]

    def weekly_outline(self, local: float) -> list[list[float]]:
        """Return its corners as [days from this local time, value], for a week."""
        week = [(day, self.steps[index].value) for day, index in self.week_from(local)]
        corners = [list(week[0])]
        for day, value in week[1:]:
            corners += [[day, corners[-1][1]], [day, value]]
        return [*corners, [max(float(WEEK), corners[-1][0]), corners[-1][1]]]

    def outline(self, first: float, feed: float, today: float | None) -> list[list[float]]:
        """Return its corners as [day, value], if every hold is as short as it can be.

        It starts `today` from the value `first`. Under a set-point, `feed` is the usual feed.
        A weekly one is drawn from Monday's midnight.
        """
        if self.is_weekly:
            return self.weekly_outline(0.0)
        day, value, corners = 0.0, first, []
        for step in self.steps:
            by_date = (step.date - (today or self.origin or 0.0)) / 86400 if step.date else 0.0
            day = max(day, step.day or 0.0, by_date)
            corners += [[day, value], [day + step.ramp, step.value]]
            value, rate = step.value, step.value if self.target == "feed" else feed
            retention = min(step.retention_times / rate, LARGEST) if rate else 0.0
            day += step.ramp + max(step.hold, retention, 2.0 * WEEK * step.until_steady)
        return [[0.0, first], *corners, [day, value]]
