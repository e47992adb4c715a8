"""The `[programme]` table, which REST takes too."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, StrictFloat, field_validator, model_validator

from controller_service.config.feeds import typed_flow
from controller_service.config.units import Units
from controller_service.config.week import WEEKDAYS, Weekdays, times_in_week
from controller_service.config.zone import Zone
from controller_service.control.component import AnyLaw
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.mix import Mix
from controller_service.control.feeding.programme import Plan, Step
from controller_service.control.parameters import Conversion, Delay, NonNegative, Parameters
from controller_service.control.spelling import suggest

MOST_STEPS = 200


class Feeds(NamedTuple):
    """A reactor's several feeds as they are now, and the units that each one's amounts are in."""

    mix: Mix
    units: Mapping[str, Units]

    def read(self, texts: Mapping[str, str], what: str = "the plan") -> dict[str, Amount]:
        """Return an amount for each that is named, or raise `ValueError`."""
        for name in texts.keys() - self.units.keys():
            raise ValueError(f"there is no feed {name[:64]!r}; {suggest(name, self.units)}")
        return {n: typed_flow(text, self.units[n], f"{what} of {n}") for n, text in texts.items()}


class StepSettings(Parameters):
    """One step. It begins once the one before has held long enough, and its `at` has come."""

    value: StrictFloat | str | None = None
    """The feed, or the set-point. Of several feeds it is their sum, in the mix as it is."""
    feeds: dict[str, str] = Field(default_factory=dict)
    """Or new plans for some of several feeds, such as { grease = "2 m3/d" }."""
    name: str | None = Field(default=None, min_length=1, max_length=100)
    """Such as "shock load". An edit finds the running step by it, whatever else has changed."""
    at: datetime | date | StrictFloat | str | time | None = None
    """Not before this time from the programme's start, such as "14 d", or this date. With a time
    of day, such as "06:00", in every step, the programme repeats each week."""
    days: Weekdays = WEEKDAYS
    """With a time of day: the days of the week, such as ["mon", "thu"] or "mon-fri"."""
    ramp: Delay = 0.0
    """The time over which it goes from the last value to this one."""
    hold: Delay = 0.0
    """How long it then stays, at least."""
    retention_times: NonNegative = 0.0
    """How many reactor volumes must be fed meanwhile, at least."""
    until: Literal["steady_yield"] | None = None
    """It also stays until a week's methane yield is within 3 % of the week's before."""

    @field_validator("at", mode="before")
    @classmethod
    def _date_in_text(cls, value: object) -> object:
        if isinstance(value, str) and "-" in value:
            with suppress(ValueError):
                return datetime.fromisoformat(value)
        if isinstance(value, str) and re.match(r"\d+[-/]\d|\d+\.\d+\.", value):
            raise ValueError("is no date that can be read: write it as 2027-06-01")
        if isinstance(value, str) and ":" in value:
            try:
                return time.fromisoformat(value.zfill(5))
            except ValueError:
                raise ValueError('is no time of day, such as "06:00", and no date') from None
        return value

    @model_validator(mode="after")
    def _moves_something(self) -> Self:
        if self.value is None and not self.feeds:
            raise ValueError("a step needs its value, or with several feeds their plans")
        return self

    def weekly(self) -> tuple[float, ...]:
        """Return the times in each week at which it begins, if it repeats."""
        if isinstance(self.at, time) or "days" in self.model_fields_set:
            if self.ramp or self.hold or self.retention_times or self.until:
                raise ValueError(
                    "a step at a time of day lasts until the next, with no ramp or hold"
                )
            return times_in_week([self.at] if isinstance(self.at, time) else [], self.days)
        return ()


class ProgrammeSettings(Parameters):
    """A timetable for the law's feed or set-point. `digester programme` draws it."""

    steps: Annotated[tuple[StepSettings, ...], Field(max_length=MOST_STEPS)]
    """In order. The last value stays."""

    @field_validator("steps")
    @classmethod
    def _has_steps(cls, steps: tuple[StepSettings, ...]) -> tuple[StepSettings, ...]:
        if not steps:
            raise ValueError("add at least one step")
        return steps

    def resolve(
        self,
        law: AnyLaw,
        conversion: Conversion,
        zone: Zone,
        typed: Callable[[float | str], Amount | None],
        feeds: Feeds | None = None,
    ) -> Plan:
        """Return it in canonical units, or raise `ValueError`. `typed` keeps a feed's unit."""
        if law.feed_key is None and law.setpoint is None:
            raise ValueError(f"the law {law.kind} has no feed or set-point for a programme to move")
        target, name = ("feed", "output") if law.feed_key else ("setpoint", law.signal or "")
        steps: list[Step] = []
        for number, step in enumerate(self.steps, 1):
            try:
                at, value, amount = step.at, 0.0, None
                if step.value is not None:
                    value = conversion.read(step.value, name, target)
                    amount = typed(step.value) if law.feed_key else None
                elif not law.feed_key:
                    raise ValueError("it needs the set-point as its value")
                plans = dict(steps[-1].feeds) if steps else {}
                if feeds and law.feed_key:
                    total = None if step.value is None else amount or Amount(number=value)
                    plans, value = _of_feeds(feeds, plans, step.feeds, total)
                elif feeds:
                    plans |= feeds.read(step.feeds)
                elif step.feeds:
                    raise ValueError("this reactor has one feed, and its config names none")
                steps.append(
                    Step(
                        value=value,
                        typed=amount,
                        feeds=plans,
                        has_sum=step.value is None,
                        id=getattr(step, "id", None),
                        name=step.name,
                        day=conversion.read(at, "d") if isinstance(at, float | str) else None,
                        date=zone.unix(at) if isinstance(at, date) else None,
                        ramp=step.ramp,
                        hold=step.hold,
                        retention_times=step.retention_times,
                        until_steady=step.until is not None,
                        weekly=step.weekly(),
                    )
                )
            except ValueError as error:
                raise ValueError(f"step {number}: {error}") from None
        _check_order(steps)
        if steps[0].weekly and len({frozenset(step.feeds) for step in self.steps}) > 1:
            raise ValueError("as the steps repeat each week, each must name the same feeds")
        dates = [step.date for step in steps if step.date]
        return Plan.model_validate(
            {"target": target, "steps": steps, "origin": min(dates, default=None)}
        )


def _of_feeds(
    feeds: Feeds, before: Mapping[str, Amount], named: Mapping[str, str], total: Amount | None
) -> tuple[dict[str, Amount], float]:
    """Return the plans that a step and those before it have moved, and the sum of all."""
    if named and total:
        raise ValueError("give either value or feeds")
    mix = feeds.mix
    plans = mix.scaled({**mix.plans, **before}, total) if total else {**before, **feeds.read(named)}
    return plans, sum(mix.flows_of({**mix.plans, **plans}).values())


def _check_order(steps: list[Step]) -> None:
    if starts := [at for step in steps for at in step.weekly]:
        if not all(step.weekly for step in steps):
            raise ValueError("give a time of day to every step, or to none")
        if len(set(starts)) < len(starts):
            raise ValueError("two steps begin at the same time of the week")
        return
    for key in ("day", "date"):
        times = [at for step in steps if (at := getattr(step, key)) is not None]
        if any(later <= earlier for earlier, later in pairwise(times)) or min(times, default=0) < 0:
            raise ValueError("each step's at must lie after that of the one before")
    for number, (step, following) in enumerate(pairwise(steps), 1):
        waits = step.ramp or step.hold or step.retention_times or step.until_steady
        if not (waits or following.day is not None or following.date):
            raise ValueError(f"step {number} would last no time: give it a hold, or the next an at")


def first_value(table: object) -> object:
    """Return the first step's value from a table that has not been checked yet."""
    steps = table.get("steps") if isinstance(table, Mapping) else None
    first = steps[0] if isinstance(steps, list) and steps else None
    return first.get("value") if isinstance(first, Mapping) else None
