"""The one controller that the service, the simulator, the verifier and the replay all drive."""

from collections.abc import Callable, Mapping, Set
from typing import Any, NamedTuple

from controller_service.control import commands, snapshot
from controller_service.control.alarms import Alarm, Alarms, Event, LevelAlarm, Recent
from controller_service.control.annunciator import Annunciator
from controller_service.control.commands import Command, CommandError, SetLaw, SetMode, SetSetpoint
from controller_service.control.component import AnyLaw, Sample
from controller_service.control.drive import Drive, Limit
from controller_service.control.guard import HEALTHY_PH, Guard
from controller_service.control.lab import Lab
from controller_service.control.pump import PumpMonitor
from controller_service.control.ramp import Ramp
from controller_service.control.readings import PUMP, Reading, SignalRules, Signals
from controller_service.control.settings import ControllerSetup
from controller_service.control.strategy import Strategy, build_law
from controller_service.control.supervisor import Checks, State, Supervisor
from controller_service.control.timebase import Time, Timebase
from controller_service.control.upgrade import VERSION, upgrade
from controller_service.control.vitals import Vitals


class Decision(NamedTuple):
    """The outcome of one scan."""

    output: float
    """The feed. In shadow, what would have been written."""
    write: bool
    state: State
    reason: str
    stepped: bool
    """Whether a period ended at this scan."""
    limit: Limit | None
    """What kept the output from the value asked for."""
    events: tuple[Event, ...]


class Controller:
    """Supervisor, observers, law, guard and limits for one reactor.

    It does no I/O and reads no clock. `restore(save())` changes no later decision.
    """

    def __init__(self, setup: ControllerSetup) -> None:
        self.setup = setup
        self.time = Timebase(setup.context.period)
        self.signals = Signals(setup.signals)
        self.lab = Lab(self.signals, setup.context.period)
        self.vitals = Vitals(setup.guard.ph_low or HEALTHY_PH)
        self.pump = PumpMonitor(setup)
        self.levels = {
            name: LevelAlarm(settings, setup.context) for name, settings in setup.alarms.items()
        }
        self.strategy = Strategy(setup, build_law(setup, setup.law, setup.law_settings))
        self.supervisor = Supervisor(setup.hold, setup.latch, setup.start_mode)
        self.guard = Guard(setup.guard, setup.context)
        self.ramp = Ramp(setup.ramp, max(self.signals.manual.values(), default=0.0))
        self.drive = Drive(setup.limits, self.guard, self.ramp, setup.context.period)
        self.alarms = Alarms()
        self._level_alarms = {f"level.{name}" for name in self.levels}
        self.annunciator = Annunciator(
            _setup=setup,
            _alarms=self.alarms,
            _time=self.time,
            _signals=self.signals,
            _lab=self.lab,
            _supervisor=self.supervisor,
            _guard=self.guard,
            _drive=self.drive,
            _pump=self.pump,
        )

    @property
    def law(self) -> AnyLaw:
        return self.strategy.law

    def step(
        self, readings: Mapping[str, Reading], dt: float, time: Time | None = None
    ) -> Decision:
        """Take one scan's readings, `dt` days of plant time after the last scan.

        Beside the signals, `readings` may hold "pump" (the set-point tag) and "feed" (the
        readback). The law steps at the first scan and whenever a period has passed.
        """
        supervisor = self.supervisor

        # Validate the time, the pump's tags and the signals.
        passed, dt = self.time.advance(dt, time)
        self.alarms.advance(self.time.now, self._level_alarms)
        self._follow_pump(readings, passed, dt)
        if self.lab.results:
            self.lab.advance(passed, self.time)
        values = self.signals.update(readings, passed, self.pump.flowing)
        checks = self._check(values, dt)

        # The observers, then the law.
        if self.drive.transfer_left:
            self.drive.fade(dt)
        stepped = self.time.due(dt) or self._law_must_step(checks)
        if stepped:
            self._step_law(values, checks)

        # The supervisor says who has the pump. Then transfer, guard and limits.
        state = supervisor.update(checks, self.strategy.fault, dt)
        if state == "stop":
            output = self.drive.stop()
        elif state == "failsafe":
            output = self.drive.fail_safe(supervisor.tripped, checks)
        else:
            output = self.drive.decide(state, checks, self.strategy.law, values, dt)

        # Alarms.
        self.annunciator.update(self.strategy, checks, stepped, dt)
        return Decision(
            output=output,
            write=supervisor.rules.writes,
            state=state,
            reason=supervisor.reason,
            stepped=stepped,
            limit=self.drive.limit,
            events=self.take_events() if self.alarms.events else (),
        )

    def _follow_pump(self, readings: Mapping[str, Reading], passed: float, dt: float) -> None:
        """Read the pump's tags. If we have not been setting it, go on from where it stands."""
        supervisor, drive, setup = self.supervisor, self.drive, self.setup
        written = drive.output if supervisor.we_set_the_pump else None
        self.pump.update(readings, dt, written)
        drive.moved_to = self.pump.find_other_hand(readings, dt, written, drive.limit == "rate")
        if supervisor.we_set_the_pump:
            return
        setting = self.pump.setting
        if setting is not None and passed > dt:
            self.ramp.update(setting, passed - dt, counts=True)  # as it was, for all we know
        if setting is None or (supervisor.mode == "shadow" and drive.output is not None):
            return
        if not supervisor.rules.writes:
            drive.start_from(setting)
            if not setup.limits.is_running(setting):
                supervisor.handle("found_idle")
            return
        long_outage = passed > setup.hold
        if drive.rejoin(setting, long_outage) or passed > 2 * setup.context.period:
            supervisor.handle("interrupted")
        if long_outage:
            supervisor.handle("abandoned")

    def _check(self, values: Mapping[str, float], dt: float) -> Checks:
        checks = Checks()
        checks.guard_factor = self.guard.factor(values)
        for name in self.strategy.needs:
            if name not in values:
                checks.signal_fault = self.signals.fault(name)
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
        fraction, why = self.vitals.judge(values)
        asked = self.drive.demand if self.drive.demand is not None else self.drive.output
        feed = min(asked or 0.0, self.law.usual_feed or self.ramp.usual or 0.0)
        if fraction == 0 or (fraction and feed > 0):
            checks.feed_without_lab = fraction * feed
            checks.signal_fault = f"{checks.signal_fault}; {why}"

    def _law_must_step(self, checks: Checks) -> bool:
        """The law does not wait for its period to take over, or to make up for a missed step."""
        if self.strategy.fault or not self.supervisor.law_may_act(checks):
            return False
        missed_a_step = self.drive.demand is None or "law" in self.strategy.skipped
        return missed_a_step or self.supervisor.rules.transfer

    def _step_law(self, values: dict[str, float], checks: Checks) -> None:
        drive, strategy, rules = self.drive, self.strategy, self.supervisor.rules
        may_act = self.supervisor.law_may_act(checks)
        dt, resumed = self.time.take_step()
        fresh, ages = self.signals.take_news(values)
        feed = self.pump.mean_feed(dt)
        overridden = self.pump.disagrees or self.pump.foreign is not None
        in_control = may_act and rules.integrate and not overridden
        self._follow_feed(feed, dt, in_control and checks.guard_factor == 1)
        if self.lab.results:
            self.vitals.update(values, feed, dt, learn=not checks.signal_fault)
        low, high = drive.useful_demands(checks, dt)
        sample = Sample(
            values=values,
            dt=dt,
            feed=feed,
            resumed=resumed,
            fresh=fresh,
            ages=ages,
            estimates=strategy.estimates,
            in_control=in_control,
            low=low,
            high=high,
            plant_time=self.time.plant,
            calendar_time=self.time.calendar,
        )
        if strategy.observers:
            strategy.observe(sample, self.alarms)
        if checks.signal_fault:
            strategy.skip_law()
            return
        drive.demand = strategy.demand(sample, drive.wanted if may_act and rules.align else None)
        if may_act and rules.transfer and drive.demand is not None:
            drive.begin_transfer(drive.demand, self.setup.transfer)

    def _follow_feed(self, feed: float, dt: float, by_law: bool) -> None:
        """A law's own low feed counts as a cut only if that law knows a usual one."""
        nominal = self.strategy.law.usual_feed
        if self.ramp.usual is None:
            self.ramp.start_from(nominal)
        if self.pump.known:
            self.ramp.update(feed, dt, counts=not by_law or nominal is not None)
        if self.supervisor.state in ("manual", "shadow"):
            self.ramp.allow(feed)

    def exit_feed(self) -> float | None:
        """Return what to leave the pump at when the service ends; None in shadow."""
        mode, limits = self.supervisor.mode, self.setup.limits
        if mode in ("shadow", "stop"):
            return 0.0 if mode == "stop" else None
        if self.supervisor.state == "failsafe":
            return self.drive.output
        factor = self.guard.factor({})
        if self.supervisor.tripped:
            return limits.tripped(min(self.drive.output or 0.0, limits.trip * factor))
        return limits.fallback(limits.safe * factor)

    def present_feed(self) -> float | None:
        """Return the feed that a change to manual would keep, if it is known."""
        if self.supervisor.state == "connecting":
            return None
        feed = self.drive.output if self.supervisor.rules.writes else self.pump.setting
        return feed if feed is None else self.setup.limits.within(feed)

    def take_events(self) -> tuple[Event, ...]:
        events, self.alarms.events = self.alarms.events, []
        return tuple(events)

    def apply(self, command: Command) -> None:
        """Carry out a command, or raise `CommandError` and change nothing."""
        self.prepare(command)()

    def prepare(self, command: Command) -> Callable[[], None]:
        """Check a command now, and return the call that carries it out."""
        try:
            return self._prepare(command)
        except ValueError as error:
            raise CommandError(str(error)) from None

    def _prepare(self, command: Command) -> Callable[[], None]:
        setup = self.setup
        match command:
            case SetMode(mode=mode, output=output):
                if mode == "stop" and not output:
                    return lambda: self._set_mode(SetMode(mode="stop"))
                if output is not None and mode != "manual":
                    raise ValueError("an output goes with the mode manual only")
                # A limit that was converted from other units may be off in its last digit.
                low, high = setup.limits.low, setup.limits.high
                if output is not None and not low * (1 - 1e-9) <= output <= high * (1 + 1e-9):
                    span = setup.context.describe(PUMP, low, high)
                    raise ValueError(f"the output must be from {span}")
                return lambda: self._set_mode(command)
            case SetSetpoint() | SetLaw():
                strategy = Strategy(setup, self.law_after(command))
                return lambda: self._set_strategy(strategy, isinstance(command, SetLaw))
            case commands.EnterSample():
                self._check_sample(command)
                return lambda: self.lab.enter(command)
            case commands.WithdrawSample(signal=name, id=number):
                self._manual_rules(name)
                return lambda: self.lab.withdraw(name, number)
            case commands.Acknowledge(alarm=name):
                return lambda: self.alarms.acknowledge(name)
            case commands.LosePlant(reason=reason, restarted=restarted):
                return lambda: self._lose_plant(reason, restarted)

    def law_after(self, command: SetSetpoint | SetLaw) -> AnyLaw:
        """Return the law as this command would leave it, or raise `ValueError`."""
        if isinstance(command, SetLaw):
            return build_law(self.setup, command.kind, command.parameters)
        return build_law(self.setup, self.law.kind, self.law.with_setpoint(command.value))

    def _manual_rules(self, name: str) -> SignalRules:
        if name not in self.signals.manual:
            raise ValueError(f"{name!r} is not a signal with manual = true")
        return self.setup.signals[name]

    def _check_sample(self, command: commands.EnterSample) -> None:
        name = command.signal
        rules = self._manual_rules(name)
        expires = self.signals.manual[name]
        low = rules.low if rules.signed else max(rules.low, 0.0)
        if not low <= command.value <= rules.high:
            span = self.setup.context.describe(name, low, rules.high)
            raise ValueError(f"{name} must be from {span}")
        if command.age > expires and command.id is None:
            raise ValueError(f"this sample has already expired: {name} lasts {expires:g} d")

    def _set_mode(self, command: SetMode) -> None:
        if command.output is not None or self.supervisor.mode != command.mode:
            self.drive.manual = command.output
        self.supervisor.choose(command.mode)
        self.guard.reset_restart()

    def _set_strategy(self, strategy: Strategy, retuned: bool) -> None:
        strategy.inherit(self.strategy.save())
        for kind in self.strategy.observers.keys() - strategy.observers.keys():
            self.alarms.clear_unless(f"{kind}.", {})
        self.strategy = strategy
        if retuned:
            strategy.fault = self.drive.demand = None
            self.guard.reset_restart()
            self.supervisor.handle("law_changed")

    def _lose_plant(self, reason: str, restarted: bool) -> None:
        if restarted:
            self.supervisor.handle("interrupted")
        self.supervisor.lose_link(reason)
        self.annunciator.tell_state(self.strategy, len(self.alarms.events))
        self.time.link_lost = True
        self.signals.lose_link()

    def relearn(self, changed: Set[str]) -> None:
        """Forget what was learned from signals, or a pump, that no longer read as they did."""
        strategy = self.strategy
        if changed & {PUMP, "methane", *strategy.needs}:
            strategy.law.state, strategy.fault, self.drive.demand = strategy.law.State(), None, None
            self.guard.reset_restart()
            self.supervisor.handle("law_changed")
        for kind, observer in strategy.observers.items():
            if changed & {PUMP, *observer.uses}:
                observer.state = observer.State()
                strategy.estimates.pop(kind, None)
        if changed & {PUMP, "methane", "ph"}:
            snapshot.load_into(self.vitals, {})

    def forget_feed(self) -> None:
        """Forget the last feed, which may have been another pump's."""
        for part in (self.drive, self.ramp, self.pump):
            snapshot.load_into(part, {})
        self.supervisor.handle(self.supervisor.mode)
        self.relearn({PUMP})

    def _saved_parts(self) -> dict[str, object]:
        return {
            "supervisor": self.supervisor,
            "time": self.time,
            "pump": self.pump,
            "drive": self.drive,
            "ramp": self.ramp,
            "vitals": self.vitals,
            "annunciator": self.annunciator,
            "guard": self.guard.state,
        }

    def save(self) -> dict[str, Any]:
        """Return the whole state as JSON values."""
        return {
            "version": VERSION,
            **self.strategy.save(),
            **{name: snapshot.dump(part) for name, part in self._saved_parts().items()},
            "signals": {name: snapshot.dump(s) for name, s in self.signals.states.items()},
            "lab": self.lab.save(),
            "recent": {name: snapshot.dump(r) for name, r in self.alarms.recent.items()},
            "levels": {name: snapshot.dump(level.state) for name, level in self.levels.items()},
            "alarms": {name: snapshot.dump(alarm) for name, alarm in self.alarms.listed.items()},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take up a saved state. Raise `ValueError` if its law does not fit this reactor."""
        saved = upgrade(saved)
        law = build_law(self.setup, saved["law"]["kind"], saved["law"]["parameters"])
        self.strategy = Strategy(self.setup, law)
        self.strategy.inherit(saved)
        for name, part in self._saved_parts().items():
            snapshot.load_into(part, saved[name])
        for name, signal in self.signals.states.items():
            snapshot.load_into(signal, saved["signals"].get(name, {}))
        for name, level in self.levels.items():
            snapshot.load_into(level.state, saved["levels"].get(name, {}))
        self.alarms.listed = {name: snapshot.load(Alarm, a) for name, a in saved["alarms"].items()}
        self.alarms.recent = {name: snapshot.load(Recent, r) for name, r in saved["recent"].items()}
        self.alarms.now = self.time.now
        self.lab.restore(saved["lab"])
        # The config may have lost a signal, an alarm or an observer since.
        self.alarms.clear_unless("signal.", self.signals.states)
        self.alarms.clear_unless("sample.", self.signals.manual)
        self.alarms.clear_unless("level.", self.levels)
        for kind in saved["observers"].keys() - self.strategy.observers.keys():
            self.alarms.clear_unless(f"{kind}.", {})
