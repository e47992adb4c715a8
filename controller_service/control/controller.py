"""The one controller that the service, the simulator, the verifier and the replay all drive."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from controller_service.control import snapshot
from controller_service.control.alarms import Alarm, Alarms, Event, LevelAlarm, LevelAlarmState
from controller_service.control.annunciator import Annunciator
from controller_service.control.commands import (
    Acknowledge,
    Command,
    CommandError,
    EnterSample,
    LosePlant,
    SetLaw,
    SetMode,
    SetSetpoint,
)
from controller_service.control.component import AnyLaw, Sample
from controller_service.control.drive import Drive, Limit
from controller_service.control.guard import Guard, GuardState
from controller_service.control.numerics import clip
from controller_service.control.pump import PumpWatch
from controller_service.control.readings import PUMP, Reading, Signals, SignalState
from controller_service.control.settings import ControllerSetup
from controller_service.control.strategy import Strategy, build_law
from controller_service.control.supervisor import State, Supervisor
from controller_service.control.timebase import Timebase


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
        self.signals = Signals(setup.signals)
        self.strategy = Strategy(setup, build_law(setup, setup.law, setup.law_settings))
        self.supervisor = Supervisor(setup.start_mode)
        self.guard = Guard(setup.guard, setup.context)
        self.alarms = Alarms()
        self.levels = {
            name: LevelAlarm(settings, setup.context) for name, settings in setup.alarms.items()
        }
        self.time = Timebase()
        self.pump = PumpWatch()
        self.drive = Drive()
        self.annunciator = Annunciator()

    @property
    def law(self) -> AnyLaw:
        """The running law."""
        return self.strategy.law

    def step(self, readings: Mapping[str, Reading], dt: float) -> Decision:
        """Take one scan's readings, `dt` days of plant time after the last scan.

        Beside the signals, `readings` may hold "pump" (the set-point tag) and "feed" (the
        readback). The law steps at the first scan and whenever a period has passed.
        """
        setup, drive, supervisor, time = self.setup, self.drive, self.supervisor, self.time
        was, period = supervisor.state, setup.context.period
        passed, dt, jumped = time.advance(dt, period)
        ours = drive.written and was != "connecting"
        self.pump.update(readings, dt, drive.output if ours else None, setup)
        values = self.signals.update(readings, passed, self.pump.flowing)
        if not ours and (supervisor.mode != "shadow" or drive.output is None):
            found = self.pump.found
            if found is not None:
                drive.find(found, setup.limits, passed > 2 * period, passed > setup.hold)

        blind = None
        for name in self.strategy.needs:
            if name not in values:
                blind = self.signals.fault(name)
        trip = self._watch_levels(values, dt) if self.levels else None
        share = self.guard.share(values) if self.guard.cuts else 1.0

        acting = supervisor.mode == "auto" and not (blind or trip or supervisor.latched)
        stepped = time.due(period, dt) or (
            acting
            and not self.strategy.fault
            # It does not wait for the next period to take over, or to make up for a blind step.
            and (bool(drive.handover) or drive.demand is None or "law" in self.strategy.skipped)
        )
        if drive.fading:
            drive.fade(dt)
        if stepped:
            self._step_law(values, blind is None, acting, share)

        state = supervisor.update(dt, blind, trip or self.strategy.fault, setup.hold, setup.latch)
        output = drive.decide(
            state, setup.limits, self.guard, share, bool(trip), self.strategy.law, values, dt
        )
        if state != was:
            self.alarms.events.append(Event("state", state, supervisor.reason))
        self.annunciator.update(self, share, jumped, stepped, dt)
        events = self.take_events() if self.alarms.events else ()
        # Twice as quick as calling the class, and studies make millions of these.
        fields = output, drive.written, state, supervisor.reason, stepped, drive.limit, events
        return tuple.__new__(Decision, fields)

    def parting_feed(self) -> float | None:
        """Return what to leave the pump at when the service ends; None if it is not ours."""
        mode, limits = self.supervisor.mode, self.setup.limits
        if mode == "shadow" or mode == "stop":
            return 0.0 if mode == "stop" else None
        if self.supervisor.state == "failsafe":
            return self.drive.output
        return limits.fallback(limits.safe * self.guard.share({}))

    def present_feed(self) -> float | None:
        """Return the feed that a change to manual would keep, if it is known."""
        if self.supervisor.state == "connecting":
            return None
        feed = self.drive.output if self.drive.written else self.pump.found
        return feed if feed is None else clip(feed, self.setup.limits.low, self.setup.limits.high)

    def take_events(self) -> tuple[Event, ...]:
        """Return the events that nobody has taken yet."""
        events = tuple(self.alarms.events)
        self.alarms.events.clear()
        return events

    def _watch_levels(self, values: Mapping[str, float], dt: float) -> str | None:
        trip = None
        for name, level in self.levels.items():
            message, severity = level.update(values, dt)
            self.alarms.set(f"level.{name}", message, severity)
            if severity == "trip":
                trip = message
        return trip

    def _step_law(self, values: dict[str, float], sees: bool, acting: bool, share: float) -> None:
        setup, drive, strategy = self.setup, self.drive, self.strategy
        dt, resumed = self.time.take_step()
        fresh, ages = set(), {}
        signals = self.signals.states
        for name in values:
            signal = signals[name]
            ages[name] = signal.age
            if signal.fresh:
                fresh.add(name)
                signal.fresh = False

        period, floor = setup.context.period, self.guard.state.floor
        low, high = setup.limits.reach(drive.output or 0.0, dt if dt > period else period)
        if share < 1.0:
            low, high = setup.limits.low, drive.wanted
        low, offset = low if low > floor else floor, drive.offset
        handover = drive.handover if acting else None
        in_control = acting and (not handover or handover == "rejoin") and not self.pump.disagrees
        feed, estimates = self.pump.mean_feed(dt), strategy.estimates
        sample = Sample(
            values,
            dt,
            feed,
            resumed,
            fresh,
            ages,
            estimates,
            in_control,
            low - offset,
            high - offset,
        )
        if strategy.observers:
            strategy.observe(sample, self.alarms)
        if not sees:
            strategy.skipped.add("law")
            return
        drive.demand = strategy.demand(sample, drive.wanted if handover == "align" else None)
        if handover and drive.demand is not None:
            drive.take_over(drive.demand, setup.limits, setup.transfer)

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
            case EnterSample(signal=name, value=value, age=age):
                self._check_sample(command)
                return lambda: self.signals.enter(name, value, age)
            case Acknowledge(alarm=name):
                return lambda: self.alarms.acknowledge(name)
            case LosePlant(reason=reason, restarted=restarted):
                return lambda: self._lose_plant(reason, restarted)

    def law_after(self, command: SetSetpoint | SetLaw) -> AnyLaw:
        """Return the law as this command would leave it, or raise `ValueError`."""
        if isinstance(command, SetLaw):
            return build_law(self.setup, command.kind, command.parameters)
        return build_law(self.setup, self.law.kind, self.law.with_setpoint(command.value))

    def _check_sample(self, command: EnterSample) -> None:
        name = command.signal
        rules = self.setup.signals.get(name)
        if rules is None or rules.expires is None:
            raise ValueError(f"{name!r} is not a signal with manual = true")
        low = rules.low if rules.signed else max(rules.low, 0.0)
        if not low <= command.value <= rules.high:
            span = self.setup.context.describe(name, low, rules.high)
            raise ValueError(f"{name} must be from {span}")
        if command.age > rules.expires:
            raise ValueError(f"this sample has already expired: {name} lasts {rules.expires:g} d")
        held = self.signals.states[name]
        # The slack lets a typing error be corrected under the same sampling time.
        if held.entered is not None and command.age > held.age + self.setup.context.period:
            raise ValueError(f"a later sample of {name} has already been entered")

    def _set_mode(self, command: SetMode) -> None:
        if command.output is not None or self.supervisor.mode != command.mode:
            self.drive.manual = command.output
        self.supervisor.choose(command.mode)
        self.guard.reset_restart()

    def _set_strategy(self, strategy: Strategy, hand_over: bool) -> None:
        strategy.inherit(self.strategy.save())
        for kind in self.strategy.observers.keys() - strategy.observers.keys():
            self.alarms.clear_unless(f"{kind}.", {})
        self.strategy = strategy
        if hand_over:
            strategy.fault = self.drive.demand = None
            self.guard.reset_restart()
            if self.drive.output is not None and self.drive.handover != "fade":
                self.drive.handover = "align"

    def _lose_plant(self, reason: str, restarted: bool) -> None:
        if restarted and not self.drive.handover:
            self.drive.handover = "rejoin"
        if self.supervisor.state != "connecting":
            self.alarms.events.append(Event("state", "connecting", reason))
        self.supervisor.state, self.supervisor.reason = "connecting", reason
        self.time.lost = True
        self.signals.lose()

    def save(self) -> dict[str, Any]:
        """Return the whole state as JSON values."""
        return {
            **self.strategy.save(),
            "supervisor": snapshot.dump(self.supervisor),
            "time": snapshot.dump(self.time),
            "pump": snapshot.dump(self.pump),
            "drive": snapshot.dump(self.drive),
            "annunciator": snapshot.dump(self.annunciator),
            "guard": snapshot.dump(self.guard.state),
            "signals": {name: snapshot.dump(s) for name, s in self.signals.states.items()},
            "levels": {name: snapshot.dump(level.state) for name, level in self.levels.items()},
            "alarms": {name: snapshot.dump(alarm) for name, alarm in self.alarms.listed.items()},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take up a saved state. Raise `ValueError` if its law does not fit this reactor."""
        law = build_law(self.setup, saved["law"]["kind"], saved["law"]["parameters"])
        self.strategy = Strategy(self.setup, law)
        self.strategy.inherit(saved)
        self.supervisor = snapshot.load(Supervisor, saved["supervisor"])
        self.time = snapshot.load(Timebase, saved["time"])
        self.pump = snapshot.load(PumpWatch, saved["pump"])
        self.drive = snapshot.load(Drive, saved["drive"])
        self.annunciator = snapshot.load(Annunciator, saved["annunciator"])
        self.signals.changed = True
        self.guard.state = snapshot.load(GuardState, saved["guard"])
        for name in self.signals.states:
            self.signals.states[name] = snapshot.load(SignalState, saved["signals"].get(name, {}))
        for name, level in self.levels.items():
            level.state = snapshot.load(LevelAlarmState, saved["levels"].get(name, {}))
        self.alarms.listed = {name: snapshot.load(Alarm, a) for name, a in saved["alarms"].items()}
        # The config may have lost a signal, an alarm or an observer since.
        self.alarms.clear_unless("signal.", self.signals.states)
        self.alarms.clear_unless("sample.", self.signals.manual)
        self.alarms.clear_unless("level.", self.levels)
        for kind in saved["observers"].keys() - self.strategy.observers.keys():
            self.alarms.clear_unless(f"{kind}.", {})
