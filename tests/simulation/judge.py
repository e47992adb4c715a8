"""Holds what reaches the pump against what the site has asked for. It knows the true time."""

import math
from typing import NamedTuple

from tests.simulation.clock import DAY, HOUR, MINUTE
from tests.simulation.ledger import Dose, Ledger
from tests.simulation.orders import Orders
from tests.simulation.timetable import day_of, interval_at, is_repeated

_ROUNDING = 1.001
_EARLY = MINUTE
"""A dose time, or a step, may be taken so much early."""
_IN_FLIGHT = 1.0
"""Seconds in which a write that was decided before a change may still arrive."""


class FaultError(AssertionError):
    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")
        self.kind = kind


class Turn(NamedTuple):
    """A dose's interval, in true time."""

    earliest: float
    """The soonest that it may have begun."""
    end: float
    length: float
    """The seconds of feed that it asks for."""
    stretch: float
    """True seconds for each of those: not 1 if daylight saving changes."""
    least_share: float
    """The part of a whole dose that it must get."""


class Judge:
    def __init__(self, setup, config, clock, plc, tell):
        self._setup, self._clock, self._plc, self._tell = setup, clock, plc, tell
        self.orders, self.ledger = Orders(setup, config, clock.now), Ledger()
        self.fault, self.doses_judged = None, 0
        self.scanned_at, self.is_in_scan = clock.now, False
        self.covered_until = -math.inf
        """The doses so far have fed the reactor up to this time."""
        self.due = None
        """By hand: the number, the `Dose` and the `Turn` of the dose that was last asked for."""
        self._unjudged = {}
        """By hand, by number: when a dose was asked for in a scan that a change overtook.

        Whether it is in time is checked then, and its amount after a later scan.
        """
        self._began = self._steady_since = self._ordered_at = clock.now
        self._band, self._is_watching, self._law_had_pump = (0.0, 0.0), False, False
        self._dosed_at, self._pumping, self._cut_scan_at = -math.inf, None, None
        self._least_since_cut = math.inf
        """A dose whose scan was cut short may be sent again. It follows the plan only down."""
        self._rate, self._highest_rate, self._recent_lows = 0.0, 0.0, []
        self.acid_told_at = -math.inf
        """Until when the logbook had a sour result."""
        self._clock_events, self._leapt_at, self._was_misled = [], -math.inf, False
        self._error_when_saved, self._blind_at = math.inf, -math.inf
        self._programme_was_misled = False
        """A programme goes on only in auto, so only there can it catch up with a right clock."""

    def check(self, holds, kind, detail):
        """Keep the first fault for the site to raise: the service would swallow an exception."""
        if not holds and self.fault is None:
            self.fault = FaultError(kind, detail)

    # What the site tells it.

    def change(self, apply):
        """Take a change that the service has confirmed."""
        self.orders.count_time(self._clock.now)
        mode, plan = self.orders.mode, self.orders.plan
        if self._setup.dosing == "hand" and self.is_in_scan and self._band[1]:
            self._cut_scan_at = self._cut_scan_at or self._clock.now  # a dose may be due already
        apply(self.orders)
        self._ordered_at = self._clock.now
        if self.orders.plan is not plan and self._setup.fades:  # a fade begins anew from here
            self._recent_lows.append((self._ordered_at, self._rate))
        if self.orders.mode != mode:
            self._unsettle()
        if self.orders.mode == "stop" and self.is_in_scan:  # it may overtake a switch's dose
            days = self._days_of(self._ordered_at - HOUR, self._ordered_at)
            self.ledger.add_doubt(self._ordered_at, days, self._switch_step)
        if self.orders.mode == "shadow" and mode != "shadow":
            self._lose_sight_of_doses()
        if self._blind_at > self._clock.now - _IN_FLIGHT:  # with no link, a change scans at once
            self.scan_began(is_blind=True)

    def interrupted(self, lost=0):
        """The service or the link has gone, with the last `lost` seconds of its state."""
        self._plc.meter()
        now = self._clock.now
        if self.is_in_scan:
            self._cut_scan_at, self.is_in_scan = self._cut_scan_at or now, False
            self._least_since_cut = min(self._least_since_cut, self._band[0])
            if self._setup.dosing == "switch":  # the service counts a dose that it may have begun
                most = self._band[1] * self._setup.longest_interval / DAY + self._switch_step
                self.ledger.add_doubt(now, self._days_of(now - HOUR, now + MINUTE), most)
        self._lose_sight_of_doses()
        if self._setup.takes_a_rate and self._is_watching:
            span = self._setup.unsaved + self._setup.scan
            self.ledger.add_doubt(
                now, self._days_of(now - span, now + span), self._rate * span / DAY
            )
        self._is_watching = False
        self._unsettle(lost)

    def plc_restarted(self):
        self.interrupted()
        for dose in self.ledger.doses:  # its counter no longer shows whether it took the dose
            dose.is_lost |= not dose.is_booked and dose.began >= self.scanned_at
        self.clock_stepped(0, 0, on_plc=True)

    def clock_stepped(self, error_before, step, on_plc):
        now = self._clock.now
        self._clock_events.append((now, on_plc, error_before))
        self._allow_for_unseen_leap()
        if step > 0 or now - self._leapt_at < HOUR + self._setup.scan:  # the doubt begins anew
            self._leapt_at = now
        if self.orders.programme:
            self.orders.programme.blur()
        if self._setup.takes_a_rate and step:
            span = self._setup.scan + self._setup.unsaved
            days = self._days_of(now - span, now + span) | {day_of(now + error_before)}
            self.ledger.add_doubt(now, days, self._rate * (min(abs(step), 2 * HOUR) + span) / DAY)
        if self._setup.dosing == "switch" and step:
            self._lose_sight_of_doses()
        self.ledger.unsettled |= self._days_of(now, now) if step else set()

    def restarted(self, saved_until):
        """A service cannot tell downtime from a computer's clock that has moved on meanwhile."""
        known_until = min(saved_until, self.scanned_at)  # only a scan looks at the clocks
        events = [event for event in self._clock_events if event[0] >= known_until]
        errors = [was for _, on_plc, was in events if not on_plc]
        plc_can_tell = self._setup.plc_clock and not any(on_plc for _, on_plc, _ in events)
        if errors and not plc_can_tell:
            self._error_when_saved = min(*errors, self._error_when_saved)
            self._allow_for_unseen_leap()
        self._was_misled |= bool(events)
        self._programme_was_misled |= bool(events)
        if events:  # if one clock has fallen back, the other seems to have leapt
            self._clock_events.append((self._clock.now, True, 0))
            self._leapt_at = self._clock.now

    def _allow_for_unseen_leap(self):
        """Until the next dose, only the clock says how long the service was down."""
        self.covered_until -= max(self._clock.error - self._error_when_saved, 0)
        self._error_when_saved = max(self._clock.error, self._error_when_saved)

    def past_changed(self, start, end):
        self.ledger.unsettled |= self._days_of(start - HOUR, end + HOUR)

    def store_went_back(self, moment):
        self.ledger.forget_since(moment - self._setup.scan)
        self.due, self._unjudged = None, {}
        self._unsettle(self._setup.unsaved)

    # What the PLC tells it.

    def scan_began(self, is_blind=False):
        """With no pH, `planned` may have nothing to go by, and give up the pump."""
        now, orders = self._clock.now, self.orders
        if is_unsure := is_blind and self._setup.law == "planned":
            self._unsettle()
        self._blind_at = now if is_blind else self._blind_at
        has_pump = orders.mode == "auto" and not is_unsure
        fed_for = (now - self.scanned_at) * self._law_had_pump if has_pump else None
        if self._setup.dosing == "hand" and orders.programme and not self._law_had_pump:
            orders.programme.early.in_step += now - self.scanned_at  # people may have fed on
        if not self._is_watching:
            self._steady_since = now
        self.scanned_at, self.is_in_scan = now, True
        self._is_watching, self._law_had_pump = True, has_pump
        self._was_misled &= self.clocks_are_wrong
        self._programme_was_misled &= self.clocks_are_wrong or orders.mode != "auto"
        if self.clocks_are_wrong:
            self.ledger.unsettled |= self._days_of(now - self._setup.longest_interval, now)
        if orders.programme and not orders.programme.has_begun:
            orders.programme.leeway = self._lateness()
            orders.programme.began_ahead = self._date > now + _EARLY
        orders.count_time(now)
        self._follow_programme(fed_for, self._date - orders.lag)

    def rate_was_set(self, rate):
        now = self._clock.now
        if rate != self._rate:
            self._tell(f"the pump is set to {rate:.5g} L/d", routine=True)
            # The table goes by the pump's tag as each scan finds it.
            litres = abs(rate - self._rate) * self._setup.scan / DAY
            self.ledger.add_doubt(now, self._days_of(now, now + self._setup.scan), litres)
        self._rate, self._highest_rate = rate, max(rate, self._highest_rate)
        self._check_above(rate, self._most(), "L/d")

    def flowed(self, start, end, rate):
        self.ledger.add_flow(start, end, rate, self._clock.error, self._is_watching)

    def dose_began(self, dose):
        self._check_in_time()
        turn = self._open_turn(dose)
        self._pumping = turn, min(self._band[0], self._least_since_cut), self._most()
        self.ledger.doses.append(dose)
        if self._setup.dosing == "amount":
            self._tell(f"the PLC takes a dose of {dose.ordered:.5g} L", routine=True)
            dose.most = dose.first_stored = dose.ordered
            self._cover(self._check_dose(dose.ordered, *self._pumping))
        else:
            self._tell("the pump is switched on", routine=True)
            dose.most = math.inf
            self._check_above(1e-3, self._most(), "L")

    def dose_ended(self, dose):
        if self._setup.dosing == "switch":
            self._tell(f"the pump is off after {dose.metered:.5g} L", routine=True)
            turn, least, most = self._pumping
            overrun = self._setup.flow * self._setup.patience / DAY * dose.was_unwatched
            is_stopped = self._steady_since > dose.began or self.orders.mode == "stop"
            is_cut = dose.was_unwatched or is_stopped
            slack = self._switch_step + overrun
            if self._clock_events and self._clock_events[-1][0] > dose.began:
                slack += most * self._setup.longest_interval / DAY  # it may have run into the next
            self._cover(self._check_dose(dose.metered, turn, 0 if is_cut else least, most, slack))

    # What it finds once a scan is over.

    def scan_ended(self, dose_status):
        now, setup = self._clock.now, self._setup
        self.is_in_scan, self._least_since_cut = False, math.inf
        if setup.dosing == "hand":
            self._check_hand_dose(dose_status)
        elif setup.takes_a_rate:
            self._check_rate()
        for dose in self.ledger.doses[-3:] if setup.dosing in ("amount", "switch") else ():
            if not dose.is_booked and dose.ended and dose.began < self.scanned_at:
                self._book(dose)
        if setup.dosing == "hand" and self._ordered_at >= self.scanned_at and self._band[1]:
            self._cut_scan_at = self._cut_scan_at or now  # a dose may have been due for a moment
        elif setup.dosing != "hand" or self._band[1]:
            self._cut_scan_at = None
        if not setup.takes_a_rate and self._band[0] and not self._may_feed_less(now):
            self._check_dose_came()

    def check_stop(self):
        """Call it a moment after a stop."""
        self._plc.meter()
        is_running = self._plc.dose or (self._setup.takes_a_rate and self._plc.tags["pump"])
        if self.orders.mode == "stop" and self._is_watching:
            self.check(not is_running, "a stop does not hold", "the pump still runs")

    def fed_by_hand(self, litres):
        _, dose, turn = self.due
        if not dose.is_booked:
            self.ledger.doses.append(dose)
            covers = min(litres, dose.ordered) / max(self._pumping[2], 1e-9) * DAY * turn.stretch
            self._cover(max(self.covered_until, turn.earliest) + covers)
        dose.least = dose.most = dose.metered = litres
        dose.first_stored = max(dose.first_stored, litres)  # a backup may lack its amendment
        dose.is_booked, dose.ended = True, self._clock.now

    def check_status(self, status):
        orders, programme = self.orders, self.orders.programme
        found = status["mode"]
        self.check(found == orders.mode, "wrong mode", f"it is {found}, not {orders.mode}")
        if orders.awaits_decision:
            alarms = [alarm["name"] for alarm in status["alarms"]]
            self.check("restored" in alarms, "no alarm after a restore", f"there are {alarms}")
        found = status["loading"]["parts"][0]
        is_kept = all(math.isclose(found[k], getattr(orders.basis, k)) for k in ("vs", "cod"))
        self.check(is_kept, "wrong batch", f"it is {found}, not {orders.basis}")
        if self.programme_is_adrift:
            return
        found = status["programme"] or {"status": "none"}
        allowed = {orders.programme_status}
        if orders.programme_status == "running" and programme.early.index == len(programme.steps):
            allowed.add("done")
        self.check(found["status"] in allowed, "wrong programme status", f"{found}, not {allowed}")
        if programme and found["status"] in allowed and not programme.is_weekly:
            first, last = (
                min(p.index + 1, len(programme.steps)) for p in (programme.late, programme.early)
            )
            # A command shows before the next scan has moved the programme on.
            last = len(programme.steps) if self._ordered_at >= self.scanned_at else last
            self.check(
                first <= found["step"] <= last, "wrong step", f"{found}, not {first} to {last}"
            )

    def check_table(self, table):
        """The table may lack the flow since the last scan, and at midnight it may be a scan off."""
        slack = self._highest_rate * (2 * self._setup.scan + _EARLY) / DAY
        volume, entered = self.orders.basis.volume, self.orders.entered_doses()
        for difference in self.ledger.differences(table, volume, slack, entered):
            self.check(False, "the daily table differs", difference)

    @property
    def programme_is_adrift(self):
        """Whether a wrong clock may have moved it, until that is put right.

        To one that began while the clock was ahead, the correction looks like the fault.
        """
        programme = self.orders.programme
        if not (programme and (programme.goes_by_the_clock or self._setup.dosing == "hand")):
            return False
        if programme.status != "running":
            was_off = self._programme_was_misled or programme.began_ahead
            return programme.status == "done" and was_off
        has_dates = any(step.date for step in programme.steps)
        steps = [at for at, *_ in self._clock_events]
        is_old = steps and self._wrong_since() < self._clock.now - HOUR + self._setup.scan
        was_wrong = steps and steps[-1] >= self.scanned_at - self.orders.lag
        is_off = programme.began_ahead or (is_old and (self.clocks_are_wrong or was_wrong))
        return self._programme_was_misled or (has_dates and is_off)

    # The rules.

    def _wrong_since(self):
        """Return when the clocks were last right, for long enough that the law has seen it."""
        since, last = self._began, -math.inf
        for at, on_plc, was in self._clock_events:
            if on_plc and not self._setup.plc_clock:
                continue
            is_seen = at - last > self.orders.lag or at == last
            since, last = at if is_seen and not was else since, at
        return since

    @property
    def _date(self):
        """The time of the clock that the service goes by."""
        error = self._plc.known_error if self._setup.plc_clock == "date" else self._clock.error
        return self._clock.now + error

    @property
    def clocks_are_wrong(self):
        return bool(self._clock.error or self._plc.clock_error or self._plc.known_error)

    @property
    def clocks_were_wrong(self):
        return bool(self._clock_events)

    @property
    def _switch_step(self):
        """A switch is on for whole scans, and what that leaves over is carried on."""
        return self._setup.flow * (self._setup.scan + 1) / DAY * (self._setup.dosing == "switch")

    def _lateness(self):
        """Return how late a dose may be that begins now."""
        setup = self._setup
        if not setup.at:
            return 0 if setup.takes_a_rate else self._latest(setup.every)
        start, _, length = interval_at(self._date, setup.at, setup.days)
        return self._date - start if self._date - start <= max(self._latest(length), HOUR) else 0

    def _latest(self, interval):
        return interval / 2 if self._setup.dosing == "hand" else min(interval / 4, HOUR)

    def _days_of(self, start, end):
        errors = {0, self._clock.error, self._date - self._clock.now}
        moments = [start, *range(math.ceil(start), math.floor(end), 12 * HOUR), end]
        return {day_of(moment + error) for moment in moments for error in errors}

    def _unsettle(self, lost=0):
        self._steady_since, self._law_had_pump = self._clock.now, False
        if self.orders.programme:
            self.orders.programme.blur(lost)

    def _lose_sight_of_doses(self):
        for dose in self.ledger.doses[-3:]:
            dose.was_unwatched |= not dose.is_booked

    def _follow_programme(self, fed_for, surely_past):
        now, orders, others = self._clock.now, self.orders, []
        programme = orders.programme
        has_leapt = now - self._leapt_at < HOUR + orders.lag
        if programme and programme.is_weekly:
            orders.follow_programme(fed_for, surely_past, self._date + _EARLY)
            if self._clock_events and now - self._clock_events[-1][0] < HOUR + orders.lag:
                others = [step.value for step in programme.steps]
        else:
            past = -math.inf if has_leapt else min(surely_past, surely_past - self._date + now)
            ahead = self._date - now  # by up to an hour, a clock is believed at once
            orders.follow_programme(
                fed_for, max(past, 0), now + _EARLY + ahead * (0 < ahead <= HOUR)
            )
        if self.programme_is_adrift:
            others = [*(step.value for step in programme.steps), *programme.first_plan]
        self._band = orders.band(others)

    def _most(self):
        if self._clock.now - self._ordered_at < _IN_FLIGHT and self.is_in_scan:
            return max(self._band[1], self.orders.band()[1])
        return self._band[1] if self.orders.feeds() else 0.0

    def _check_above(self, found, most, unit):
        kind = "more than the plan" if self.orders.feeds() else f"a feed in {self.orders.mode}"
        self.check(found <= most * _ROUNDING, kind, f"{found:.5g} {unit}, of at most {most:.5g}")

    def _may_feed_less(self, now):
        """A clock event may cost a dose, and after a day without feed it returns along a ramp."""
        after_event = self._clock_events and not self._setup.takes_a_rate
        if (
            after_event
            and now - self._clock_events[-1][0] < 2 * self._setup.longest_interval + HOUR
        ):
            return True
        if self._setup.dosing == "hand" and self.clocks_are_wrong:
            return True  # an entry may seem to lie in the present interval
        was_blind = now - self._blind_at < self.orders.lag + 2 * self._setup.longest_interval
        if (was_blind and self._setup.law == "planned") or self._was_cut:
            return True
        return self._setup.ramps_back and (now - self._began > DAY or self.clocks_were_wrong)

    @property
    def _was_cut(self):
        since = self._clock.now - self.acid_told_at
        return self._setup.law == "planned" and since < 2 * HOUR + self._setup.longest_interval

    def _least(self):
        """Return the L/d that must be fed. A rise may take a period, and fade in over six."""
        now, setup = self._clock.now, self._setup
        wait = (
            self.orders.lag + 6 * setup.period
            if setup.fades and setup.dosing == "continuous"
            else 0
        )
        wait = wait or self.orders.lag
        self._recent_lows = [
            each for each in self._recent_lows if each[0] >= now - wait - setup.scan
        ]
        self._recent_lows.append((now, self._band[0]))
        if now - self._steady_since <= wait or self._may_feed_less(now):
            return 0.0
        return min(low for _, low in self._recent_lows)

    def _check_rate(self):
        rate, least = self._plc.tags["pump"], self._least()
        if self.orders.mode != "shadow" and self._ordered_at < self.scanned_at:
            self._check_above(rate, self._band[1], "L/d")
            self.check(
                rate * _ROUNDING >= least, "less than the plan", f"{rate:.5g} L/d of {least:.5g}"
            )

    @property
    def _decided_at(self):
        """A dose whose scan was cut short is taken up again."""
        now = self._clock.now
        return max(self._cut_scan_at or now, now - self._setup.longest_interval)

    def _present_interval(self):
        """In the hour that comes twice, a dose that was not given in the first pass may be now."""
        again = HOUR * is_repeated(self._date + _EARLY)
        setup = self._setup
        start, end, length = interval_at(self._date + _EARLY - again, setup.at, setup.days)
        start, end = (at + HOUR * bool(again and is_repeated(at + HOUR)) for at in (start, end))
        return start, end, length

    def _check_in_time(self):
        if self._setup.at:
            start, _, length = self._present_interval()
            late = self._decided_at + self._date - self._clock.now - start
            allowed = max(self._latest(length), self._setup.scan) + _EARLY
            detail = f"it is {late / MINUTE:.0f} min late"
            self.check(late <= allowed, "a dose out of its time", detail)

    def _open_turn(self, dose):
        """Find the interval of a dose that begins now."""
        now, setup, decided = self._clock.now, self._setup, self._decided_at
        self._dosed_at, self.doses_judged = now, self.doses_judged + 1
        share = 0.0 if self._may_feed_less(now) or self._ordered_at >= self.scanned_at else 1.0
        if not setup.at:
            late = max(self._latest(setup.every), setup.scan) + _EARLY
            dose.days = self._days_of(decided - late, now + _EARLY)
            share *= 1 - late / setup.every * (now - late < self._began)
            return Turn(decided - late, now + setup.every, setup.every, 1.0, share)
        (start, end, length), error = self._present_interval(), self._date - now
        dose.days = self._days_of(start - error, start - error)
        if self._law_had_pump and self._ordered_at < self.scanned_at:
            self._follow_programme(0, max(start, self._date - self.orders.lag))
        share *= 1 - max(self._began - start + error, 0) / length  # the past is not fed
        return Turn(start - error, end - error, length, (end - start) / length, share)

    def _check_dose(self, litres, turn, least, most, slack=0.0):
        """Check a dose against the L/d of the plan. Return up to when it feeds the reactor."""
        days = turn.length / DAY
        self._check_above(litres, most * days + slack, "L")
        is_enough = litres * _ROUNDING + slack >= least * days * turn.least_share or self._was_cut
        self.check(is_enough, "less than the plan", f"{litres:.5g} L of {least * days:.5g}")
        covers = max(litres - slack, 0) / most * DAY * turn.stretch if most else 0.0
        until = max(self.covered_until, turn.earliest) + covers
        twice = until - turn.end
        is_new = not covers or twice <= self._setup.scan + 2 * _EARLY + turn.length * (
            _ROUNDING - 1
        )
        self.check(is_new, "a dose twice", f"{twice / HOUR:.2f} h of it had been fed already")
        return until if covers else self.covered_until

    def _cover(self, until):
        self.covered_until, self._error_when_saved = until, math.inf

    def _check_hand_dose(self, status):
        litres = status["amount"] * self.orders.basis.volume
        if status["status"] != "due" or not litres:
            return
        is_new = not self.due or self.due[0] != status["number"] or self.due[1].is_booked
        if is_new and status["number"] not in self._unjudged:
            self._check_in_time()
            self._unjudged[status["number"]] = self._decided_at
        if self._ordered_at >= self.scanned_at:
            return
        if is_new:
            self._cut_scan_at = self._unjudged.pop(status["number"])
            self._tell(f"dose {status['number']} of {litres:.5g} L is due", routine=True)
            dose = Dose(self._clock.now, litres)
            self.due = status["number"], dose, self._open_turn(dose)
            least = self._band[0]
        else:
            least, now = 0.0, self._clock.now
            if self._was_misled:  # a restart may have lost it, and opened it anew by a wrong clock
                self.due[1].days |= self._days_of(now - self._setup.longest_interval, now)
        _, dose, turn = self.due
        dose.ordered, self._pumping = litres, (turn, least, self._band[1])
        self._check_dose(litres, *self._pumping)

    def _check_dose_came(self):
        setup = self._setup
        if setup.dosing == "hand" and self._ordered_at >= self.scanned_at:
            return  # a dose that has become due is looked at only after the next scan
        if setup.at:
            start, _, length = interval_at(self._date - 2, setup.at, setup.days)
            since = start - self._date + self._clock.now - _EARLY
        else:
            length, since = setup.every, self._clock.now - setup.every - 2 * setup.scan
        # The least plan of a site is 3 L/d. With a switch, that may round to no dose.
        if since > max(self._steady_since, self._dosed_at) and 3 * length / DAY > self._switch_step:
            self.check(
                False, "a dose is missing", f"none for {(self._clock.now - since) / HOUR:.2f} h"
            )

    def _book(self, dose):
        """Say what the daily table may show of a pumped dose that is over."""
        setup, dose.is_booked = self._setup, True
        dose.least = dose.most = dose.metered
        one_scan = setup.flow * (setup.scan + 1) / DAY
        if setup.dosing == "switch" and dose.was_unwatched:
            dose.least -= setup.flow * (setup.patience + setup.unsaved) / DAY
            dose.most = setup.flow * (self._clock.now - dose.began) / DAY + one_scan
            if self._clock_events and self._clock_events[-1][0] > dose.began:
                dose.most += self._pumping[2] * setup.longest_interval / DAY  # it seemed longer
        elif setup.dosing == "switch" and self._steady_since > dose.began:
            dose.least, dose.most = dose.metered - one_scan, dose.metered + one_scan  # a stop
        elif setup.dosing == "amount" and dose.metered < dose.ordered:
            is_known = setup.states_flow and not dose.was_unwatched
            dose.most = min(dose.metered + one_scan, dose.ordered) if is_known else dose.ordered
            dose.least *= is_known
