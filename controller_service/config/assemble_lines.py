"""Reads a reactor's `[feeds]` and `[additives]`, and sums its feeds up as one pump."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controller_service.config.assemble_pump import Mixture, PumpAssembly, read_feedstock
from controller_service.config.common import FileConversion
from controller_service.config.feeds import AdditiveSettings, FeedSettings, typed_flow
from controller_service.config.feedstock import FeedstockSettings, parts_of
from controller_service.config.first_look import shown_unit
from controller_service.config.problems import Problems
from controller_service.config.reactor import ReactorSettings
from controller_service.config.tags import PumpSettings
from controller_service.config.units import Units, unit_in
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.feedstock import blend, contents_of, load_key
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import PUMP

MOST_LINES = 12
_NAME = re.compile(r"[^\W\d]\w{0,31}")
_NOT_OF_ADDITIVES = "min", "safe", "trip", "on_exit", "ramp"


@dataclass(frozen=True)
class Line:
    """One feed or additive, as far as it can be read before the rest of the reactor."""

    settings: FeedSettings | AdditiveSettings
    assembly: PumpAssembly
    pump: PumpSettings
    plan: Amount | None

    @property
    def flow(self) -> float:
        return self.assembly.units.scale.feed(self.plan) if self.plan else 0.0


class LinesAssembly:
    """`feeds` and `additives` lack those that have problems."""

    def __init__(
        self, key: str, table: Mapping[str, Any], folder: Path, problems: Problems
    ) -> None:
        self._key, self._table, self._folder, self._problems = key, table, folder, problems
        feeds, additives = (
            problems.table(f"{key}.{kind}", table.get(kind, {})) for kind in ("feeds", "additives")
        )
        self.has_feeds = bool(feeds)
        self.feeds: dict[str, Line] = {}
        self.additives: dict[str, Line] = {}
        if len(feeds) + len(additives) > MOST_LINES:
            problems.add(key, f"may have up to {MOST_LINES} feeds and additives")
        elif (feeds or additives) and "volume" not in table:
            problems.add(f"{key}.volume", 'is required with feeds or additives, such as "948 L"')
        else:
            self.feeds = self._read_all("feeds", feeds)
            self.additives = self._read_all("additives", additives)
        for name in feeds.keys() & additives.keys():
            problems.add(f"{key}.additives.{name}", "a feed has this name too")
        for own in table.keys() & {"pump", "feedstock"} if feeds else ():
            problems.add(f"{key}.{own}", f"with [feeds], each feed has its own {own} instead")
        self._check_together()

    @property
    def all(self) -> dict[str, Line]:
        return {**self.feeds, **self.additives}

    @property
    def planned(self) -> float:
        return sum(line.flow for line in self.feeds.values())

    def _read_all(self, kind: str, tables: Mapping[str, Any]) -> dict[str, Line]:
        lines = {}
        for name, table in tables.items():
            key = f"{self._key}.{kind}.{name}"
            if not _NAME.fullmatch(name):
                self._problems.add(key, "a name has up to 32 letters, digits and '_'")
            elif line := self._read(key, name, table, kind == "feeds"):
                lines[name] = line
        return lines

    def _read(self, key: str, name: str, table: Any, is_feed: bool) -> Line | None:
        problems, conversion = self._problems, FileConversion(Units().convert)
        settings: FeedSettings | AdditiveSettings | None
        if is_feed:
            settings = problems.read(key, FeedSettings, table, conversion)
            given = settings and table.get("feedstock", [])
            mix = read_feedstock(key, given, problems) if settings else None
        else:
            settings = problems.read(key, AdditiveSettings, table, conversion)
            mix = (FeedstockSettings.model_construct(density=settings.density if settings else 1),)
        if settings is None or mix is None:
            return None
        whole = {**self._table, "pump": settings.pump}
        assembly = PumpAssembly(key, whole, _named(mix, name), self._folder, problems)
        if (pump := assembly.read()) is None:
            return None
        for unused in () if is_feed else pump.model_fields_set.intersection(_NOT_OF_ADDITIVES):
            problems.add(f"{key}.pump.{unused}", "goes with a feed: an additive falls back to zero")
        with problems.at(key):
            if assembly.units.output != "1/d":
                raise ValueError('its pump must take a flow, such as unit = "L/h"')
            plan = None
            if settings.plan is not None:
                plan = typed_flow(settings.plan, assembly.units, "plan")
            return Line(settings, assembly, pump, plan)
        return None

    def _check_together(self) -> None:
        key, feeds = f"{self._key}.feeds", self.feeds
        parts = {name: parts_of(line.assembly.mix) for name, line in feeds.items()}
        every = [part for own in parts.values() for part in own]
        if len({part.name for part in every}) < len(every):
            self._problems.add(key, "two feedstocks have the same name; give one a name of its own")
        elif any(load_key(contents_of(own)) for own in parts.values()) and not (
            all(parts.values()) and load_key(contents_of(every))
        ):
            self._problems.add(
                key,
                "to share a load out, every feed needs a feedstock with its vs, or every one with "
                'its cod. For water, write feedstock = { vs = "0 %" }',
            )
        rules = [getattr(line.settings, "what", None) for line in self.additives.values()]
        if rules.count("alkali") > 1:
            self._problems.add(f"{self._key}.additives", "only one of them may be alkali")
        if sum(bool(getattr(x.settings, "retention_time", 0)) for x in self.additives.values()) > 1:
            self._problems.add(f"{self._key}.additives", "only one may make up a retention_time")

    def mixture(self) -> Mixture | None:
        """Return the feedstock of the planned mix."""
        lines = list(self.feeds.values())
        if not lines:
            return None
        parts = blend([(line.flow, parts_of(line.assembly.mix)) for line in lines])
        settings = [each for line in lines for each in line.assembly.mix]
        return tuple(
            each.model_copy(update={"name": part.name, "share": part.mass})
            for each, part in zip(settings, parts, strict=True)
        )

    def pump_table(self) -> dict[str, Any]:
        """Return the `[pump]` that stands for all the feeds. It has no tag."""
        pumps = [line.pump for line in self.feeds.values()]
        if not pumps:
            return {"max": "1 1/d"}
        return {
            "unit": self._unit_of_sum(),
            "max": f"{sum(pump.max for pump in pumps)!r} 1/d",
            "ramp": max(pump.ramp for pump in pumps),
            "saturation_delay": max(pump.saturation_delay for pump in pumps),
        }

    def _unit_of_sum(self) -> str:
        """That of the first feed, if litres of any mix convert to it alike."""
        first, *others = (line.assembly for line in self.feeds.values())
        given = first.table["pump"]
        unit = shown_unit(PUMP, given, first.units) if "unit" in given else unit_in(given["max"])
        kind = None
        with self._problems.at(f"{first.key}.pump.unit"):
            kind = first.units.amount(f"1 {unit}").kind if unit else None
        densities = {each.units.feed_contents.get("g") for each in (first, *others)}
        if unit and (kind == "L" or (kind == "g" and len(densities) == 1)):
            return unit
        return "m3/d" if (first.units.volume or 0) > 5000 else "L/d"

    def fit(
        self,
        control: ControllerSetup,
        settings: ReactorSettings,
        of_feed: Units,
        has_watchdog: bool,
    ) -> ControllerSetup:
        """Return the reactor's control with its feeds and additives."""
        setups = {}
        for name, line in self.all.items():
            own = line.assembly.fit(control, settings, line.pump, has_watchdog, name)
            setups[name] = own = replace(own, plan=line.plan, typed_law={})
            with self._problems.at(line.assembly.key):
                if isinstance(line.settings, FeedSettings):
                    setups[name] = replace(own, cut_first=line.settings.cut_first)
                else:
                    additive = line.settings.resolve(line.assembly.units, of_feed)
                    dosing = own.dosing and replace(
                        own.dosing, counts_as_sent=additive.alkali is not None
                    )
                    setups[name] = replace(own, additive=additive, dosing=dosing, ramp=0.0)
                if line.plan:
                    Feed(own).check_plan(line.plan, "plan")
        feeds = {name: setups.pop(name) for name in self.feeds}
        window = max(each.context.dose_window for each in (control, *feeds.values()))
        context = replace(control.context, dose_window=window)
        return replace(control, context=context, feeds=feeds, additives=setups)


def _named(mix: Mixture, name: str) -> Mixture:
    """A new batch of a feed with one part is entered under the feed's name."""
    if len(mix) == 1 and mix[0].name is None:
        return (mix[0].model_copy(update={"name": name}),)
    return mix
