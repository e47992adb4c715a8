"""Reads a pump with its feedstock: the reactor's own, a feed's or an additive's."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller_service.config.bare_numbers import BareNumbers
from controller_service.config.common import FileConversion
from controller_service.config.feedstock import FeedstockSettings, parts_of
from controller_service.config.first_look import find_units, plant_units, shown_units, typed_feeds
from controller_service.config.problems import Problems
from controller_service.config.reactor import ReactorSettings
from controller_service.config.tags import PumpSettings
from controller_service.config.units import Units
from controller_service.config.zone import Zone
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.doses import Dosing
from controller_service.control.feeding.feedstock import contents_of
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import PUMP

Mixture = tuple[FeedstockSettings, ...]


def read_feedstock(key: str, given: object, problems: Problems) -> Mixture | None:
    """Return None if it has problems."""
    key, before = f"{key}.feedstock", len(problems.lines)
    tables = {key: given}
    if isinstance(given, list):
        tables = {f"{key}[{number}]": table for number, table in enumerate(given, 1)}
    conversion = FileConversion(Units().convert)
    found = (problems.read(at, FeedstockSettings, each, conversion) for at, each in tables.items())
    mix = tuple(filter(None, found))
    if len({part.name for part in parts_of(mix)}) < len(mix):
        problems.add(key, "two parts have the same name; give one a name of its own")
    return mix if len(problems.lines) == before else None


class PumpAssembly:
    """Call `read`, and then `fit`. `table` is the reactor's, with this pump as its `pump`."""

    def __init__(
        self,
        key: str,
        table: Mapping[str, Any],
        mix: Mixture | None,
        folder: Path,
        problems: Problems,
    ) -> None:
        self.key, self.table, self.mix, self._problems = key, table, mix or (), problems
        # Stand-ins, so that one bad feedstock does not fail every unit that needs it as well.
        contents = dict.fromkeys(("g", "gVS", "gCOD"), 100.0) if mix is None else {}
        self.units = find_units(table, contents or contents_of(parts_of(self.mix)))
        self._own_units = plant_units(table, self.units)
        self.conversion = FileConversion(self.units.convert, folder=folder)
        self._check_bare_numbers(most_feed=None)

    def _check_bare_numbers(self, most_feed: float | None) -> None:
        bare = BareNumbers(self.units, self._own_units, most_feed)
        self.conversion = replace(self.conversion, check_bare=bare.check)

    def read(self) -> PumpSettings | None:
        given = self.table.get("pump", {})
        pump = self._problems.read(f"{self.key}.pump", PumpSettings, given, self.conversion)
        self._check_bare_numbers(pump.max if pump else None)
        return pump

    def fit(
        self,
        control: ControllerSetup,
        settings: ReactorSettings,
        pump: PumpSettings,
        has_watchdog: bool,
        name: str = "",
    ) -> ControllerSetup:
        """Return the reactor's control with this pump and this feedstock."""
        units, delay = self.units, pump.readback_delay or 3 * settings.period
        if dosing := self._dosing(settings, pump):
            dosing = replace(dosing, readback_delay=delay, has_watchdog=has_watchdog, line=name)
        shown = shown_units(self.table, units, self._own_units)
        unit = (shown | self._own_units).get(PUMP, ("", 1.0))[0]
        context = replace(
            control.context,
            low=pump.min,
            high=pump.max,
            plant_units=self._own_units,
            dose_window=dosing.timetable.window if dosing else 0.0,
            rate_limit=pump.limits().rate,
            shown_units=shown,
        )
        return replace(
            control,
            context=context,
            limits=pump.limits(),
            ramp=pump.ramp if units.output == "1/d" else 0.0,
            saturation_delay=pump.saturation_delay,
            readback_tolerance=pump.readback_tolerance,
            readback_delay=delay,
            dosing=dosing,
            feedstock=parts_of(self.mix),
            scale=units.scale,
            typed_limits=self._typed_limits(pump),
            shown_basis=units.amount(f"1 {unit}").basis if unit else None,
        )

    def _dosing(self, settings: ReactorSettings, pump: PumpSettings) -> Dosing | None:
        with self._problems.at(f"{self.key}.pump.dosing"):
            if pump.dosing:
                if pump.way != "rate" and (pump.dosing.every or 1.0) < settings.period * (1 - 1e-9):
                    raise ValueError("every is shorter than the reactor's period")
                zone = Zone(settings.timezone)
                return pump.dosing.resolve(self.units, zone, pump.max, pump.readback_tolerance)
        return None

    def _typed_limits(self, pump: PumpSettings) -> dict[str, Amount]:
        typed = typed_feeds(self.table.get("pump"), PumpSettings, self.units)
        safe = "min" if pump.safe is None else "safe"
        keys = {"low": "min", "high": "max", "safe": safe, "trip": "trip", "rate": "rate_limit"}
        return {name: typed[key] for name, key in keys.items() if key in typed}
