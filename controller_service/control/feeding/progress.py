"""Where a programme stands, and how it goes on.

A programme waits for an hour before it believes a clock that has leapt forward. Once a clock is put
right, the steps that it has begun too early are taken back, or count from their own time if that
has come, unless you have edited the programme or the plan since. If the programme itself began
while the clock was ahead, the correction looks like a clock that has fallen behind, and a step that
came early stays. For that reason, a clock that falls behind takes back a first step that began at
once by its date, until the clock is right again. One that falls behind while the service is off
hides that much downtime, so steps that go by the programme's days come that much later.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from controller_service.control.core.stopwatch import Stopwatch
from controller_service.control.core.timebase import SMALL_STEP, Timebase
from controller_service.control.feeding.amounts import Amount, Scale, amount_from
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.feedstock import WEEK
from controller_service.control.feeding.mix import Mix
from controller_service.control.feeding.programme import Action, Plan, Status, Step
from controller_service.control.feeding.step_identity import with_ids
from controller_service.control.numerics import HOUR, clip

_FROM: Mapping[Action, tuple[Status, ...]] = {
    "start": ("ready", "done"),
    "pause": ("running",),
    "resume": ("paused",),
    "end": ("ready", "running", "paused", "done"),
}
_MOST_CORNERS = 600
_PLACE = ("status", "index", "in_step", "volumes", "ramps_from", "by_clock", "corners")


def _between(first: Amount, last: Amount, scale: Scale, done: float, days: float) -> Amount:
    start, end = scale.feed(first), scale.feed(last)
    return scale.in_unit_of(last, start + (end - start) * done / days)


def _dumped(plans: Mapping[str, Amount]) -> dict[str, Any]:
    return {name: plan.model_dump() for name, plan in plans.items()}


@dataclass(slots=True)
class Period:
    """What has happened since the programme last went on. Times are in days."""

    dt: float
    """For how long the law has had the pump."""
    feed: float
    is_steady: bool
    date: float | None
    """Unix time, if there is a calendar."""
    early: float = 1e-9
    """A step that is due within this time begins now."""
    is_doubted: bool = False
    """The clock has just leapt forward, and `date` leaves that out. Either may be the wrong one."""
    downtime: float = 0.0
    """The part of `dt` in which the service was off, and people fed on as they had been told."""


@dataclass(slots=True)
class Programme:
    """Ramps and holds go on only while the law has the pump."""

    _feed: Feed
    _watch: Stopwatch
    saved_plan: dict[str, Any] | None = None
    configured: dict[str, Any] | None = None
    """The config's plan, to tell later whether it has been edited."""
    last_id: int = 0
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
    corners: list[list[float]] = field(default_factory=list)
    """Its line so far, as [day, value]. Its days count from when the law first had the pump."""
    by_clock: list[list[float]] = field(default_factory=list)
    """The steps that began as their `at` had come: each one's index, and the programme's day."""
    head_start: float = 0.0
    """It began so long after a dose time. A step that is due as long after one goes with that."""
    first_amount: dict[str, Any] | None = None
    """What the first step found."""
    first_plans: dict[str, Any] = field(default_factory=dict)
    plans_from: dict[str, Any] | None = None
    """Of several feeds: the plans that the first step found, and those that the present one did."""
    seen: float = 0.0
    """The date when it last went on."""
    taken_back: dict[str, Any] | None = None
    """Where it stood before the clock was put back, in case that is the wrong time."""
    was_sent_back: bool = False
    """To an earlier step, and the feeds that only later ones move have yet to follow."""
    _plan: Plan | None = field(default=None, repr=False)
    _edit_note: str | None = None

    @property
    def plan(self) -> Plan | None:
        return self._plan

    @property
    def has_begun(self) -> bool:
        return bool(self.corners)

    @property
    def edit_note(self) -> str | None:
        """What an edit of the config has done to it, if the operator must know."""
        return self._edit_note

    @property
    def follows_clock(self) -> bool:
        """Whether it may still move: a wrong clock may have finished it."""
        return self.status == "running" or (self.status == "done" and bool(self.by_clock))

    @property
    def weekly_steps(self) -> tuple[Step, ...]:
        """Those of a weekly timetable of the feed, if one is running."""
        plan = self._plan if self.status == "running" else None
        return plan.steps if plan and plan.target == "feed" and plan.is_weekly else ()

    def copy(self) -> "Programme":
        """Return one on which an edit can be tried."""
        return replace(self, _watch=replace(self._watch))

    # Loading and steering

    def configure(self, plan: Plan | None) -> None:
        """Take up the stored plan, and then the config's if that has been edited."""
        self._plan = self._edit_note = None
        try:
            stored = Plan.model_validate(self.saved_plan) if self.saved_plan else None
            self._feed.as_configured(amount_from(self.ramps_from) or Amount(number=0))
            self._keep(stored.with_values(self._feed.as_configured) if stored else None)
        except ValueError as error:
            self.act("end")
            self._edit_note = f"the programme has ended, as {error}"
        was = Plan.model_validate(self.configured) if self.configured else None
        if plan and not (was and plan.same_as(was)):
            is_configs = bool(was and self._plan and self._plan.same_as(was))
            self._load_edit(plan, is_configs, is_first=not (was or self.last_id))
        elif was and not plan:
            self.act("end")
        self.configured = plan.model_dump(mode="json") if plan else None

    def _load_edit(self, plan: Plan, is_configs: bool, is_first: bool) -> None:
        """If the operator has changed the programme, a step's place says nothing of which it is."""
        try:
            self.load(plan, by_place=is_configs)
        except ValueError:
            self.load(plan, anew=True)
            self.status = "paused"
            self._edit_note = (
                "the programme is paused, as the step that was running is no longer in it: "
                "choose a step, or resume at the first"
            )
        if self.status == "ready" and is_first:
            self.status = "running"
        elif self.status == "ready":
            self._edit_note = "the new programme waits for Start"

    def load(
        self, plan: Plan, index: int | None = None, anew: bool = False, by_place: bool = True
    ) -> None:
        """Replace the plan. One that is under way keeps its step, or goes to the step `index`.

        Raise `ValueError`, and change nothing, if that step cannot be told.
        """
        was, is_under_way = None if anew else self._plan, self.status in ("running", "paused")
        goes_on = was and was.target == plan.target and (is_under_way or self.status == "done")
        if index is not None and not (goes_on and index < len(plan.steps)):
            raise ValueError("step must be one of the steps, of a programme that has started")
        plan = with_ids(plan, was, self.last_id, by_place)
        if index is not None:
            later = [step.id for step in plan.steps[index + 1 :]]
            self.was_sent_back |= bool(
                was and self.index >= 0 and was.steps[self.index].id in later
            )
            self._enter(index, 0.0)
            self.status = self.status if is_under_way else "running"
        elif not (was and goes_on and is_under_way):
            self._rewind("ready")
        elif self.index >= 0:
            self.index = self._place_in(plan, was)
        self._keep(plan)
        self.let_go()

    def let_go(self) -> None:
        """Somebody has built on where it stands, so no clock takes it back from there."""
        self.by_clock, self.taken_back = [], None

    def _place_in(self, plan: Plan, was: Plan) -> int:
        ids, present = [step.id for step in plan.steps], was.steps[self.index]
        if plan.is_weekly:
            return -1  # the time of the week says
        if was.is_weekly or present.id not in ids:
            name = f" ({present.name})" if present.name else ""
            raise ValueError(
                f"step {self.index + 1}{name} is running, and is not found among the new steps: "
                "give the step to go to, or end the programme first"
            )
        return ids.index(present.id)

    def _keep(self, plan: Plan | None) -> None:
        if plan and plan.steps[0].id is None:  # it was stored before steps had ids
            plan = with_ids(plan, None, self.last_id)
        self._plan, self.saved_plan = plan, plan.model_dump(mode="json") if plan else None
        self.last_id = max([self.last_id, *(step.id or 0 for step in (plan.steps if plan else ()))])

    def check(self, action: Action) -> None:
        if self.status not in _FROM[action]:
            now = "there is none" if self.status == "none" else f"it is {self.status}"
            raise ValueError(f"the programme cannot {action}: {now}")

    def act(self, action: Action) -> None:
        if action == "end":
            self._keep(None)
            self._rewind("none")
        elif action == "start":
            self._rewind("running")
        else:
            self.status = "paused" if action == "pause" else "running"

    def _rewind(self, status: Status) -> None:
        self.status, self.elapsed, self.corners, self.first_plans = status, 0.0, [], {}
        self._enter(-1, 0.0)
        self.let_go()

    def _enter(self, index: int, in_step: float) -> None:
        self.index, self.in_step, self.volumes = index, in_step, 0.0
        self.ramps_from, self.plans_from, self.waits_for = None, None, ""

    # Going on

    def let_pass(self, time: Timebase) -> None:
        if self.has_begun:
            self._watch.advance(time, is_running=self.status != "paused")
            self.elapsed = self._watch.days if self.status == "running" else self.elapsed

    def begin(self, present: Amount, ago: float) -> None:
        """Count its days from now, which is so long after a dose time."""
        self.head_start, self.corners = ago, [[0.0, self._drawn(present)]]
        self.first_amount = present.model_dump()
        self._watch.reset()

    def advance(self, present: Amount, period: Period) -> Amount:
        """Go on by a period. Return the value, which is now at `present`."""
        assert self._plan is not None
        steps, present = self._plan.steps, self._follow_clock(present, period)
        if self.status == "done":
            return present
        if self.index >= 0:
            is_held = self.in_step >= steps[self.index].ramp - 1e-9
            self.volumes += period.feed * period.dt * is_held
            self.in_step += period.dt
        while True:
            present = self._value(present, self._feed.scale)
            self._draw(present)
            left, self.waits_for = self._wait(period)
            if left > period.early:
                return present
            if self.index == len(steps) - 1:
                self.status, self.waits_for = "done", ""
                return steps[-1].amount
            if self.index >= 0:
                present = steps[self.index].amount
            self.taken_back = None
            # It counts from when it was due, or each step would come a little later than the last.
            reached = steps[self.index].feeds if self.index >= 0 else {}
            self._enter(self.index + 1, clip(-left, -period.early, period.dt - period.downtime))
            self.plans_from = _dumped(reached) or None
            if self._days_until(steps[self.index], period.date) > -math.inf:
                self.by_clock = [*self.by_clock, [self.index, self.elapsed]]

    def _follow_clock(self, present: Amount, period: Period) -> Amount:
        """Take back the steps whose time turns out not to have come, and return the value."""
        assert self._plan is not None
        steps, date, was_seen = self._plan.steps, self._date(period.date), self.seen
        self.seen, back = date, self.taken_back
        if back and date >= back["seen"] - 86400 * SMALL_STEP:
            for name in _PLACE:
                setattr(self, name, back[name])
            self.plans_from = back.get("plans_from")
            self.taken_back, self.waits_for = None, ""
            return steps[self.index].amount
        for place, (index, day) in enumerate(self.by_clock):
            # A clock that is behind is wrong now, unless it was already when the programme began.
            if period.is_doubted or (self._watch.is_behind and day >= SMALL_STEP):
                continue
            until = self._days_until(steps[int(index)], period.date)
            is_put_back = date < was_seen - 86400 * SMALL_STEP
            if until > (period.early if is_put_back else HOUR):
                place_now = {name: getattr(self, name) for name in (*_PLACE, "plans_from")}
                self.taken_back = {"seen": was_seen, **place_now}
                return self._go_back(int(index) - 1, place)
            if is_put_back and index == self.index:  # its time has come meanwhile
                self.in_step = min(self.in_step, -until - period.dt)
        return present

    def _go_back(self, index: int, kept: int) -> Amount:
        """Return to the end of a step: it had held for long enough."""
        assert self._plan is not None
        self.status, self.by_clock, self.elapsed = "running", self.by_clock[:kept], self._watch.days
        self._enter(index, 0.0)
        if index < 0:
            return Amount.model_validate(self.first_amount)
        step = self._plan.steps[index]
        self.in_step = step.ramp + max(step.hold, 2.0 * WEEK * step.until_steady)
        self.volumes = step.retention_times
        return step.amount

    def follow_week(self, local: float) -> Amount:
        """Return the value of a weekly plan at this local time."""
        assert self._plan is not None
        (_, self.index), (left, following), *_ = self._plan.week_from(local)
        self.waits_for = f"step {following + 1}, which is due in {24 * left:.3g} h"
        return self._plan.steps[self.index].amount

    def _value(self, present: Amount, scale: Scale) -> Amount:
        if self.index < 0 or self._plan is None:
            return present
        step = self._plan.steps[self.index]
        self.ramps_from = self.ramps_from or present.model_dump()
        if not step.ramp or self.in_step >= step.ramp - 1e-9:
            return step.amount
        first = Amount.model_validate(self.ramps_from)
        return _between(first, step.amount, scale, max(self.in_step, 0.0), step.ramp)

    def plans(self, mix: Mix) -> dict[str, Amount]:
        """Return the plan of each feed that it moves, as it stands now."""
        assert self._plan is not None
        present = _dumped(mix.plans)
        self.first_plans = self.first_plans or present
        steps, known = self._plan.steps, mix.feeds.keys()
        step = steps[self.index] if self.index >= 0 else None
        later = {name for each in steps for name in each.feeds} & known & self.first_plans.keys()
        plans = {}
        was_sent_back, self.was_sent_back = self.was_sent_back, False
        if self.taken_back or was_sent_back:  # what a later step has moved goes back too
            plans = {name: Amount.model_validate(self.first_plans[name]) for name in later}
        if was_sent_back:  # but only down: an operator may have lowered it meanwhile
            plans = {n: plans[n] for n, flow in mix.flows_of(plans).items() if flow < mix.flows[n]}
        if step is None:
            return plans
        self.plans_from = present | (self.plans_from or {})
        for name in step.feeds.keys() & known:
            plans[name], scale = step.feeds[name], mix.feeds[name].scale
            if step.ramp and self.in_step < step.ramp - 1e-9:
                first = Amount.model_validate(self.plans_from[name])
                plans[name] = _between(first, plans[name], scale, max(self.in_step, 0.0), step.ramp)
        return plans

    def _wait(self, period: Period) -> tuple[float, str]:
        """Return the days until the next step is due, which may be past, and what it waits for."""
        assert self._plan is not None
        steps, left = self._plan.steps, -self.elapsed
        if self.index >= 0:
            step = steps[self.index]
            if (left := step.ramp - self.in_step) > period.early:
                return left, f"the ramp, for another {left:.3g} d"
            if (left := left + step.hold) > period.early:
                return left, f"the hold, for another {left:.3g} d"
            if self.volumes < step.retention_times - 1e-9:
                fed = f"of which {self.volumes:.2f} are fed"
                return math.inf, f"{step.retention_times:g} retention times, {fed}"
            is_steady = self.in_step - step.ramp + 1e-9 >= 2 * WEEK and period.is_steady
            if step.until_steady and not is_steady:
                return math.inf, "a steady methane yield"
            if step.retention_times or step.until_steady:
                left = max(left, 0.0)
        if self.index + 1 < len(steps):
            left = max(left, self._days_until(steps[self.index + 1], period.date))
        return left, f"step {self.index + 2}, which is due in {left:.3g} d"

    def _days_until(self, step: Step, date: float | None) -> float:
        """Return the days until a step's `at`."""
        if step.date is not None:
            return (step.date - self._date(date)) / 86400
        return -math.inf if step.day is None else step.day - self._watch.days

    def _date(self, date: float | None) -> float:
        origin = self._plan.origin if self._plan else None
        return (origin or 0.0) + self._watch.days * 86400 if date is None else date

    # Its line

    def _drawn(self, amount: Amount) -> float:
        is_feed = self._plan is not None and self._plan.target == "feed"
        return self._feed.as_shown(amount) if is_feed else amount.number

    def _draw(self, present: Amount) -> None:
        """Lead the line on to the present. A straight piece keeps only its two ends."""
        day, value, corners = self.elapsed, self._drawn(present), [*self.corners]
        while len(corners) > 1 and corners[-1][0] > day:  # the clock has been put right
            corners.pop()
        if len(corners) > 1:
            (day_0, value_0), (day_1, value_1) = corners[-2:]
            bend = (day_1 - day_0) * (value - value_0) - (day - day_0) * (value_1 - value_0)
            if abs(bend) <= 1e-7 * (day - day_0) * abs(value):
                corners.pop()
        self.corners = [*corners[-_MOST_CORNERS:], [day, value]]

    def ahead(
        self, present: float, feed: float, date: float | None, most: int | None = None
    ) -> list[list[float]]:
        """Return the outline of so many more steps of a plan that is not weekly, from now."""
        assert self._plan is not None
        drawn = self._plan.with_values(self._drawn) if self._plan.target == "feed" else self._plan
        steps = [
            step.model_copy(update={"day": step.day and step.day - self.elapsed})
            for step in drawn.steps[self.index + 1 :][:most]
        ]
        if self.index >= 0:
            step = drawn.steps[self.index]
            ramp = max(step.ramp - self.in_step, 0.0)
            hold = max(step.hold, 2.0 * WEEK * step.until_steady)
            left = {
                "ramp": ramp,
                "hold": step.ramp + hold - self.in_step - ramp,
                "retention_times": step.retention_times - self.volumes,
                "until_steady": False,
            }
            steps.insert(0, step.model_copy(update={**left, "day": None, "date": None}))
        return self._plan.model_copy(update={"steps": steps}).outline(
            present, feed, self._date(date)
        )

    def outline(self, present: float, feed: float, date: float | None) -> list[list[float]]:
        """Return its whole line: as it has gone, and from now on as early as it can go."""
        assert self._plan is not None
        if self._plan.is_weekly:
            return self._plan.with_values(self._drawn).weekly_outline(0.0)
        if self.status == "done":
            return self.corners
        now = self.elapsed
        return self.corners + [[now + day, value] for day, value in self.ahead(present, feed, date)]

    def running(self, present: float, feed: float, date: float | None) -> list[list[float]]:
        """Return the stretches of that line, in days, which are the running step's."""
        if self._plan is None or self.index < 0 or self.status == "done":
            return []
        if self._plan.is_weekly:
            week = pairwise([*self._plan.week_from(0.0), (float(WEEK), -1)])
            return [[start, end] for (start, index), (end, _) in week if index == self.index]
        start, _, _, end, *_ = self.ahead(present, feed, date, 1)
        return [[self.elapsed + start[0] - self.in_step, self.elapsed + end[0]]]
