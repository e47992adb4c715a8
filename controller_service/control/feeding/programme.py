"""A timetable of steps and ramps for a law's feed or set-point."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field

from controller_service.control.feeding.amounts import Amount, Scale, amount_from
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.parameters import Parameters

Status = Literal["none", "ready", "running", "paused", "done"]
Action = Literal["start", "pause", "resume", "end"]

_FROM: Mapping[Action, tuple[Status, ...]] = {
    "start": ("ready", "done"),
    "pause": ("running",),
    "resume": ("paused",),
    "end": ("ready", "running", "paused", "done"),
}
_STEPS_AHEAD = 48


class Step(Parameters):
    """It begins once the step before has held long enough, and its own time has come."""

    value: float
    typed: Amount | None = None
    """A feed as it was typed. `value` is then that with the config's batch."""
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
        others = {"value", "typed"}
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

    def at_scale(self, scale: Scale) -> "Plan":
        """Return it with each value worked out anew from what was typed, or raise `ValueError`."""
        steps = (step.model_copy(update={"value": scale.feed(step.amount)}) for step in self.steps)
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
            retention = step.retention_times / rate if rate else 0.0
            day += step.ramp + max(step.hold, retention, 2.0 * WEEK * step.until_steady)
        return [[0.0, first], *corners, [day, value]]


@dataclass(slots=True)
class Programme:
    """Where a plan stands. Ramps and holds go on only while the law has the pump."""

    saved_plan: dict[str, Any] | None = None
    configured: dict[str, Any] | None = None
    """The config's plan, to tell later whether it has been edited."""
    status: Status = "none"
    index: int = -1
    """Of the present step; -1 before the first."""
    elapsed: float = 0.0
    in_step: float = 0.0
    volumes: float = 0.0
    """Reactor volumes fed since the step's ramp ended."""
    ramps_from: dict[str, Any] | None = None
    """The amount that the present step found."""
    waits_for: str = ""
    started_from: float | None = None
    """The value when the law first had the pump. Its days count from then."""
    _plan: Plan | None = field(default=None, repr=False)

    @property
    def plan(self) -> Plan | None:
        return self._plan

    def configure(self, plan: Plan | None, scale: Scale) -> None:
        """Take up the stored plan; or the config's, and start it, if that has been edited."""
        try:
            self._plan = (
                Plan.model_validate(self.saved_plan).at_scale(scale) if self.saved_plan else None
            )
            scale.feed(amount_from(self.ramps_from) or Amount(number=0))
        except ValueError:  # the config has lost what a unit needs
            self.load(None)
        self.saved_plan = self._plan.model_dump(mode="json") if self._plan else None
        was = Plan.model_validate(self.configured) if self.configured else None
        if not (plan.same_as(was) if plan and was else plan is was):
            self.load(plan)
            self.status = "running" if self.status == "ready" else self.status
        self.configured = plan.model_dump(mode="json") if plan else None

    def load(self, plan: Plan | None, index: int | None = None) -> None:
        """Replace the plan. One that is under way keeps its place, or goes to the step `index`."""
        same_target = plan and self._plan and plan.target == self._plan.target
        self._plan, self.saved_plan = plan, plan.model_dump(mode="json") if plan else None
        if not (plan and same_target and self.status in ("running", "paused", "done")):
            self._rewind("ready" if plan else "none")
        elif self.status == "done":
            self.status = "running"
        if plan and index is not None:
            self.index, self.in_step, self.volumes, self.ramps_from = index, 0.0, 0.0, None
        self.index = min(self.index, len(plan.steps) - 1 if plan else -1)

    def check(self, action: Action) -> None:
        if self.status not in _FROM[action]:
            now = "there is none" if self.status == "none" else f"it is {self.status}"
            raise ValueError(f"the programme cannot {action}: {now}")

    def act(self, action: Action) -> None:
        if action == "end":
            self.load(None)
        elif action == "start":
            self._rewind("running")
        else:
            self.status = "paused" if action == "pause" else "running"

    def _rewind(self, status: Status) -> None:
        self.status, self.index, self.elapsed, self.waits_for = status, -1, 0.0, ""
        self.in_step, self.volumes, self.ramps_from, self.started_from = 0.0, 0.0, None, None

    def let_pass(self, days: float) -> None:
        if self.status == "running" and self.started_from is not None:
            self.elapsed += days

    def advance(
        self,
        present: Amount,
        scale: Scale,
        feed: float,
        dt: float,
        date: float | None,
        is_steady: bool,
    ) -> Amount:
        """Go on by `dt` days under the law. Return the value, which is now at `present`."""
        assert self._plan is not None
        steps = self._plan.steps
        if self.started_from is None:
            self.started_from = scale.feed(present)
        if date is None:
            date = (self._plan.origin or 0.0) + self.elapsed * 86400
        if self.index >= 0:
            self.volumes += feed * dt * (self.in_step >= steps[self.index].ramp - 1e-9)
            self.in_step += dt
        while True:
            present = self._value(steps, present, scale)
            self.waits_for = self._hold(steps, is_steady) or self._wait(steps, date)
            if self.waits_for:
                return present
            if self.index == len(steps) - 1:
                self.status = "done"
                return present
            self.index, self.in_step, self.volumes, self.ramps_from = self.index + 1, 0.0, 0.0, None

    def follow_week(self, present: Amount, scale: Scale, local: float) -> Amount:
        """Return the value of a weekly plan at this local time."""
        assert self._plan is not None
        if self.started_from is None:
            self.started_from = scale.feed(present)
        (_, self.index), (left, following), *_ = self._plan.week_from(local)
        self.waits_for = f"step {following + 1}, which is due in {24 * left:.3g} h"
        return self._plan.steps[self.index].amount

    def ahead(self, present: float, feed: float, date: float | None) -> list[list[float]]:
        """Return the outline of what is left of a plan that is not weekly, from now."""
        assert self._plan is not None
        steps = [
            step.model_copy(update={"day": step.day and step.day - self.elapsed})
            for step in self._plan.steps[self.index + 1 : self.index + 1 + _STEPS_AHEAD]
        ]
        if self.index >= 0:
            step = self._plan.steps[self.index]
            ramp = max(step.ramp - self.in_step, 0.0)
            hold = step.ramp + step.hold - self.in_step - ramp
            left = {
                "ramp": ramp,
                "hold": hold,
                "retention_times": step.retention_times - self.volumes,
            }
            steps.insert(0, step.model_copy(update={**left, "day": None, "date": None}))
        rest = self._plan.model_copy(update={"steps": steps})
        return rest.outline(present, feed, date or (rest.origin or 0.0) + self.elapsed * 86400)

    def _value(self, steps: Sequence[Step], present: Amount, scale: Scale) -> Amount:
        if self.index < 0:
            return present
        step = steps[self.index]
        self.ramps_from = self.ramps_from or present.model_dump()
        if self.in_step >= step.ramp - 1e-9:
            return step.amount
        first, last = scale.feed(Amount.model_validate(self.ramps_from)), scale.feed(step.amount)
        return scale.in_unit_of(step.amount, first + (last - first) * self.in_step / step.ramp)

    def _hold(self, steps: Sequence[Step], is_steady: bool) -> str:
        if self.index < 0:
            return ""
        step = steps[self.index]
        held = self.in_step - step.ramp + 1e-9
        if held < 0:
            return f"the ramp, for another {-held:.3g} d"
        if held < step.hold:
            return f"the hold, for another {step.hold - held:.3g} d"
        if self.volumes < step.retention_times - 1e-9:
            return f"{step.retention_times:g} retention times, of which {self.volumes:.2f} are fed"
        if step.until_steady and not (held >= 2 * WEEK and is_steady):
            return "a steady methane yield"
        return ""

    def _wait(self, steps: Sequence[Step], date: float) -> str:
        if self.index == len(steps) - 1:
            return ""
        step = steps[self.index + 1]
        left = max((step.day or 0.0) - self.elapsed, ((step.date or date) - date) / 86400)
        return f"step {self.index + 2}, which is due in {left:.3g} d" if left > 1e-9 else ""
