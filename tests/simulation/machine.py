"""Draws a site and what happens there, for Hypothesis to run and to shrink."""

import math
import random
import traceback
from itertools import count

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from tests.simulation.amounts import UNITS, Amount, Basis
from tests.simulation.clock import DAY, HOUR, MINUTE
from tests.simulation.judge import FaultError
from tests.simulation.logbook import Scribe
from tests.simulation.operators import Operators, make_steps
from tests.simulation.settings import Config, Setup
from tests.simulation.site import Site, start_of
from tests.simulation.timetable import WEEK

SETTINGS = settings(
    max_examples=2,  # more would mostly be variations of one run
    stateful_step_count=30,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    report_multiple_bugs=False,
)


def one_of(*values):
    return st.sampled_from(values)


def request(name, *arguments):
    return st.tuples(st.just(name), *arguments)


flags, places, units, turns = (
    st.booleans(),
    one_of(0, 1, 2, 3),
    one_of(*UNITS, "gVS/L/d", "gVS/L/d"),
    one_of(*range(1, 25)),
)
litres = one_of(24, 12, 16, 20, 30, 36, 50, 80, 240)
pauses = one_of(2, MINUTE, 12 * MINUTE, 40 * MINUTE, 2 * HOUR, 5 * HOUR, 13 * HOUR)
gaps = one_of(5, 2 * MINUTE, 20 * MINUTE, 90 * MINUTE, 7 * HOUR, 30 * HOUR)
errors = one_of(
    *(sign * s for s in (10 * MINUTE, HOUR, 5 * HOUR, DAY, 225.3 * DAY) for sign in (1, -1))
)
draft = st.tuples(litres, units, one_of("hold", "ramp", "day", "date"), one_of(1, 3, 8, 24))
drafts = st.lists(draft, min_size=2, max_size=4)
edits = one_of("delete", "insert", "change", "go to")

plans = request("set_plan", litres, units, one_of("law", "plan"), one_of(True, True, False))
modes = request(
    "set_mode", one_of("auto", "auto", "auto", "stop", "manual", "shadow"), litres, units
)
batches = request("enter_batch", one_of("vs", "vs", "cod"), one_of(52, 66, 95, 110))
entries = st.one_of(
    request("enter_result", one_of(500, 550, 600)),
    request("correct_result", places, one_of(520, 580, None)),
    request("write_note"),
)
steering = request("steer_programme", one_of("pause", "resume", "resume", "start", "end"))
editing = request("edit_programme", edits, places, draft, flags)
hand_doses = request("feed_by_hand", one_of(None, None, 0.5, 1.1, 0), flags)
ages = one_of(10 * MINUTE, 5 * HOUR, 30 * HOUR, 6 * DAY)
kinds = one_of(
    *("dose", "dose", "batch", "batch", "result"), *("addition", "signal_fault", "reseeded", "note")
)
late_entries = request("enter", kinds, ages, places, flags)
corrections = request("change", places, one_of("value", "time", "withdraw"), ages)
downtimes = one_of(None, None, 5, 7 * HOUR)
changes = st.one_of(plans, modes, batches)


@st.composite
def setups(draw):
    way = draw(one_of("continuous", "amount", "amount", "switch", "hand", "plant", "no PLC"))
    dosing = "hand" if way == "no PLC" else way
    plc_clock = None if way == "no PLC" else draw(one_of(None, None, "run time", "date"))
    at = draw(one_of((), ("08:00",), ("07:00", "19:00"), ("00:00", "02:00", "02:30", "12:00")))
    has_times = dosing not in ("continuous", "plant") and plc_clock != "run time"
    scan = 5 * MINUTE if dosing == "switch" else draw(one_of(10 * MINUTE, 7 * MINUTE))
    # A Monday, the days before both changes of daylight saving, and a Friday.
    days = ("2027-01-11", "2027-03-27", "2027-10-30", "2027-06-04")
    return Setup(
        start=f"{draw(one_of(*days))} {draw(one_of('07:30:20', '18:55:00', '23:59:45'))}",
        dosing=dosing,
        every=draw(one_of(2 * HOUR, 6 * HOUR, DAY)),
        at=at if has_times else (),
        days=draw(one_of(WEEK, WEEK, WEEK, WEEK[:5])),
        law=draw(one_of("constant", "planned")),
        scan=scan,
        period=draw(one_of(scan, HOUR)),
        plc_clock=plc_clock,
        dose_unit=draw(one_of("L", "kg")),
        density=draw(one_of(1.0, 1.1)),
        fades=draw(flags),
        ramps_back=draw(one_of(False, False, False, False, True)),
        states_flow=draw(flags),
        feeds_at_once=draw(flags),
        retentive=draw(flags),
        has_plc=way != "no PLC",
    )


class Run:
    """One site's life. Each method is something that happens there, and takes plain values."""

    def __init__(self, chance, setup, plan, drafts, weekly):
        random.seed(chance)
        basis, keys = Basis(480, setup.density, 75, 100), count(1)
        has_dates = setup.plc_clock != "run time"
        steps = make_steps(drafts, weekly, basis, start_of(setup), has_dates, keys)
        steps = tuple(step._replace(days=WEEK) for step in steps)
        config = Config(basis, Amount.of(*plan, basis), Amount(100, "L/d"), steps)
        self.site = Site(setup, config)
        self.operators, self.scribe = Operators(self.site, keys), Scribe(self.site)

    def do(self, action, arguments, pause):
        site = self.site
        try:
            getattr(self, action)(*arguments)
            site.wait(2)
            site.judge.check_stop()
            site.wait(pause - 2)
            site.judge.check_status(site.get())
            site.raise_fault()
        except FaultError:
            raise
        except Exception as error:
            raise FaultError(
                f"a crash ({type(error).__name__})", traceback.format_exc(-4)
            ) from error

    def _request(self, name, *arguments):
        return getattr(self.scribe if name in ("enter", "change") else self.operators, name)(
            *arguments
        )

    def begin(self):
        self.site.start()

    def send(self, request, twice):
        self.operators.send(self._request(*request), twice)

    def send_together(self, first, second):
        self.site.free_disk()
        self.operators.send_together(self._request(*first), self._request(*second))

    def kill_in_request(self, request, turns, retry):
        self.operators.send_and_kill(self._request(*request), turns, retry)

    def write_programme(self, *arguments):
        self.operators.write_programme(*arguments)

    def edit_config(self, *arguments):
        self.operators.edit_config(*arguments)

    def restart(self, *arguments):
        self.site.restart(*arguments)

    def upset_a_dose(self, turns, upset, gap, request=None):
        site = self.site
        site.wait_into_dose(turns)
        if upset == "kill":
            site.restart(True, gap)
        elif upset == "outage":
            self.outage(gap, request)
        elif upset == "PLC":
            site.restart_plc(gap)
        else:
            self.send(("set_mode", "stop", 0, ""), False)
            site.wait(2)
            site.judge.check_stop()
            site.wait(gap)
            self.send(("set_mode", "auto", 0, ""), False)

    def mistype(self, gap, meant):
        """Vouch for ten times the VFA, and then correct it, or with no value withdraw it."""
        self.site.free_disk()
        self.site.judge.acid_told_at = math.inf
        self.send(("enter_result", 5200), False)
        self.site.wait(gap)
        self.send(("correct_result", -1, meant), False)
        self.site.judge.acid_told_at = self.site.clock.now

    def outage(self, gap, request=None):
        self.site.cut_link()
        self.site.wait(gap / 2)
        if request:
            self.send(request, False)
        self.site.wait(gap / 2)
        self.site.mend_link()

    def restart_plc(self, gap):
        self.site.restart_plc(gap)

    def step_clock(self, error, on_plc, lasts):
        self.site.step_clock(error, on_plc)
        if lasts:
            self.site.wait(lasts)
            self.site.step_clock(0, on_plc)

    def put_clocks_right(self):
        self.site.step_clock(0, on_plc=False)
        self.site.step_clock(0, on_plc=True)

    def toggle_disk(self):
        self.site.free_disk() if self.site.disk.is_full else self.site.fill_disk()

    def back_up_or_restore(self, restore):
        self.site.restore() if restore and self.site.backup else self.site.back_up()

    def import_sheet(self, *arguments):
        self.scribe.import_sheet(*arguments)

    def withdraw_import(self, downtime):
        self.scribe.withdraw_import(downtime)

    def check_records(self):
        self.scribe.check()
        self.site.check_records()


def happening(action, *arguments, where=lambda site: True):
    """Return a rule that does one of `Run`'s actions, and then lets some time pass."""

    def step(self, arguments, pause):
        self.do(action, arguments, pause)

    step.__name__ = action
    step = rule(arguments=st.tuples(*arguments), pause=pauses)(step)
    return precondition(lambda self: self.is_over or where(self.run.site))(step)


def _has_programme(site):
    return site.orders.programme is not None


class Machine(RuleBasedStateMachine):
    run, is_over = None, True

    @initialize(
        chance=st.integers(0, 2**32),
        setup=setups(),
        plan=st.tuples(one_of(24, 12, 36), units),
        drafts=st.one_of(st.just([]), drafts),
        weekly=one_of(False, False, True),
        pause=pauses,
    )
    def begin(self, chance, setup, plan, drafts, weekly, pause):
        if chance:  # Hypothesis begins each seed with the same run, in which all is zero
            self.script = [(chance, setup, plan, drafts, weekly)]
            self.run, self.is_over = Run(*self.script[0]), False
            self.do("begin", (), pause)

    plan = happening("send", plans, flags)
    mode = happening("send", modes, flags)
    batch = happening("send", batches, flags)
    entry = happening("send", entries, flags)
    slip = happening("mistype", one_of(2, 12 * MINUTE, 40 * MINUTE), one_of(None, 520))
    late_entry = happening("send", late_entries, flags)
    correction = happening("send", corrections, flags, where=lambda site: site.orders.entries)
    sheet = happening("import_sheet", one_of(3, 5, 8), one_of(None, 0, 1), downtimes)
    unimport = happening("withdraw_import", downtimes, where=lambda site: site.orders.imports)
    hand_dose = happening("send", hand_doses, flags, where=lambda s: s.setup.dosing == "hand")
    steer = happening("send", steering, flags, where=_has_programme)
    edit = happening("send", editing, flags, where=_has_programme)
    programme = happening(
        "write_programme", drafts, one_of(False, False, True), flags, one_of(True, True, False)
    )
    two_operators = happening("send_together", changes, changes)
    kill_in_request = happening(
        "kill_in_request",
        st.one_of(changes, entries, steering, editing, hand_doses, late_entries, corrections),
        one_of(*range(1, 8)),
        flags,
    )
    feedstock = happening("edit_config", one_of("vs", "vs", "cod"), places, draft, flags)
    config = happening("edit_config", one_of("volume", "plan", "max"), places, draft, flags)
    config_steps = happening(
        "edit_config",
        one_of("delete", "insert", "change"),
        places,
        draft,
        flags,
        where=lambda site: site.config.steps,
    )
    restart = happening("restart", flags, gaps, st.one_of(st.none(), st.none(), st.just(0), errors))
    upset = happening("upset_a_dose", turns, one_of("kill", "kill", "outage", "PLC", "stop"), gaps)
    outage = happening("outage", gaps, st.one_of(st.none(), changes, hand_doses))
    plc = happening("restart_plc", gaps, where=lambda site: site.setup.has_plc)
    clock = happening("step_clock", errors, flags, one_of(12 * MINUTE, 40 * MINUTE, 3 * HOUR, 0))
    right = happening("put_clocks_right", where=lambda s: s.clock.error or s.plc.clock_error)
    disk = happening("toggle_disk")
    change_in_dose = happening(
        "upset_a_dose", turns, st.just("outage"), one_of(5, 20 * MINUTE), changes
    )
    backup = happening("back_up_or_restore", flags)
    records = happening("check_records")

    def do(self, action, arguments, pause):
        if self.is_over:
            return
        self.script.append((action, arguments, pause))
        try:
            self.run.do(action, arguments, pause)
        except FaultError as fault:
            self.is_over = True
            self.found(fault)

    def found(self, fault):
        fault.add_note("\n".join(self.run.site.story))
        raise fault

    def teardown(self):
        if self.run:
            try:
                self.do("check_records", (), 2)
            finally:
                self.run.site.close()
