"""One scan, from the readings to the decision."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from controller_service.control.alarms.listing import Event
from controller_service.control.component import Sample
from controller_service.control.core import mixing, retuning
from controller_service.control.core.parts import Parts
from controller_service.control.core.supervisor import Checks, State
from controller_service.control.core.timebase import SMALL_STEP, Time
from controller_service.control.feeding.additive_line import Feeding
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.dose_times import DoseTime
from controller_service.control.feeding.doses import DoseOrder
from controller_service.control.feeding.drive import Limit
from controller_service.control.feeding.line import Order
from controller_service.control.feeding.lines import Demand
from controller_service.control.feeding.mix import Mix
from controller_service.control.feeding.progress import Period
from controller_service.control.feeding.ramp import ON_RAMP
from controller_service.control.feeding.timetable import local_time
from controller_service.control.numerics import MINUTE, clip
from controller_service.control.signals.readings import PUMP, Reading
from controller_service.control.stepping.building import programmed_settings, programmed_value
from controller_service.control.stepping.strategy import Runner
from controller_service.control.stepping.task import Task

_STEPS_AHEAD = 48
"""Of a programme, which a law gets to see."""
_NO_LINES: Mapping[str, Order] = {}


class Decision(NamedTuple):
    """The outcome of one scan."""

    output: float
    """The feed. In shadow, what would have been written."""
    write: bool
    state: State
    reason: str
    stepped: bool
    """Whether the observers and the law have stepped at this scan."""
    limit: Limit | None
    """What kept the output from the value asked for."""
    events: tuple[Event, ...]
    dose: DoseOrder | None = None
    """For a pump that we dose: what its tags must hold. `output` is then the mean feed."""
    lines: Mapping[str, Order] = {}
    """By name: the same two of each feed and additive. `output` is then the sum of the feeds."""


def _overruled(limit: Limit | None, guard_cause: str) -> str | None:
    """Say why the feed is not what the law has asked for, if it is not."""
    return {
        "guard": f"The guard cuts the feed back: {guard_cause}",
        "doubt": "The feed may not rise while a lab result is in doubt",
        "rate": "The feed moves as fast as its rate limit allows",
    }.get(limit or "")


class Loop(Parts):
    """The parts, with the order in which a scan goes through them."""

    def scan(
        self, readings: Mapping[str, Reading], dt: float, time: Time | None, runner: Runner
    ) -> Decision:
        supervisor, strategy, drive = self.supervisor, self.strategy, self.drive

        # Validate the time, the pump's tags and the signals.
        passed, dt = self.time.advance(dt, time)
        self.alarms.advance(self.time.now, self._level_alarms)
        if self.time.leap and self.is_fed_by_hand:
            self.downtime.advance(self.time, dt, is_fed=supervisor.mode == "auto")
        self._follow_pump(readings, passed, dt)
        if self.lab.results:
            self.lab.advance(passed, self.time)
        excluded = self._excluded() if self.record.has_faults else ()
        values = self.signals.update(readings, passed, self.pump.flowing, excluded)
        checks = self._check(values, dt)

        # The observers, then the law.
        dose_time, is_due = None, self.time.due(dt)
        if self.programme.status != "none":
            self.programme.let_pass(self.time)
            dose_time = self._programme_before_dose(dt)
            is_due |= bool(dose_time) or (self.time.has_leapt and self.programme.follows_clock)
        if drive.transfer_left:
            drive.fade(dt)
        if self.task is None and (is_due or self._law_must_step(checks)):
            self.task = self._begin_step(values, checks, dose_time)
        checks.plan = self.most_feed
        if checks.signal_fault and strategy.law.watches:
            checks.borne = self.assessor.condition.share
        stepped = self.task is not None and self._finish_step(self.task, runner, checks)
        if self.mix and supervisor.mode == "manual":
            drive.manual = self.mix.as_mix(self.lines.manual_flows())

        # The supervisor says who has the pump. Then transfer, guard and limits.
        state = supervisor.update(checks, strategy.fault, dt)
        if state == "stop":
            output = drive.stop()
        elif state == "failsafe":
            output = drive.fail_safe(supervisor.tripped, checks)
        else:
            output = drive.decide(state, checks, strategy.law, values, dt)

        # Doses, and alarms.
        dose, lines = None, _NO_LINES
        waits = checks.awaits_law or bool(dose_time and self.task and state == "auto")
        if self.doser:
            asked = output if supervisor.rules.writes else None
            plan = self.planned_feed(output)
            dose = self.doser.decide(asked, plan, readings, dt, waits, state == "stop")
        if state == "auto" and (reason := strategy.reason()):
            if drive.transfer_left and output < 0.9 * (drive.demand or 0.0):
                reason += ". The pump is still on its way there"
            supervisor.reason = _overruled(drive.limit, self.guard.cause) or reason
        if self.lines.all:
            output, lines = self._share_out(output, values, checks, stepped, waits, dt)
        if state == "auto" and (drive.limit == "ramp" or self.mix):
            self._tell_of_ramp(output, checks)
        if self.setup.is_attended:
            self.annunciator.update(strategy, checks, stepped, dt)
        elif strategy.fault:
            self.alarms.set("law", strategy.fault, "trip")
        write, reason, limit = supervisor.rules.writes, supervisor.reason, drive.limit
        events = self.alarms.take_events() if self.alarms.events else ()
        return Decision(output, write, state, reason, stepped, limit, events, dose, lines)

    def _tell_of_ramp(self, output: float, checks: Checks) -> None:
        """A cut for the digester's sake is still told first."""
        if self.drive.limit == "ramp":
            message = f"The feed {ON_RAMP}"
            checks.ramp = message if output < 0.9 * checks.plan < math.inf else None
        elif names := self.lines.on_ramp():
            message = checks.ramp = f"The feed of {' and '.join(names)} {ON_RAMP}"
        else:
            return
        is_cut = checks.guard_factor < 1 or self.strategy.warning()
        self.supervisor.reason = f"{self.supervisor.reason}. {message}" if is_cut else message

    def _share_out(
        self,
        output: float,
        values: Mapping[str, float],
        checks: Checks,
        stepped: bool,
        waits: bool,
        dt: float,
    ) -> tuple[float, Mapping[str, Order]]:
        """Return the sum of the feeds, and what each feed's and additive's pump is to do."""
        supervisor, lines, state = self.supervisor, self.lines, self.supervisor.state
        planned, flows = max(self._uncut_feed(), output), {}
        feeding = Feeding([(output, self.feed.scale)], planned, clip(output / (planned or 1), 0, 1))
        if mix := self.mix:
            has_plan = self.law.feed_key is not None
            uncut = mix.total if has_plan else max(mix.total, self.drive.wanted, output)
            borne = checks.guard_factor
            if (
                self.law.keeps_to_plan
                and state == "auto"
                and uncut
                and self.drive.demand is not None
            ):
                borne *= min(self.drive.demand / uncut, 1.0)
            demand = Demand(state, output, uncut, has_plan, supervisor.tripped, borne)
            flows = lines.feed_flows(demand, dt, self.programme.weekly_steps)
            output = sum(flows.values())
            feeding = Feeding(
                [(flow, mix.feeds[name].scale) for name, flow in flows.items()],
                max(mix.total, output),
                feeding.share,
            )
        flows |= lines.additive_flows(state, feeding, values, stepped, dt)
        orders = lines.order(flows, supervisor.rules.writes, dt, waits, state)
        if state == "auto" and 0 < len(cut := lines.cut_feeds()) < len(lines.feeds):
            supervisor.reason += f". Only {' and '.join(cut)} {'are' if cut[1:] else 'is'} cut"
            if lines.is_returning and feeding.share > 1 - 1e-9:
                supervisor.reason += ", and on the way back"
        return output, orders

    def _uncut_feed(self) -> float:
        """The feed against which a lower one counts as a cut."""
        plan = self.mix.total if self.mix else self.plan
        return (self._usual_feed() or self.ramp.usual or 0.0) if plan is None else plan

    def _follow_pump(self, readings: Mapping[str, Reading], passed: float, dt: float) -> None:
        """Read the pump's tags. If we have not been setting it, go on from where it stands."""
        supervisor, drive, setup = self.supervisor, self.drive, self.setup
        is_ours = supervisor.we_set_the_pump
        written = drive.output if is_ours else None
        if self.lines.all:
            self.lines.read(readings, dt, is_ours)
        if self.mix:
            self._follow_feeds(self.mix, dt)
        else:
            creeping = drive.limit == "rate"
            drive.moved_to = self.outlet.follow(readings, dt, drive.output, written, creeping)
        if self.lines.additives:
            self.lines.note_additives(self.pump.feed, dt, is_ours)
        if is_ours:
            return
        setting = self.pump.setting
        self.outlet.follow_gap(passed, dt)
        if setting is None or (supervisor.mode == "shadow" and drive.output is not None):
            return
        if not supervisor.rules.writes:
            drive.start_from(setting)
            if not self.feed.limits.is_running(setting):
                supervisor.handle("found_idle")
            return
        long_outage = passed > setup.hold
        if drive.rejoin(setting, long_outage) or passed > 2 * setup.context.period:
            supervisor.handle("interrupted")
        if long_outage:
            supervisor.handle("abandoned")

    def _follow_feeds(self, mix: Mix, dt: float) -> None:
        """See several pumps as one. A plan is kept to whatever one of them does."""
        flows, settings, pump = self.lines.flows, self.lines.settings, self.pump
        pump.follow_doses(mix.as_mix(flows) if flows else None, None, dt)
        pump.setting = mix.as_mix(settings) if settings else None
        pump.disagrees = not self.law.feed_key and any(
            line.is_failing or line.pump.foreign is not None for line in self.lines.feeds.values()
        )

    def _excluded(self) -> list[str]:
        """Return the signals that the logbook says are not to be believed now."""
        return [
            name
            for name in self.signals.states
            if any(start <= SMALL_STEP and end > 0 for start, end, _ in self.record.faults(name))
        ]

    def _check(self, values: Mapping[str, float], dt: float) -> Checks:
        checks = Checks()
        checks.guard_factor = self.guard.factor(values)
        for name in self.strategy.needs:
            if name not in values:
                checks.signal_fault = self.signals.fault(name)
        if (watched := self.strategy.law.watches) and not self.signals.any_works(watched):
            checks.signal_fault = "; ".join(map(self.signals.fault, watched))
        for name, level in self.levels.items():
            message, severity = level.update(values, dt)
            self.alarms.set(f"level.{name}", message, severity)
            if severity == "trip":
                checks.trip = message
        if self.lab.results:
            self._check_lab(checks, values)
        return checks

    def _check_lab(self, checks: Checks, values: Mapping[str, float]) -> None:
        """A doubtful result caps the feed. For an expired one, gas and pH may stand in."""
        checks.doubt = self.lab.uses_doubtful
        self.drive.note_doubt(checks.doubt, self.supervisor.state in ("manual", "shadow"))
        faults = {self.signals.states[name].quality for name in self.strategy.needs} - {"good"}
        if faults != {"expired"}:
            return
        ages = (self.signals.states[name].age for name in self.strategy.needs if name not in values)
        fraction, why = self.assessor.share_without_lab(values, max(ages))
        asked = self.drive.demand if self.drive.demand is not None else self.drive.output
        feed = min(asked or 0.0, self._usual_feed() or self.ramp.usual or 0.0)
        if fraction == 0 or (fraction and feed > 0):
            checks.feed_without_lab = fraction * feed
            checks.signal_fault = f"{checks.signal_fault}; {why}"

    def _programme_before_dose(self, dt: float) -> DoseTime | None:
        """Return the dose time that has come, if the programme must move before its dose."""
        is_moving = self.programme.status == "running" and self.supervisor.mode == "auto"
        for feed in self.dosed_feeds if is_moving else ():
            if feed.dose_times and (due := feed.dose_times.due(dt)) and not due.is_late:
                return due
        return None

    def _law_must_step(self, checks: Checks) -> bool:
        """The law does not wait for its period to take over, or to make up for a missed step."""
        if self.strategy.fault or not self.supervisor.law_may_act(checks):
            return False
        missed_a_step = self.drive.demand is None or "law" in self.strategy.skipped
        return missed_a_step or self.supervisor.rules.transfer

    def _begin_step(
        self, values: dict[str, float], checks: Checks, dose_time: DoseTime | None
    ) -> Task:
        drive, strategy, rules = self.drive, self.strategy, self.supervisor.rules
        may_act = self.supervisor.law_may_act(checks)
        dt, resumed = self.time.take_step()
        fresh, ages = self.signals.take_news(values)
        feed = self.pump.mean_feed(dt)
        overridden = self.pump.disagrees or self.pump.foreign is not None
        in_control = may_act and rules.integrate and not overridden
        self._follow_feed(feed, dt, in_control and checks.guard_factor == 1)
        # People feed by hand while the computer is off, too.
        lived = dt
        if self.downtime.days and (may_act or self.supervisor.mode != "auto"):
            lived = self.downtime.added_to(dt)
            in_control |= may_act and lived > dt
        spread, recorded = feed, lived if lived > dt and self._knows_downtime(dt) else dt
        litres, pumped = feed, feed if self.pump.known else None
        if self.mix:
            spread, litres, pumped = self.lines.take_period(dt, recorded)
        elif self.doser:
            spread = self.doser.take_spread(recorded)
            pumped = spread if self.pump.known else None
        lowest_ph = None
        if self.dosed_feeds:
            values = self.means.update(
                values, fresh - self.signals.manual.keys(), strategy.needs, recorded
            )
            lowest_ph = self.means.lowest("ph")
        if self.keeps_history:
            self._add_to_history(values, fresh, pumped, dt, lowest_ph)
        # Once it has begun, its steps come also while a fault keeps the law from the pump.
        if self.programme.follows_clock and (
            may_act or (self.supervisor.mode == "auto" and self.programme.has_begun)
        ):
            content = self.mix.content if self.mix else 1.0
            self._follow_programme(litres, lived * in_control, dt, dose_time)
            if self.mix:  # the mix may have changed, and with it what a litre stands for
                feed, spread = (each * content / self.mix.content for each in (feed, spread))
        sample = Sample(values, dt, feed, resumed, fresh, ages, strategy.estimates, in_control)
        sample.low, sample.high = low, high = drive.useful_demands(checks, dt)
        sample.plant_time, sample.calendar_time = self.time.plant, self.time.calendar
        if self.programme.status == "running":
            sample.setpoints_ahead = self._setpoints_ahead()
        if lived > dt:
            sample.downtime = lived - dt
        if self.dosed_feeds:
            sample.lowest_ph = lowest_ph
            sample.next_dose = min(f.doser.next_dose() for f in self.dosed_feeds if f.doser)
        if strategy.reads_condition:
            sample.condition = self.assessor.condition
        is_recounted = self.doser is not None or self.feed.has_batch
        observed = replace(sample, feed=spread) if is_recounted else sample
        if checks.signal_fault:
            strategy.skip_law()
            return Task(observed, None)
        align_to = drive.wanted * (may_act and rules.align)
        if is_recounted:
            scale = self.feed.law_strength
            sample.feed, sample.low, sample.high = feed * scale, low * scale, high * scale
            sample.load = spread * self.feed.load_strength
            align_to *= scale
        return Task(observed, sample, align_to, may_act and rules.transfer)

    def _add_to_history(
        self,
        values: Mapping[str, float],
        fresh: set[str],
        feed: float | None,
        dt: float,
        low: float | None,
    ) -> None:
        """The condition is judged from that. `low` is the lowest pH of the last round of doses."""
        states = self.signals.states
        tags = {name: value for name, value in values.items() if states[name].entered is None}
        if feed is not None and not self.is_fed_by_hand:
            self.history.add_flow(PUMP, feed, self.time.now, dt)
        self.assessor.note_tags(tags, fresh, dt)
        if self.assessor.update(max(tags["ph"] - low, 0.0) if low and "ph" in tags else 0.0):
            self.work_out_yields()

    def _knows_downtime(self, dt: float) -> bool:
        """Tell whether the logbook has all that was fed meanwhile, and all the gas."""
        for feed in self.dosed_feeds:
            assert feed.doser
            assert feed.dose_times
            if due.skipped if (due := feed.dose_times.due(dt)) else feed.doser.unseen:
                return False
        return "methane" not in self.signals.states.keys() - self.signals.manual.keys()

    def _finish_step(self, task: Task, runner: Runner, checks: Checks) -> bool:
        """Ask for the answer, and take it if it is there. Return whether it was."""
        answer = runner(self.strategy, task)
        if answer is None:
            self.task = Task.load(task.save())  # it must not change with the scans to come
            checks.awaits_law = self._law_must_step(checks)
            return False
        self.task, demand = None, answer.demand
        for kind, warnings in answer.warnings.items():
            self.alarms.clear_unless(f"{kind}.", warnings)
            for name, message in warnings.items():
                self.alarms.set(f"{kind}.{name}", message)
        if demand and self.feed.has_batch:
            demand /= self.feed.law_strength
        if task.for_law:
            self.drive.demand = demand
        if task.takes_over and demand is not None and self.supervisor.law_may_act(checks):
            self.drive.begin_transfer(demand, self.setup.transfer, checks.plan)
        else:
            checks.awaits_law = self._law_must_step(checks)
        return True

    def _usual_feed(self) -> float | None:
        usual = self.strategy.law.usual_feed
        return usual and usual / self.feed.law_strength

    def _follow_programme(
        self, feed: float, dt: float, seen: float, dose_time: DoseTime | None
    ) -> None:
        """`seen` is the period without any downtime before it."""
        programme, plan = self.programme, self.programme.plan
        assert plan is not None
        was = programme.index, programme.status
        typed = self.feed.plan if plan.target == "feed" else None
        present = typed or Amount(number=programmed_value(self.law, plan))
        mix = self.mix
        if mix and plan.target == "feed":
            present = Amount(number=mix.total)
        if is_first := not programme.has_begun:
            programme.begin(present, max(dose_time.ago, 0.0) if dose_time else 0.0)
            dt = 0.0
        if programme.ramps_from is None:  # no clock has added anything to a step that begins now
            self.downtime.days = max(self.downtime.days, 0.0)
        # A step that is due with a dose comes first, though the two clocks differ by a little.
        early = slack = 1e-9
        if dose_time:
            slack = max(-dose_time.ago, 0.0) + min(dose_time.interval / 1000, MINUTE)
            early = max(programme.head_start - max(dose_time.ago, 0.0), 0.0) + slack
        if plan.is_weekly:
            value = programme.follow_week(local_time(self.time, self.setup.utc_offset, slack))
        else:
            date, is_doubted = self.time.settled_date, self.time.doubted > SMALL_STEP
            period = Period(dt, feed, self.loading.is_steady, date, early, is_doubted)
            period.downtime = max(dt - seen, 0.0)
            value = programme.advance(present, period)
        if mix and not (plans := programme.plans(mix)).items() <= mix.plans.items():
            mixing.change_mix(self, lambda: mix.set_plans(plans))
        if value != present and not (mix and plan.target == "feed"):
            self.strategy.retune(programmed_settings(self.law, plan, self.setup.scale.feed(value)))
            if plan.target == "feed":
                retuning.set_plan(self.feed, self.strategy, value)
        if programme.index < 0 <= was[0] and not plan.is_weekly:
            self.alarms.events.append(
                Event("programme", programme.status, "Back before step 1, as the clock was set")
            )
        elif programme.index < 0 and is_first:  # with an event, its first day is stored at once
            self.alarms.events.append(Event("programme", "running", "Waiting for step 1"))
        elif was != (programme.index, programme.status):
            step, name = plan.steps[programme.index], self.law.signal
            aim = self.setup.context.describe(PUMP if plan.target == "feed" else name, step.value)
            aim = step.typed.text if step.typed else aim
            if step.feeds:
                moved = [f"{line} {each.text}" for line, each in step.feeds.items()]
                aim = ", ".join(moved if step.has_sum else [aim, *moved])
            title = f" ({step.name})" if step.name else ""
            text = f"Step {programme.index + 1} of {len(plan.steps)}{title}: {aim}"
            text += ". The programme is done, and this stays" * (programme.status == "done")
            self.alarms.events.append(Event("programme", programme.status, text))

    def _setpoints_ahead(self) -> list[list[float]]:
        plan, law = self.programme.plan, self.law
        if not plan or law.setpoint is None or law.feed_key:
            return []
        if plan.is_weekly:
            return plan.weekly_outline(local_time(self.time, self.setup.utc_offset))
        return self.programme.ahead(
            law.setpoint, law.usual_feed or 0.0, self.time.date, _STEPS_AHEAD
        )

    def _follow_feed(self, feed: float, dt: float, by_law: bool) -> None:
        """A law's own low feed counts as a cut only if that law knows a usual one."""
        law = self.strategy.law
        nominal = self.drive.demand if law.keeps_to_plan else law.usual_feed
        if self.mix and self.supervisor.state in ("auto", "hold") and self.setup.pump_obeys:
            feed = self.drive.output or 0.0  # a feed that is missing has a ramp of its own
        if law.keeps_to_plan:
            steps = self.programme.weekly_steps
            peak = max((self.feed.scale.feed(step.amount) for step in steps), default=0.0)
            self.ramp.lead_to(peak or nominal)  # a timetable's low step says nothing of a ramp
            if by_law and not self.setup.pump_obeys and self.drive.output is not None:
                feed = self.drive.output  # a day on which the site fed little was no cut of ours
        if self.ramp.usual is None:
            self.ramp.start_from(nominal if law.keeps_to_plan else self._usual_feed())
        if self.pump.known:
            plan = self.programme.plan if self.programme.status == "running" else None
            by_timetable = by_law and plan is not None and plan.is_weekly
            self.ramp.update(feed, dt, not by_law or nominal is not None, by_timetable)
        if self.supervisor.state in ("manual", "shadow"):
            self.ramp.allow(feed)
