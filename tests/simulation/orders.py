"""What the site has asked for, by its config and by every change that was confirmed."""

from dataclasses import replace
from typing import NamedTuple

from tests.simulation.amounts import Amount
from tests.simulation.programme import Programme
from tests.simulation.timetable import day_of


class Said(NamedTuple):
    """An entry about the past."""

    kind: str
    at: float
    typed: str | None
    is_withdrawn: bool = False

    @property
    def number(self):
        return float(self.typed.split()[0])


class Orders:
    """A backup holds a copy of it."""

    def __init__(self, setup, config, now):
        self.config, self.basis = config, config.basis
        self.mode, self.manual = "auto", []
        self.plan = [config.plan]
        """The feeds between which the plan lies. Only a programme makes it more than one."""
        self.lag = setup.period + setup.scan
        self.programme = Programme(config.steps, self.lag, "running") if config.steps else None
        self.notes, self.lab_results = [], {}
        self.entries, self.imports = {}, []
        """`Said`s by their time; and each import's number, with the litres by day after it."""
        self._first_vs, self._last_batch = config.basis.vs, None
        """The second has the time and the VS of the last batch that was not back-dated."""
        self.awaits_decision = False
        """A backup was restored, and nobody has chosen a mode since."""
        self.counted_until = now

    @property
    def max(self):
        return self.config.max.litres(self.basis)

    @property
    def programme_status(self):
        return self.programme.status if self.programme else "none"

    @property
    def has_step_above_max(self):
        """With the batch and with the config's feedstock. An edit may then pause the programme."""
        steps = self.programme.steps if self.programme_status == "running" else ()
        return all(
            any(step.value.litres(basis) > self.config.max.litres(basis) for step in steps)
            for basis in (self.basis, self.config.basis)
        )

    def feeds(self):
        return {"auto": self.plan, "manual": self.manual}.get(self.mode, [])

    def band(self, others=()):
        """Return the least and the most L/d that may be fed now."""
        feeds = [*self.feeds(), *(others if self.mode == "auto" else ())]
        litres = [min(feed.litres(self.basis), self.max) for feed in feeds] or [0.0]
        return min(litres), max(litres)

    def count_time(self, now):
        if self.programme:
            self.programme.let_pass(now - self.counted_until)
        self.counted_until = now

    def follow_programme(self, fed_for, earliest_date, latest_date):
        if self.programme_status == "running":
            feeds = self.programme.follow(
                self.plan, self.basis, fed_for, earliest_date, latest_date
            )
            # Until the law has the pump, the plan may also have stayed where it was.
            self.plan = list(dict.fromkeys(feeds if fed_for is not None else self.plan + feeds))

    def fall_back_to(self, saved):
        """A restart on a full disk loses what the programme has done since it filled up."""
        if saved.programme_status == "running":
            programme, late = self.programme, saved.programme.late
            programme.status, programme.late = (
                "running",
                replace(late, elapsed=programme.late.elapsed),
            )
            if not saved.programme.has_begun:
                programme.late.elapsed, programme.has_begun = late.elapsed, False
            self.plan = [*self.plan, *saved.plan]

    def set_mode(self, mode, feed=None):
        self.mode, self.manual, self.awaits_decision = mode, [feed] if feed else [], False

    def set_plan(self, feed):
        self.plan = [feed]

    def enter_batch(self, **contents):
        self.basis = self.basis._replace(**contents)
        if "vs" in contents:
            self._last_batch = self.counted_until, contents["vs"]

    def _standing(self, kind):
        return [e for e in self.entries.values() if e.kind == kind and not e.is_withdrawn]

    def follow_batches(self):
        """The batch that came last is in force, whenever it was entered."""
        batches = [(each.at, each.number) for each in self._standing("batch")]
        _, vs = max([*batches, self._last_batch or (0, self._first_vs)])
        self.basis = self.basis._replace(vs=vs)

    @property
    def imported(self):
        return self.imports[-1][1] if self.imports else {}

    def entered_doses(self):
        """Return the day and the litres of each that the service has not seen."""
        return [*((day_of(e.at), e.number) for e in self._standing("dose")), *self.imported.items()]

    def load_programme(self, steps):
        self.programme = Programme(steps, self.lag)

    def steer_programme(self, action, since_scan):
        """Its days are counted at scans, so those since the last may go either way."""
        programme = self.programme
        if action == "end":
            self.programme = None
            return
        if action == "start":
            programme.rewind()
        programme.status = "paused" if action == "pause" else "running"
        programme.blur()
        if action == "pause":
            programme.late.elapsed -= since_scan
        else:
            programme.early.elapsed += since_scan

    def take_config(self, config, is_paused):
        """An edited key wins, and an unedited one undoes nothing.

        A present step with a new value and no name may count as kept or as lost. The service
        says which, by whether the programme `is_paused` before its first step.
        """
        old, self.config = self.config, config
        edited = zip(config.basis._fields, old.basis, config.basis, strict=True)
        self.enter_batch(**{key: new for key, was, new in edited if new != was})
        if config != old and any(feed.litres(self.basis) > self.max for feed in self.manual):
            self.manual = [*self.manual, Amount(self.max, "L/d")]  # it may be lowered for good
        if not config.plan.is_typed_as(old.plan):
            self.set_plan(config.plan)
        if config.steps != old.steps:
            self._take_steps(config.steps, is_paused)

    def _take_steps(self, steps, is_paused):
        programme = self.programme
        if not (programme and programme.is_under_way):
            self.load_programme(steps)
        elif programme.is_weekly or not programme.present:
            programme.steps = steps
        elif found := _find(programme.present, steps, by_key=not is_paused):
            programme.steps = [
                found[0] if step is programme.present else step for step in programme.steps
            ]
            programme.edit(steps)
        else:
            programme.steps, programme.status = steps, "paused"
            programme.go_to(-1)
            programme.late.elapsed, programme.has_begun = -self.lag, False


def _find(present, steps, by_key):
    alike = [s for s in steps if (s.name and s.name == present.name) or s.typed == present.typed]
    return alike or [step for step in steps if by_key and step.key == present.key]
