"""Turns one `[reactors.<name>]` table into a `Reactor`, noting every problem on the way."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller_service.config.bare_numbers import BareNumbers
from controller_service.config.common import FileConversion
from controller_service.config.emulator import EmulatorSettings, default_plant
from controller_service.config.log import LogSettings
from controller_service.config.model import ModelSettings
from controller_service.config.opcua import OpcUaSettings
from controller_service.config.problems import M, Problems
from controller_service.config.reach import check_reach
from controller_service.config.reactor import Reactor, ReactorSettings
from controller_service.config.tags import PumpSettings, SignalSettings, Tag, TagSettings
from controller_service.config.units import Units, converts, signal_quantity
from controller_service.config.verify import VerifySettings
from controller_service.control.alarms import LevelAlarmSettings
from controller_service.control.component import AnyLaw, Context
from controller_service.control.guard import GuardSettings
from controller_service.control.laws import LAWS
from controller_service.control.observers import OBSERVERS
from controller_service.control.parameters import Parameters
from controller_service.control.readings import FEED, PUMP, WRITTEN
from controller_service.control.settings import ControllerSetup
from controller_service.control.spelling import suggest
from controller_service.control.strategy import build_law, build_observer
from plant_emulator.scenario import OPERATOR_EVENTS

# Names that stand beside the signals in tables and reports.
_RESERVED = (
    *(FEED, PUMP, WRITTEN, "time", "setpoint", "state", "mode", "plant_time", "limit"),
    *("controlled", "recorded", "clock", "heartbeat", "plant_heartbeat"),
)


def _text(table: object, key: str) -> str | None:
    value = table.get(key) if isinstance(table, Mapping) else None
    return value if isinstance(value, str) else None


def _units(table: Mapping[str, Any]) -> Units:
    """Find what conversions depend on. Whatever is wrong with it is reported with its table."""

    def number(value: object, name: str, units: Units) -> float | None:
        with suppress(ValueError):
            value = units.convert(value, name) if isinstance(value, str) else value
        if value is None:
            return None
        # A stand-in, so that one bad volume does not fail every unit that needs it as well.
        return value if isinstance(value, int | float) and 1e-12 < value < 1e12 else 1.0

    signals, pump = table.get("signals"), table.get("pump")
    units = Units(
        signals={
            name: signal_quantity(name, _text(signal, "unit"))
            for name, signal in (signals.items() if isinstance(signals, Mapping) else ())
        },
        output="g/L" if converts(_text(pump, "unit") or "1/d", "g/L") else "1/d",
        volume=number(table.get("volume"), "L", Units()),
    )
    full_flow = pump.get("full_flow") if isinstance(pump, Mapping) else None
    return replace(units, full_flow=number(full_flow, "output", units))


def _plant_units(table: Mapping[str, Any], units: Units) -> dict[str, tuple[str, float]]:
    """Return each tag's own unit, and its canonical value. A wrong one is reported elsewhere."""
    signals, found = table.get("signals"), {}
    tags = {**(signals if isinstance(signals, Mapping) else {}), PUMP: table.get("pump")}
    for name, tag in tags.items():
        unit = _text(tag, "unit")
        unit = units.canonical(name) if unit is None else unit
        with suppress(ValueError):
            found[name] = unit, units.factor(unit, "output" if name == PUMP else name)
    return found


class Assembly:
    """Reads one reactor's tables, each by itself, and then checks them against each other."""

    def __init__(self, name: str, table: object, folder: Path, problems: Problems) -> None:
        self._name, self._key, self._problems = name, f"reactors.{name}", problems
        self._table = problems.table(self._key, table)
        self._units = _units(self._table)
        self._conversion = FileConversion(self._units.convert, folder=folder)
        self._check_bare_numbers(most_feed=None)
        self._before = len(problems.lines)

    def reactor(self) -> Reactor | None:
        """Return the reactor, or None if it has problems."""
        table, units = self._table, self._units
        settings = self._problems.read(self._key, ReactorSettings, table, self._conversion)
        opcua = self._opcua() if "opcua" in table else None
        signals = self._signals()
        pump = self._read("pump", PumpSettings, table.get("pump", {}))
        self._check_bare_numbers(pump.max if pump else None)
        tags = self._tags(signals, pump)
        law = self._law()
        guard = self._guard()
        alarms = self._alarms()
        model = self._read("model", ModelSettings, table["model"]) if "model" in table else None
        emulator = self._emulator(model)
        log = self._read("log", LogSettings, table.get("log", {}))
        verify = self._read("verify", VerifySettings, table.get("verify", {}))
        if not (settings and pump and law):
            self._observers(None)
            return None

        control = ControllerSetup(
            context=Context(
                period=settings.period,
                low=pump.min,
                high=pump.max,
                signals={name: quantity.unit for name, quantity in units.signals.items()},
                output_unit=units.output,
                model=model.belief() if model else None,
                plant_units=_plant_units(table, units),
            ),
            limits=pump.limits(),
            signals={name: s.rules(name, units.signals[name].unit) for name, s in signals.items()},
            law=law[0],
            law_settings=law[1],
            guard=guard or GuardSettings(),
            alarms=alarms,
            start_mode=settings.start_mode,
            hold=settings.hold,
            latch=settings.latch,
            transfer=6 * settings.period if settings.transfer is None else settings.transfer,
            ramp=pump.ramp if units.output == "1/d" else 0.0,
            saturation_delay=pump.saturation_delay,
            readback_tolerance=pump.readback_tolerance,
            readback_delay=pump.readback_delay or 3 * settings.period,
        )
        running = None
        with self._problems.at(f"{self._key}.law"):
            running = build_law(control, *law)
            check_reach(model, control.limits, running)
        control = replace(control, observers=self._observers(running))
        for kind in control.observers if running else ():
            with self._problems.at(f"{self._key}.observers.{kind}"):
                build_observer(control, kind, running.observers().get(kind, {}) if running else {})
        if not (emulator and log and verify and running) or self._failed:
            return None
        with self._problems.at(f"{self._key}.emulator"):
            believed = model.parameters if model and model.kind == emulator.plant else {}
            controlled = running.signal or emulator.score.signal
            for event in emulator.events:
                if event.kind in OPERATOR_EVENTS and event.value is not None:
                    name = "output" if event.kind == "mode" else controlled or ""
                    self._conversion.read(event.value, name, event.kind)
            return Reactor(
                name=self._name,
                settings=settings,
                units=units,
                signals=signals,
                pump=pump,
                tags=tags,
                control=control,
                opcua=opcua,
                model=model,
                emulator=emulator,
                scenario=emulator.scenario(signals, units, believed, controlled),
                log=log,
                verify=verify,
            )
        return None

    def _check_bare_numbers(self, most_feed: float | None) -> None:
        bare = BareNumbers(self._units, _plant_units(self._table, self._units), most_feed)
        self._conversion = replace(self._conversion, check_bare=bare.check)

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

    def _opcua(self) -> OpcUaSettings | None:
        opcua = self._read("opcua", OpcUaSettings, self._table["opcua"])
        if opcua and opcua.clock:
            with self._problems.at(f"{self._key}.opcua.clock.unit"):
                self._units.factor(opcua.clock.unit, "d")
        return opcua

    def _signals(self) -> dict[str, SignalSettings]:
        signals = {}
        for name, table in self._sub("signals").items():
            key = f"signals.{name}"
            if name in _RESERVED or name.startswith("output") or not name.isidentifier():
                self._add(key, "this name is taken, or is not made of letters, digits and '_'")
            elif signal := self._read(key, SignalSettings, table, name):
                signals[name] = signal
                if signal.methane_percent is not None and name != "methane":
                    self._add(f"{key}.methane_percent", "goes with the signal methane only")
                elif isinstance(percent := signal.methane_percent, str):
                    self._need_signal(f"{key}.methane_percent", percent)
                    if percent in self._units.signals and self._units.signals[percent].unit != "%":
                        self._add(f"signals.{percent}.unit", 'must be "%" for a methane percentage')
        name = str(signals["methane"].methane_percent) if "methane" in signals else ""
        if name in signals and signals[name].manual:
            self._add(f"signals.{name}", "a methane percentage is a tag or a number, not manual")
        return signals

    def _tags(
        self, signals: Mapping[str, SignalSettings], pump: PumpSettings | None
    ) -> dict[str, Tag]:
        tags = {}

        def add(name: str, key: str, tag: TagSettings, quantity: str, unit: str) -> None:
            unit = unit if tag.unit is None else tag.unit
            with self._problems.at(f"{self._key}.{key}.unit"):
                factor = self._units.factor(unit, quantity)
                tags[name] = Tag(tag.node, unit, factor, tag.scale, tag.offset)

        for name, signal in signals.items():
            add(name, f"signals.{name}", signal, name, self._units.signals[name].unit)
            if isinstance(signal.methane_percent, float) and name in tags:
                factor = tags[name].factor * signal.methane_percent / 100
                tags[name] = replace(tags[name], factor=factor)
        if pump:
            add(PUMP, "pump", pump, "output", self._units.output)
            if pump.readback:
                add(FEED, "pump.readback", pump.readback, "output", pump.unit or self._units.output)
        return tags

    def _law(self) -> tuple[str, Parameters] | None:
        table = dict(self._sub("law"))
        kind = table.pop("kind", None)
        if not isinstance(kind, str) or kind not in LAWS:
            cause = "is required" if kind is None else f"there is no law {kind!r}"
            self._add("law.kind", f"{cause}; {suggest(kind, LAWS)}")
            return None
        settings = self._read("law", LAWS[kind].Settings, table)
        return (kind, settings) if settings else None

    def _observers(self, law: AnyLaw | None) -> dict[str, Parameters]:
        observers = {}
        dictated = law.observers() if law else {}
        for kind, table in self._sub("observers").items():
            key = f"observers.{kind}"
            if kind not in OBSERVERS:
                self._add(key, f"there is no such observer; {suggest(kind, OBSERVERS)}")
                continue
            table = self._problems.table(f"{self._key}.{key}", table)
            if law is None and kind == "uptake":
                continue  # its required keys may be the law's to give
            settings = self._read(
                key, OBSERVERS[kind].Settings, {**dictated.get(kind, {}), **table}
            )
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

    def _emulator(self, model: ModelSettings | None) -> EmulatorSettings | None:
        plant = model.kind if model else default_plant(self._units.signals, self._units.output)
        return self._read("emulator", EmulatorSettings, {"plant": plant, **self._sub("emulator")})
