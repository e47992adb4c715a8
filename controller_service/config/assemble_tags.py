"""The part of a reactor's table that ties it to a plant: its devices and its tags."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from controller_service.config.assemble_lines import LinesAssembly
from controller_service.config.assemble_pump import PumpAssembly
from controller_service.config.first_look import shown_unit
from controller_service.config.opcua import OpcUaSettings
from controller_service.config.place import Place
from controller_service.config.plc import PlcSettings
from controller_service.config.problems import Problems
from controller_service.config.reactor import Reactor
from controller_service.config.tags import PumpSettings, SignalSettings, Tag, TagSettings, Validity
from controller_service.config.wiring import OWN, DeviceSettings, Locator, Wiring
from controller_service.control.signals.readings import FEED, PUMP
from plant_tags import Address, Register
from plant_tags.registers import INTEGER_RANGES

_PLACES = {"node", "holding", "coil"}
_SHARED_DEVICE = "one device with the heartbeat and the other pumps that are dosed"


class PumpTagAssembly:
    """Finds the tags of one pump, and of any signals that go with it."""

    def __init__(self, pump: PumpAssembly, locator: Locator, problems: Problems) -> None:
        self._key, self._table, self._units = pump.key, pump.table, pump.units
        self._locator, self._problems = locator, problems

    def tags(
        self, signals: Mapping[str, SignalSettings], pump: PumpSettings | None
    ) -> dict[str, Tag]:
        tags, units = {}, self._units

        def add(name: str, key: str, tag: TagSettings, quantity: str, unit: str) -> None:
            unit = unit if tag.unit is None else tag.unit
            address, valid = self._address(key, tag, written=name == PUMP), self._valid(key, tag)
            is_switch = name == PUMP and pump and pump.way == "switch"
            if isinstance(address, Register) and address.type == "bit" and not is_switch:
                self._add(key, f"a {address.table} is one bit, and holds no number")
            with self._problems.at(f"{self._key}.{key}.unit"):
                is_counter = bool(getattr(tag, "counter", None))
                factor, is_sensor = self._factor(unit, quantity, is_counter), name != PUMP
                line = tag.scale, tag.offset
                tags[name] = Tag(address, unit, factor, *line, valid, is_sensor and not is_counter)

        for name, signal in signals.items():
            add(name, f"signals.{name}", signal, name, units.signals[name].unit)
            if isinstance(signal.methane_percent, float) and name in tags:
                factor = tags[name].factor * signal.methane_percent / 100
                tags[name] = replace(tags[name], factor=factor)
        if pump:
            shown = shown_unit(PUMP, self._table.get("pump"), units)
            rate = pump if pump.way == "rate" else pump.model_copy(update={"unit": shown})
            add(PUMP, "pump", rate, "output", units.output)
            if pump.readback:
                add(FEED, "pump.readback", pump.readback, "output", pump.unit or units.output)
        return tags

    def start(self, pump: PumpSettings | None) -> Address | None:
        start = pump.dosing.start if pump and pump.dosing else None
        return self._address("pump.dosing.start", start, written=True)

    def _add(self, key: str, cause: str) -> None:
        self._problems.add(f"{self._key}.{key}", cause)

    def _address(self, key: str, place: Place | None, written: bool = False) -> Address | None:
        with self._problems.at(f"{self._key}.{key}"):
            return self._locator.address(place, written)
        return None

    def _valid(self, key: str, tag: TagSettings) -> Validity | None:
        """It is on the same device, and the same unit, as its value unless it says otherwise."""
        if (valid := tag.valid) is None:
            return None
        if valid.device is None and bool(valid.node) == bool(tag.node):
            unit_id = tag.unit_id if valid.unit_id is None else valid.unit_id
            valid = valid.model_copy(update={"device": tag.device, "unit_id": unit_id})
        address = self._address(f"{key}.valid", valid)
        if isinstance(address, Register) and valid.bit is not None:
            bits = {"bit": 1, "float32": 0}.get(address.type, 16 * address.size)
            if valid.bit >= bits:
                self._add(f"{key}.valid", f"{address} has no bit {valid.bit}")
        return address and Validity(address, valid.bit, valid.when)

    def _factor(self, unit: str, quantity: str, is_counter: bool) -> float:
        """A counter's total is converted as a day's flow, so that its slope is canonical."""
        try:
            return self._units.factor(f"{unit}/d" if is_counter else unit, quantity)
        except ValueError as error:
            other, hint = f"{unit}/d", 'for a running total, add counter = "total"'
            if is_counter:
                other, hint = unit, 'a counter\'s unit is that of an amount, such as "NL"'
            elif quantity == "output":
                hint = 'for a dose\'s amount, use dosing = { by = "amount", unit = ... }'
            try:
                self._units.factor(other, quantity)
            except ValueError:
                raise error from None
            raise ValueError(f"{error}; {hint}") from None


class TagAssembly(PumpTagAssembly):
    """Call `tags`, then `wiring`, and then `with_lines`."""

    def __init__(
        self,
        devices: Mapping[str, DeviceSettings | None],
        pump: PumpAssembly,
        lines: LinesAssembly,
        problems: Problems,
    ) -> None:
        self._lines, key, table, conversion = lines, pump.key, pump.table, pump.conversion
        self._plc = problems.read(f"{key}.plc", PlcSettings, table.get("plc", {}), conversion)
        self._opcua = None
        if "opcua" in table:
            self._opcua = problems.read(f"{key}.opcua", OpcUaSettings, table["opcua"], conversion)
            devices = {**devices, OWN: self._opcua}
        given = table.get("pump")
        named = [given.get("device") if isinstance(given, Mapping) else None]
        if lines.has_feeds or not (isinstance(given, Mapping) and given.keys() & _PLACES):
            named += [line.pump.device for line in lines.all.values() if line.pump.is_given][:1]
        locator = Locator(devices, next((name for name in named if isinstance(name, str)), None))
        super().__init__(pump, locator, problems)
        self._of_lines: dict[str, tuple[dict[str, Tag], Address | None]] = {}
        """By name: the tags of each one's pump, and the one that starts a dose."""

    def wiring(self, tags: Mapping[str, Tag], pump: PumpSettings | None) -> Wiring:
        (beat_key, beat), (alive_key, alive), (_, timeout), (clock_key, clock) = map(
            self._plc_key, ("heartbeat", "plant_heartbeat", "plant_timeout", "clock")
        )
        written = {
            "pump": tags[PUMP].address if PUMP in tags else None,
            "pump.dosing.start": self.start(pump),
            beat_key: self._address(beat_key, beat, written=True),
        }
        elsewhere = []
        for name, line in self._lines.all.items():
            locator = self._locator.beside(line.pump.device)
            its = PumpTagAssembly(line.assembly, locator, self._problems)
            of_pump, start = self._of_lines[name] = its.tags({}, line.pump), its.start(line.pump)
            key = f"{line.assembly.key}.pump".removeprefix(f"{self._key}.")
            address = of_pump[PUMP].address if PUMP in of_pump else None
            if line.pump.way == "rate":  # it needs no order of writes, and may be on any device
                elsewhere.append(address)
            else:
                written |= {key: address, f"{key}.dosing.start": start}
        wiring = Wiring(
            heartbeat=written[beat_key],
            plant_heartbeat=self._address(alive_key, alive),
            plant_timeout=timeout,
            clock=self._address(clock_key, clock),
            clock_unit=clock.unit if clock else "d",
            dose_start=written["pump.dosing.start"],
        )
        with self._problems.at(f"{self._key}.{clock_key}.unit"):
            self._units.factor(wiring.clock_unit, "d")

        used = self._locator.used
        own = [OWN] if self._opcua else []
        of_pumps = (address.device for address in (*written.values(), *elsewhere) if address)
        main = next(iter([*of_pumps, *own, *used]), OWN)
        if self._opcua and main == OWN:
            used[OWN] = self._opcua
        for key, address in written.items():
            device = used.get(address.device) if address else None
            if device and main in used and device.endpoint != used[main].endpoint:
                whose = _SHARED_DEVICE if self._lines.all else "the pump's device"
                self._add(key, f"must be on {whose}, or on its line")
        return replace(wiring, devices=used, main=main)

    def with_lines(self, reactor: Reactor) -> Reactor:
        """Return it with its feeds and its additives."""
        lines, of_signals = {}, {name: reactor.tags[name] for name in reactor.signals}
        for name, line in self._lines.all.items():
            tags, start = self._of_lines[name]
            lines[name] = replace(
                reactor,
                line=name,
                units=line.assembly.units,
                pump=line.pump,
                feedstock=line.assembly.mix,
                tags=of_signals | tags,
                control=reactor.control.lines[name],
                wiring=replace(reactor.wiring, dose_start=start),
            )
        for each in (reactor, *lines.values()):
            self._check_pump_register(each)
        feeds = {name: lines.pop(name) for name in self._lines.feeds}
        return replace(reactor, feeds=feeds, additives=lines)

    def _check_pump_register(self, reactor: Reactor) -> None:
        """A register's type is known before any link is, so one that is too small is told now."""
        tag, dosing = reactor.pump_tag, reactor.control.dosing
        if not isinstance(tag.address, Register) or tag.address.type not in INTEGER_RANGES:
            return
        days = dosing.timetable.longest if dosing and dosing.by == "amount" else 1.0
        low, high = INTEGER_RANGES[tag.address.type]
        for raw in (tag.to_raw(0.0), tag.to_raw(reactor.pump.max * days)):
            if reactor.pump.way != "switch" and not low - 0.5 < raw < high + 0.5:
                self._problems.add(
                    f"{reactor.key}.pump",
                    f"its range takes the raw value {raw:.0f}, and {tag.address.type} holds only "
                    f"{low} to {high}: change scale, or type",
                )

    def _plc_key(self, name: str) -> tuple[str, Any]:
        """Return where a key of `[plc]` stands, and its value."""
        in_plc, in_opcua = (getattr(table, name, None) for table in (self._plc, self._opcua))
        if in_plc is not None and in_opcua is not None:
            self._add(f"plc.{name}", "stands in [opcua] as well; keep one")
        return (f"plc.{name}", in_plc) if in_opcua is None else (f"opcua.{name}", in_opcua)
