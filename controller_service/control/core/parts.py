"""The parts of a controller: how they are put together, saved and restored."""

import math
from collections.abc import Mapping, Set
from typing import Any

from controller_service.control import snapshot
from controller_service.control.alarms.annunciator import Annunciator
from controller_service.control.alarms.levels import LevelAlarm
from controller_service.control.alarms.listing import Alarm, Alarms, Recent, Shelf
from controller_service.control.component import AnyLaw
from controller_service.control.condition.assessor import Assessor
from controller_service.control.core import retuning
from controller_service.control.core.stopwatch import Downtime, Stopwatch
from controller_service.control.core.supervisor import Supervisor
from controller_service.control.core.timebase import Timebase
from controller_service.control.core.upgrade import AS_CONFIG, VERSION, upgrade, with_units
from controller_service.control.feeding.additive_line import AdditiveLine
from controller_service.control.feeding.alkali import Alkali
from controller_service.control.feeding.amounts import amount_from
from controller_service.control.feeding.drive import Drive
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.guard import Guard
from controller_service.control.feeding.line import Line
from controller_service.control.feeding.lines import Lines
from controller_service.control.feeding.mix import Mix, feed_of
from controller_service.control.feeding.outlet import Outlet
from controller_service.control.feeding.progress import Programme
from controller_service.control.record.facts import Record
from controller_service.control.record.history import History
from controller_service.control.record.loading import Loading
from controller_service.control.record.past import load_in
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.lab import Lab
from controller_service.control.signals.means import Means
from controller_service.control.signals.readings import PUMP, Signals
from controller_service.control.spelling import suggest
from controller_service.control.stepping.building import build_law
from controller_service.control.stepping.strategy import Strategy
from controller_service.control.stepping.task import Task


class Parts:
    """All of a controller's state. `restore(save())` changes no later decision."""

    def __init__(self, setup: ControllerSetup) -> None:
        self.setup = setup
        self.time = Timebase(setup.context.period)
        self.signals = Signals(setup.signals)
        self.record = Record(self.time)
        self.lab = Lab(self.signals, self.record, setup.context.period)
        self.history = History()
        self.assessor = Assessor(setup, self.record, self.history, self.time)
        self.levels = {
            name: LevelAlarm(settings, setup.context) for name, settings in setup.alarms.items()
        }
        self.strategy = Strategy(setup, build_law(setup, setup.law, setup.law_settings))
        self.feed = feed_of(setup)
        self.mix = self.feed if isinstance(self.feed, Mix) else None
        self.feed.plan = setup.typed_law.get(self.law.main_feed_key() or "")
        self.feed.note_typed(setup.typed_law, self.law.main_feed_key())
        self.task: Task | None = None
        """The step that has begun, and has no answer yet."""
        self.supervisor = Supervisor(setup.hold, setup.latch, setup.start_mode)
        self.guard = Guard(setup.guard, setup.context)
        self.alarms = Alarms()
        self.outlet = outlet = Outlet(setup, self.feed, self.time, self.record, self.alarms)
        """With several feeds it stands for their sum, and has no doses."""
        self.pump, self.ramp, self.doser = outlet.pump, outlet.ramp, outlet.doser
        self.lines = self._lines()
        self.outlets: list[Outlet] = [outlet, *self.lines.all.values()]
        self.dosed_feeds = [each for each in (outlet, *self.lines.feeds.values()) if each.doser]
        self.is_fed_by_hand = setup.is_fed_by_hand
        self.drive = Drive(self.feed, self.guard, self.ramp, setup.context.period)
        self._level_alarms = {f"level.{name}" for name in self.levels}
        self.programme_watch, self.run_watch = Stopwatch(), Stopwatch()
        self.downtime = Downtime(self.run_watch)
        self.means = Means(setup.context.dose_window)
        self.loading = Loading()
        self.programme = Programme(self.feed, self.programme_watch)
        self.programme.configure(setup.programme)
        has_lab_or_loads = self.signals.manual or setup.feedstock or setup.programme or setup.lines
        self._always_keeps_history = bool(setup.is_attended or has_lab_or_loads)
        self.annunciator = Annunciator(
            _setup=setup,
            _alarms=self.alarms,
            _time=self.time,
            _signals=self.signals,
            _lab=self.lab,
            _record=self.record,
            _supervisor=self.supervisor,
            _guard=self.guard,
            _feed=self.feed,
            _drive=self.drive,
            _outlets=self.outlets,
            _assessor=self.assessor,
        )

    def _lines(self) -> Lines:
        setup, shared = self.setup, (self.time, self.record, self.alarms)
        feeds = {
            name: Line(setup.feeds[name], feed, *shared, name)
            for name, feed in (self.mix.feeds if self.mix else {}).items()
        }
        additives = {}
        for name, own in setup.additives.items():
            line = additives[name] = AdditiveLine(own, Feed(own), *shared, name)
            if rules := own.additive and own.additive.alkali:
                known = self.time, self.signals, self.lab, self.record, self.history
                interval = own.dosing.timetable.shortest if own.dosing else 1.0
                line.alkali = Alkali(interval, rules, setup.context, *known)
        return Lines(self.mix, feeds, additives)

    def outlet_named(self, name: str) -> Outlet:
        """Return a feed's or an additive's; with no name, the reactor's own."""
        if name in self.lines.all or not (name or self.mix):
            return self.lines.all.get(name, self.outlet)
        if not self.lines.all:
            raise ValueError("this reactor has one feed, and its config names none")
        raise ValueError(f"feed must name one of this reactor's; {suggest(name, self.lines.all)}")

    def give_law_the_plan(self) -> None:
        """With several feeds, a law's plan is the sum of theirs."""
        if not self.mix:
            return
        if key := self.law.feed_key:
            self.feed.plan, plan = None, self.mix.total * self.mix.law_strength
            if getattr(self.law.settings, key) != plan:
                self.strategy.retune(self.law.settings.model_dump() | {key: plan})
        retuning.recalculate(self.feed, self.strategy)

    @property
    def law(self) -> AnyLaw:
        return self.strategy.law

    @property
    def keeps_history(self) -> bool:
        """Whether anybody may read it: people, the lab's stand-in, the yields, alkali or a law."""
        strategy = self.strategy
        return self._always_keeps_history or strategy.reads_condition or bool(strategy.law.watches)

    @property
    def plan(self) -> float | None:
        """The feed that the law's plan gives with the present batch, if it has one."""
        law = self.strategy.law
        if law.feed_key is None:
            return None
        return float(getattr(law.settings, law.feed_key)) / self.feed.law_strength

    @property
    def most_feed(self) -> float:
        """The plan, while that is the most that the pump may get."""
        is_most = self.strategy.law.never_above_plan and self.supervisor.mode == "auto"
        return self.plan or 0.0 if is_most else math.inf

    def planned_feed(self, otherwise: float) -> float:
        """Return that feed, if the law has a plan and is in charge."""
        plan = self.plan
        return otherwise if plan is None or self.supervisor.mode == "manual" else plan

    @property
    def plan_back_in(self) -> float | None:
        """The days that a feed which has been cut needs to be back at the plan."""
        if self.supervisor.state != "auto" or "law" in self.strategy.slow:
            return None
        if (days := self.law.days_to_plan()) is None:
            return None
        return max(days, self.ramp.days_left) or None

    def ask_law_again(self) -> None:
        """Make the law step at the next scan. A step that has begun is out of date."""
        self.drive.demand = None
        if self.task and self.task.for_law:
            self.task.for_law = None
            self.strategy.skip_law()

    def relearn(self, changed: Set[str], feeds: float = 1.0) -> None:
        """Forget what was learned from signals, or a pump, that no longer read as they did."""
        self.history.forget(changed)
        self.restart_learning(changed, feeds)

    def work_out_yields(self) -> None:
        if self.setup.feedstock or self.programme.plan:
            self.loading.work_out(self.assessor.past, self.time.now)

    def restart_learning(self, changed: Set[str], feeds: float = 1.0) -> None:
        """Let the law and the observers that go by these signals start afresh."""
        strategy = self.strategy
        if changed & {PUMP, "methane", *strategy.needs, *strategy.law.watches}:
            strategy.law.forget_signals(feeds)
            strategy.fault, self.drive.demand = None, None
            self.guard.reset_restart()
            self.supervisor.handle("law_changed")
        for kind, observer in strategy.observers.items():
            if changed & {PUMP, *observer.uses}:
                observer.state = observer.State()
                strategy.estimates.pop(kind, None)
        for name in changed & self.signals.counters.keys():
            snapshot.load_into(self.signals.counters[name], {})
        if changed & {PUMP, "methane", "ph"}:
            self.means.bins = {}
            self.work_out_yields()

    def forget_feed(self) -> None:
        """Forget the last feed, which may have been another pump's."""
        for part in (self.drive, self.ramp, self.pump):
            snapshot.load_into(part, {})
        for line in self.lines.all.values():
            line.output = line.feed.manual = None
            snapshot.load_into(line.pump, {})
            snapshot.load_into(line.ramp, {})
        self.feed.manual, self.law.state = None, self.law.State()
        self.supervisor.handle(self.supervisor.mode)
        self.relearn({PUMP})

    def _saved_parts(self) -> dict[str, object]:
        return {
            "supervisor": self.supervisor,
            "time": self.time,
            "drive": self.drive,
            "history": self.history,
            "assessor": self.assessor,
            "means": self.means,
            "loading": self.loading,
            "programme": self.programme,
            "programme_watch": self.programme_watch,
            "run_watch": self.run_watch,
            "downtime": self.downtime,
            "annunciator": self.annunciator,
            "guard": self.guard.state,
        }

    def save(self) -> dict[str, Any]:
        """Return the whole state as JSON values."""
        return {
            "version": VERSION,
            **self.strategy.save(),
            "feed": self.feed.save(),
            "task": self.task and self.task.save(),
            **{name: snapshot.dump(part) for name, part in self._saved_parts().items()},
            "signals": {name: snapshot.dump(s) for name, s in self.signals.states.items()},
            "lab": self.lab.save(),
            "record": self.record.save(),
            **self.outlet.save(),
            "lines": self.lines.save(),
            "counters": {name: snapshot.dump(c) for name, c in self.signals.counters.items()},
            "recent": {name: snapshot.dump(r) for name, r in self.alarms.recent.items()},
            "levels": {name: snapshot.dump(level.state) for name, level in self.levels.items()},
            "alarms": {name: snapshot.dump(alarm) for name, alarm in self.alarms.listed.items()},
            "shelved": {name: snapshot.dump(s) for name, s in self.alarms.shelved.items()},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take up a saved state. Raise `ValueError` if its law does not fit this reactor."""
        saved = upgrade(saved)
        if saved["feed"]["plan"] == AS_CONFIG:
            saved = with_units(saved, self.setup)
        kind, parameters = saved["law"]["kind"], saved["law"]["parameters"]
        if (plan := amount_from(saved["feed"]["plan"])) and (
            key := retuning.main_feed_key(self.setup, kind)
        ):
            parameters = parameters | {key: self.setup.scale.feed(plan)}  # it may have been edited
        law = build_law(self.setup, kind, parameters)
        self.feed.restore(saved["feed"])
        self.strategy = Strategy(self.setup, law)
        self.strategy.inherit(saved)
        retuning.rescale(self.feed, self.strategy, self.feed.strengths_in(saved["feed"]))
        self.give_law_the_plan()
        self.task = saved["task"] and Task.load(saved["task"])
        for name, part in self._saved_parts().items():
            snapshot.load_into(part, saved[name])
        for name, signal in self.signals.states.items():
            snapshot.load_into(signal, saved["signals"].get(name, {}))
        for name, level in self.levels.items():
            snapshot.load_into(level.state, saved["levels"].get(name, {}))
        self.alarms.listed = {name: snapshot.load(Alarm, a) for name, a in saved["alarms"].items()}
        self.alarms.recent = {name: snapshot.load(Recent, r) for name, r in saved["recent"].items()}
        self.alarms.shelved = {n: snapshot.load(Shelf, s) for n, s in saved["shelved"].items()}
        self.alarms.now = self.time.now
        self.record.restore(saved["record"])
        self.lab.restore(saved["lab"])
        if saved["history"].get("holds_loads"):
            for _, rows in self.history.days:
                if PUMP in rows:
                    rows[PUMP][0] /= load_in(self.setup.scale)
        self.assessor.restart()
        self.outlet.restore(saved)
        self.lines.restore(saved.get("lines", {}))
        for name, counter in self.signals.counters.items():
            snapshot.load_into(counter, saved["counters"].get(name, {}))
        if self.feed.manual:
            self.drive.manual = self.feed.scale.feed(self.feed.manual)
        self.programme.configure(self.setup.programme)
        # The config may have lost a signal, an alarm or an observer since.
        self.alarms.clear_unless("signal.", self.signals.states)
        self.alarms.clear_unless("sample.", self.signals.manual)
        self.alarms.clear_unless("level.", self.levels)
        for kind in saved["observers"].keys() - self.strategy.observers.keys():
            self.alarms.clear_unless(f"{kind}.", {})
