"""Turns one `[reactors.<name>]` table into a `Reactor`, noting every problem on the way."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller_service.config.assemble_lines import LinesAssembly
from controller_service.config.assemble_pump import PumpAssembly, read_feedstock
from controller_service.config.assemble_tags import TagAssembly
from controller_service.config.common import FileConversion
from controller_service.config.emulated_lines import feed_parameters, with_lines
from controller_service.config.emulator import (
    EmulatorSettings,
    default_plant,
    fit_to_pilot,
    names_a_plant,
    usual_feed_of,
)
from controller_service.config.feedstock import (
    solids_feed,
)
from controller_service.config.log import LogSettings
from controller_service.config.model import ModelSettings
from controller_service.config.problems import M, Problems
from controller_service.config.programme import Feeds, ProgrammeSettings, first_value
from controller_service.config.reach import check_plan_reach, check_reach
from controller_service.config.reactor import Reactor, ReactorSettings
from controller_service.config.tags import SignalSettings, Tag
from controller_service.config.units import unit_in
from controller_service.config.verify import VerifySettings
from controller_service.config.wiring import DeviceSettings
from controller_service.config.zone import Zone
from controller_service.control.alarms.levels import LevelAlarmSettings
from controller_service.control.catalogue import Catalogue
from controller_service.control.component import AnyLaw, Context
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.doses import COUNTER, STEP, SWITCH
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.guard import GuardSettings
from controller_service.control.feeding.mix import Mix, feed_of
from controller_service.control.feeding.programme import Plan
from controller_service.control.parameters import Parameters, unit_of
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.gas import GasMeter
from controller_service.control.signals.readings import FEED, PUMP, WRITTEN, SignalRules
from controller_service.control.spelling import suggest
from controller_service.control.stepping.building import build_law, build_observer, check_plan
from plant_emulator.scenario import OPERATOR_EVENTS

# Names that stand beside the signals in tables and reports.
_RESERVED = (
    *(FEED, PUMP, WRITTEN, "time", "setpoint", "state", "mode", "plant_time", "limit"),
    *("controlled", "recorded", "clock", "heartbeat", "plant_heartbeat"),
    *(COUNTER, SWITCH, STEP, "dose", "fed_today", "planned_today", "plan", "loading_rate"),
    *("cod_loading_rate", "retention_time", "methane_yield"),
)


class Assembly:
    """Reads one reactor's tables, each by itself, and then checks them against each other."""

    def __init__(
        self,
        name: str,
        table: object,
        folder: Path,
        devices: Mapping[str, DeviceSettings | None],
        catalogue: Catalogue,
        problems: Problems,
    ) -> None:
        self._devices, self._catalogue = devices, catalogue
        self._name, self._key, self._problems = name, f"reactors.{name}", problems
        self._table = problems.table(self._key, table)
        self._before = len(problems.lines)
        self._lines = lines = LinesAssembly(self._key, self._table, folder, problems)
        if lines.has_feeds:
            self._table, mix = {**self._table, "pump": lines.pump_table()}, lines.mixture()
        else:
            mix = read_feedstock(self._key, self._table.get("feedstock", []), problems)
        self._pump = PumpAssembly(self._key, self._table, mix, folder, problems)
        self._mix, self._units = self._pump.mix, self._pump.units

    @property
    def _conversion(self) -> FileConversion:
        return self._pump.conversion

    def reactor(self) -> Reactor | None:
        """Return the reactor, or None if it has problems."""
        table, units, lines = self._table, self._units, self._lines
        if self._failed and (lines.has_feeds or "additives" in table):
            return None  # the rest would only complain of what they should have given
        settings = self._problems.read(self._key, ReactorSettings, table, self._conversion)
        plant = TagAssembly(self._devices, self._pump, lines, self._problems)
        signals = self._signals()
        pump = self._pump.read()
        tags, meter = plant.tags(signals, pump), self._meter(signals)
        wiring = plant.wiring(tags, pump)
        law = self._law()
        guard = self._guard()
        alarms = self._alarms()
        model = self._model()
        emulator = self._emulator(model, usual_feed_of(law[1]) if law else None)
        log = self._read("log", LogSettings, table.get("log", {}))
        verify = self._read("verify", VerifySettings, table.get("verify", {}))
        if not (settings and pump and law):
            self._observers(None)
            return None

        believed_model = model
        if not model and (feed := solids_feed(self._mix)):
            believed_model = ModelSettings(kind="solids", parameters=dict(feed))
        control = ControllerSetup(
            catalogue=self._catalogue,
            context=Context(
                period=settings.period,
                low=pump.min,
                high=pump.max,
                signals={name: quantity.unit for name, quantity in units.signals.items()},
                output_unit=units.output,
                model=believed_model.belief() if believed_model else None,
                labels={name: signal.label for name, signal in signals.items() if signal.label},
            ),
            limits=pump.limits(),
            signals={name: self._rules(name, signals, tags.get(name), meter) for name in signals},
            gas_meter=meter,
            law=law[0],
            law_settings=law[1],
            guard=guard or GuardSettings(),
            alarms=alarms,
            start_mode=settings.start_mode,
            hold=settings.hold,
            latch=settings.latch,
            utc_offset=Zone(settings.timezone),
            typed_law=self._typed_law(*law),
            plan_is_programmes=self._programme_gives(law[0]) is not None,
        )
        has_watchdog = wiring.heartbeat is not None
        control = self._pump.fit(control, settings, pump, has_watchdog)
        control = lines.fit(control, settings, units, has_watchdog)
        if self._failed and lines.all:
            return None
        transfer = 0.0 if control.context.dose_window else 6 * settings.period
        control = replace(
            control, transfer=transfer if settings.transfer is None else settings.transfer
        )
        running = None
        with self._problems.at(f"{self._key}.law"):
            running = build_law(control, *law)
            check_reach(model, control.limits, running)
            if running.feed_key and not (control.plan_is_programmes or control.feeds):
                plan = Amount(number=getattr(running.settings, running.feed_key))
                Feed(control).check_plan(plan, running.feed_key)
        programme = self._programme(control, running, model, Zone(settings.timezone))
        control = replace(control, observers=self._observers(running), programme=programme)
        for kind in {**control.observers, **running.observers()} if running else ():
            with self._problems.at(f"{self._key}.observers.{kind}"):
                build_observer(control, kind, running.observers().get(kind, {}) if running else {})
        if not (emulator and log and verify and running) or self._failed:
            return None
        with self._problems.at(f"{self._key}.emulator"):
            believed = model.parameters if model and model.kind == emulator.plant else {}
            believed = {**self._feed_of(emulator.plant), **believed}
            controlled = running.signal or emulator.score.signal
            for event in emulator.events:
                if event.kind in OPERATOR_EVENTS and event.value is not None:
                    name = "output" if event.kind == "mode" else controlled or ""
                    self._conversion.read(event.value, name, event.kind)
            reactor = Reactor(
                name=self._name,
                settings=settings,
                units=units,
                signals=signals,
                pump=pump,
                tags=tags,
                control=control,
                wiring=wiring,
                model=model,
                emulator=emulator,
                scenario=fit_to_pilot(
                    emulator.scenario(signals, units, believed, controlled, control),
                    control,
                    running,
                ),
                log=log,
                verify=verify,
                feedstock=self._mix,
            )
            reactor = plant.with_lines(reactor)
            return replace(reactor, scenario=with_lines(reactor.scenario, reactor))
        return None

    @property
    def _failed(self) -> bool:
        return len(self._problems.lines) > self._before

    def _add(self, key: str, cause: str) -> None:
        self._problems.add(f"{self._key}.{key}", cause)

    def _sub(self, key: str) -> Mapping[str, Any]:
        return self._problems.table(f"{self._key}.{key}", self._table.get(key, {}))

    def _read(self, key: str, model: type[M], table: object, signal: str | None = None) -> M | None:
        conversion = replace(self._conversion, signal=signal)
        return self._problems.read(f"{self._key}.{key}", model, table, conversion)

    def _need_signal(self, key: str, name: str) -> None:
        if name not in self._units.signals:
            self._add(key, f"no signal is named {name!r}; {suggest(name, self._units.signals)}")

    def _programme(
        self, control: ControllerSetup, law: AnyLaw | None, model: ModelSettings | None, zone: Zone
    ) -> Plan | None:
        if "programme" not in self._table:
            return None
        settings = self._read("programme", ProgrammeSettings, self._table["programme"])
        with self._problems.at(f"{self._key}.programme"):
            if settings and law:
                feed = feed_of(control)
                units = {name: line.assembly.units for name, line in self._lines.feeds.items()}
                feeds = Feeds(feed, units) if isinstance(feed, Mix) else None
                plan = settings.resolve(law, self._conversion, zone, self._typed, feeds)
                check_plan(control, law, plan, feed)
                check_plan_reach(model, control, law, plan)
                return plan
        return None

    def _rules(
        self, name: str, signals: Mapping[str, SignalSettings], tag: Tag | None, meter: GasMeter
    ) -> SignalRules:
        signal = signals[name]
        rules = signal.rules(name, self._units.signals[name].unit)
        if signal.counter and tag:
            rollover = (signal.rollover or 0) * tag.scale * tag.factor
            if signal.manual:  # its total is entered as the meter shows it
                rollover = (
                    (signal.rollover or 0) * tag.scale * self._units.factor(f"{tag.unit}/d", name)
                )
            rules = replace(rules, counter=True, rollover=rollover)
        if name != "methane":
            return rules
        # A tag's factor has a fixed percentage, and the scan pairs two tags itself.
        percent = signal.methane_percent
        source = signals.get(percent) if isinstance(percent, str) else None
        if not (signal.manual or (source and (signal.counter or source.manual))):
            meter = replace(meter, percent=100.0)
        return replace(rules, meter=None if meter == GasMeter() else meter)

    def _meter(self, signals: Mapping[str, SignalSettings]) -> GasMeter:
        with self._problems.at(f"{self._key}.signals.methane"):
            if "methane" in signals:
                return signals["methane"].meter({name: s.unit for name, s in signals.items()})
        return GasMeter()

    def _signals(self) -> dict[str, SignalSettings]:
        signals = {}
        for name, table in self._sub("signals").items():
            key = f"signals.{name}"
            if name in _RESERVED or name.startswith("output") or not name.isidentifier():
                self._add(key, "this name is taken, or is not made of letters, digits and '_'")
            elif signal := self._read(key, SignalSettings, table, name):
                signals[name] = signal
                of_gas = [k for k in ("methane_percent", "temperature") if getattr(signal, k)]
                if of_gas and name != "methane":
                    self._add(f"{key}.{of_gas[0]}", "goes with the signal methane only")
                elif isinstance(percent := signal.methane_percent, str):
                    self._need_signal(f"{key}.methane_percent", percent)
                    if percent in self._units.signals and self._units.signals[percent].unit != "%":
                        self._add(f"signals.{percent}.unit", 'must be "%" for a methane percentage')
        return signals

    def _law(self) -> tuple[str, Parameters] | None:
        table = dict(self._sub("law"))
        kind, laws = table.pop("kind", None), self._catalogue.laws
        if not isinstance(kind, str) or kind not in laws:
            cause = "is required" if kind is None else f"there is no law {kind!r}"
            self._add("law.kind", f"{cause}; {suggest(kind, laws)}")
            return None
        table |= self._programme_gives(kind) or {}
        if self._lines.has_feeds and (key := laws[kind].main_feed_key()):
            if key == laws[kind].feed_key and key in table:
                self._add(f"law.{key}", "is the sum of the feeds' plans; leave it out")
            if key == laws[kind].feed_key or (laws[kind].requires(key) and key not in table):
                table[key] = f"{self._lines.planned!r} 1/d"
        settings = self._read("law", laws[kind].Settings, table)
        return (kind, settings) if settings else None

    def _programme_gives(self, kind: str) -> dict[str, object] | None:
        """Return the first step's value, if the law's table leaves that to the programme."""
        law, first = self._catalogue.laws[kind], first_value(self._table.get("programme"))
        key = law.feed_key or "setpoint"
        is_left_out = law.requires(key) and key not in self._table["law"]
        is_left_out &= not (law.feed_key and self._lines.has_feeds)
        return {key: first} if first is not None and is_left_out else None

    def _typed(self, feed: float | str) -> Amount:
        """In a config, a bare number is written in the canonical unit."""
        return self._units.amount(str(feed) if unit_in(feed) else f"{feed} {self._units.output}")

    def _typed_law(self, kind: str, settings: Parameters) -> dict[str, Amount]:
        table = {**self._table["law"], **(self._programme_gives(kind) or {})}
        fields = type(settings).model_fields
        return {
            key: self._typed(value if unit_in(value) else getattr(settings, key))
            for key, value in table.items()
            if key in fields
            and unit_of(fields[key]) == "output"
            and isinstance(value, str | float | int)
        }

    def _observers(self, law: AnyLaw | None) -> dict[str, Parameters]:
        observers, known = {}, self._catalogue.observers
        dictated = law.observers() if law else {}
        for kind, table in self._sub("observers").items():
            key = f"observers.{kind}"
            if kind not in known:
                self._add(key, f"there is no such observer; {suggest(kind, known)}")
                continue
            table = self._problems.table(f"{self._key}.{key}", table)
            if law is None and kind == "uptake":
                continue  # its required keys may be the law's to give
            settings = self._read(key, known[kind].Settings, {**dictated.get(kind, {}), **table})
            if settings:
                observers[kind] = settings
                for name, value in dictated.get(kind, {}).items():
                    if getattr(settings, name) != value:
                        self._add(f"{key}.{name}", "must be the law's own; leave it out")
        return observers

    def _guard(self) -> GuardSettings | None:
        guard = self._read("guard", GuardSettings, self._table.get("guard", {}))
        if guard and guard.vfa_high:
            self._need_signal("guard.vfa_high", "vfa")
        if guard and guard.ph_low:
            self._need_signal("guard.ph_low", "ph")
        if guard and guard.fos_tac_high:
            self._need_signal("guard.fos_tac_high", "fos_tac")
        return guard

    def _alarms(self) -> dict[str, LevelAlarmSettings]:
        alarms = {}
        for name, table in self._sub("alarms").items():
            key = f"alarms.{name}"
            table = {"signal": name, **self._problems.table(f"{self._key}.{key}", table)}
            if not name.isidentifier():
                self._add(key, "an alarm's name is made of letters, digits and '_'")
            elif alarm := self._read(key, LevelAlarmSettings, table):
                self._need_signal(f"{key}.signal", alarm.signal)
                alarms[name] = alarm
        return alarms

    def _model(self) -> ModelSettings | None:
        if "model" not in self._table:
            return None
        model = self._read("model", ModelSettings, self._table["model"])
        if model and (fed := self._feed_of(model.kind)):
            return model.model_copy(update={"parameters": {**fed, **model.parameters}})
        return model

    def _feed_of(self, plant: str) -> Mapping[str, float]:
        """With one pump, adm1 keeps the influent of its benchmark."""
        is_told = plant == "solids" or self._lines.has_feeds
        return feed_parameters(plant, self._mix) if is_told else {}

    def _emulator(self, model: ModelSettings | None, feed: float | None) -> EmulatorSettings | None:
        table = self._sub("emulator")
        guess = default_plant(self._units, None if names_a_plant(table) else feed)
        plant = model.kind if model else guess
        return self._read("emulator", EmulatorSettings, {"plant": plant, **table})
