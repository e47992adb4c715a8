"""What an edit of the config means for a stored state, whose numbers are canonical.

Plans, programmes and manual feeds are kept as typed, and need nothing. Any other stored feed is a
dilution rate, and means another flow once `volume` has been corrected. Each state is therefore
saved with the keys that give it its meaning. Where those have changed, it is carried over so that
the pump's tag keeps its value; where that cannot be known, it starts safe.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from controller_service.config import Reactor
from controller_service.config.service import Address
from controller_service.control import (
    Command,
    ConfirmDose,
    EnterSample,
    SetLaw,
    SetMode,
    SetProgramme,
    SetSetpoint,
)
from controller_service.control.catalogue import Catalogue
from controller_service.control.commands import SetPlan
from controller_service.control.feeding.additive_line import Run
from controller_service.control.feeding.alkali import rescaled
from controller_service.control.parameters import unit_of
from controller_service.control.signals.readings import FEED, PUMP

Meaning = Mapping[str, Any]

_FEEDS = {
    "drive": ("output", "manual", "demand", "wanted", "offset", "before_doubt"),
    "ramp": ("usual", "ceiling"),
    "pump": ("setting", "feed", "fed", "foreign"),
    "doser": (
        *("wanted", "amount", "given", "planned", "last_given", "carried", "rate", "measured"),
        *("fed_total", "fed_today", "entered_today", "planned_today", "sent", "made_from"),
    ),
}
"""Where a saved state holds feeds, beside the law's own."""
_OF_A_LINE = "output", "planned", "flow", "dosed"


def meaning_of(reactor: Reactor) -> dict[str, Any]:
    """Return those keys, as JSON values."""
    wiring = reactor.wiring
    tags: dict[str, dict[str, Any]] = {
        name: {
            "node": tag.address and str(tag.address),
            "unit": tag.unit,
            "scale": tag.scale,
            "offset": tag.offset,
        }
        for name, tag in {**reactor.tags, PUMP: reactor.pump_tag}.items()
        if name != FEED
    }
    for name, tag in tags.items():
        tag["canonical"] = reactor.units.canonical(name)
        tag["factor"] = reactor.control.context.plant_units[name][1]
        tag["methane_percent"] = None if name == PUMP else reactor.signals[name].methane_percent
    dosing = reactor.control.dosing
    if dosing and dosing.by != "plant":
        tags[PUMP]["factor"] = reactor.pump_tag.factor
    if reactor.feeds:  # their sum has no tag, and is shown in any unit
        tags[PUMP] |= {"unit": "L/d", "factor": reactor.units.factor("L/d", "output")}
    if reactor.line:
        tags = {PUMP: tags[PUMP]}
    pump = reactor.tags[PUMP].address
    is_wired = pump is not None and pump.device in wiring.devices
    return {
        "feeds": {name: meaning_of(each) for name, each in reactor.feeds.items()},
        "additives": {name: meaning_of(each) for name, each in reactor.additives.items()},
        "host": _host_of(wiring.endpoint_of(pump) if pump and is_wired else wiring.endpoint),
        "volume": reactor.units.volume,
        "contents": dict(reactor.units.feed_contents),
        "full_flow": reactor.units.full_flow,
        "limits": [reactor.control.limits.low, reactor.control.limits.high],
        "clock": wiring.clock and [str(wiring.clock), wiring.clock_unit],
        "tags": tags,
        "dosing": dosing and [dosing.by, dosing.timetable.every, *dosing.timetable.times],
    }


def _host_of(endpoint: str) -> str:
    """A Modbus port or serial line is a device of its own. An emulator's port says nothing."""
    url = urlsplit(endpoint)
    if url.hostname and Address(url.hostname, 0).is_loopback:
        return "localhost"
    return url.hostname or "" if url.scheme == "opc.tcp" else url.netloc + url.path


def pump_of(meaning: Meaning | None) -> tuple[str, str] | None:
    """Return the host and the tag of its pump, or of the first of its feeds that has one."""
    if meaning is None:
        return None
    if node := meaning["tags"][PUMP]["node"]:
        return meaning["host"], node
    return next(filter(None, map(pump_of, meaning.get("feeds", {}).values())), None)


@dataclass
class Edit:
    """The difference between two meanings."""

    catalogue: Catalogue
    factors: dict[str, float] = field(default_factory=dict)
    """By signal and for "pump": what carries a stored value over."""
    changed: set[str] = field(default_factory=set)
    """The signals that no longer read as they did."""
    lost: set[str] = field(default_factory=set)
    """Those among them whose stored values cannot be carried over."""
    notes: list[str] = field(default_factory=list)
    unsafe: str | None = None
    """Why the reactor may not simply go on."""
    is_same_pump: bool = True
    moves_limits: bool = False
    """Something has been edited that decides whether a feed lies within the pump's limits."""
    volume_note: str | None = None
    """Set if a feed that is written per litre of reactor is now another value in the pump's tag."""
    contents: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By "gVS" and "gCOD", where that was edited: the grams in a litre, before and now."""
    lines: dict[str, "Edit"] = field(default_factory=dict)
    """The same for each feed and additive that both have."""

    @classmethod
    def between(cls, old: Meaning, new: Meaning, catalogue: Catalogue) -> "Edit":
        edit = cls(catalogue)
        if old["host"] != new["host"] and pump_of(new):
            edit.is_same_pump = False
            edit.unsafe = f"the endpoint's host went from {old['host']} to {new['host']}"
        for name in new["tags"].keys() & old["tags"].keys():
            edit._compare(name, old["tags"][name], new["tags"][name])
        if old.get("dosing") != new.get("dosing"):
            edit.unsafe = "pump.dosing has another way or timetable"
        if edit.factors:
            volumes = f"volume went from {old['volume'] or 0:g} to {new['volume'] or 0:g} L"
            other = "the pump's flow or the feedstock was edited"
            cause = other if old["volume"] == new["volume"] else volumes
            edit.notes.insert(0, f"{cause}; stored values keep their meaning in the plant's units")
            if PUMP in edit.factors and cause == volumes:
                edit.volume_note = volumes
        edit._compare_scale(old, new)
        for kind in ("feeds", "additives"):
            edit._compare_lines(kind, old.get(kind, {}), new.get(kind, {}))
        return edit

    def _compare_lines(self, kind: str, old: Meaning, new: Meaning) -> None:
        if gone := sorted(old.keys() - new.keys()):
            self.unsafe = f"{kind}.{gone[0]} has gone, and its pump is no longer written"
        elif kind == "feeds" and (added := sorted(new.keys() - old.keys())):
            self.unsafe = f"feeds.{added[0]} is new"
        for name in sorted(old.keys() & new.keys()):
            edit = self.lines[name] = Edit.between(old[name], new[name], self.catalogue)
            self.unsafe = f"of {kind}.{name}, {edit.unsafe}" if edit.unsafe else self.unsafe
            self.is_same_pump &= edit.is_same_pump

    def _compare_scale(self, old: Meaning, new: Meaning) -> None:
        """Before format 7, a meaning had only the volume."""
        keys = ("volume", "contents", "full_flow", "limits")
        self.moves_limits = any(old.get(key) != new[key] for key in keys)
        was, now = old.get("contents", {}), new["contents"]
        self.contents = {k: (was[k], now[k]) for k in was.keys() & now.keys() if was[k] != now[k]}
        lost = [key for key in ("volume", "full_flow") if old.get(key) and not new[key]]
        if lost := lost + ["feedstock"] * bool(was.keys() - now.keys()):
            self.unsafe = f"a feed may be written in a unit that needs the former {lost[0]}"

    def _compare(self, name: str, was: Meaning, now: Meaning) -> None:
        if was["unit"] == now["unit"] and not math.isclose(was["factor"], now["factor"]):
            self.factors[name] = now["factor"] / was["factor"]
            self.changed.add(name)
        keys = ["node", "methane_percent", "canonical"]
        keys += ["unit", "scale", "offset"] if now["node"] else []  # a lab result has its own unit
        edited = [
            f"{key} went from {was[key]} to {now[key]}" for key in keys if was[key] != now[key]
        ]
        if not edited:
            return
        what = f"{'the pump' if name == PUMP else name}'s {' and '.join(edited)}"
        self.changed.add(name)
        if was["canonical"] != now["canonical"]:
            self.lost.add(name)
        if name == PUMP:
            self.unsafe, self.is_same_pump = what.replace("canonical", "kind of unit"), False
        else:
            self.notes.append(what.replace("canonical", "kind of unit"))

    def carry_state(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        """Return a controller's state in the new meaning."""
        law = self.carry_law(saved["law"])
        law["parameters"] |= {
            k: saved["law"]["parameters"][k] for k in saved["feed"].get("others", ())
        }
        state = {**saved, "law": {**saved["law"], **law}}
        state |= self._carry_feeds(saved)
        state["lines"] = {
            name: self.lines[name].carry_line(line)
            for name, line in saved.get("lines", {}).items()
            if name in self.lines
        }
        state["programme"] = self._carry_programme(saved["programme"], saved["law"])
        kept = saved["signals"].keys() - self.lost
        state["signals"] = {
            name: {**signal, "entered": self._scaled(signal["entered"], name)}
            for name, signal in saved["signals"].items()
            if name in kept
        }
        state["lab"] = {
            name: [{**result, "value": self._scaled(result["value"], name)} for result in results]
            for name, results in saved["lab"].items()
            if name in kept
        }
        return state

    def _carry_feeds(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        return {
            part: {k: self._scaled(v, PUMP) if k in keys else v for k, v in saved[part].items()}
            for part, keys in _FEEDS.items()
            if part in saved
        }

    def carry_line(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        """Return the state of a feed or an additive in the new meaning."""
        line = {**saved, **self._carry_feeds(saved)}
        line |= {k: self._scaled(saved[k], PUMP) for k in _OF_A_LINE if k in saved}
        runs = (Run(*run) for run in saved.get("runs", ()))
        line["runs"] = [run._replace(amount=self._scaled(run.amount, PUMP)) for run in runs]
        if saved.get("alkali"):
            line["alkali"] = rescaled(saved["alkali"], self.factors.get(PUMP, 1.0))
        return line

    def _carry_programme(self, saved: Mapping[str, Any], law: Mapping[str, Any]) -> dict[str, Any]:
        signal, carried = law["parameters"].get("signal"), dict(saved)
        for key in ("saved_plan", "configured"):
            carried[key] = saved.get(key) and self._carry_plan(saved[key], signal)
        if saved.get("saved_plan"):
            name = PUMP if saved["saved_plan"]["target"] == "feed" else signal
            carried["corners"] = [[day, self._scaled(x, name)] for day, x in saved["corners"]]
            for key in ("ramps_from", "first_amount"):
                carried[key] = self._carry_amount(saved.get(key), name)
            carried["taken_back"] = None if name in self.factors else saved.get("taken_back")
        return carried

    def _carry_amount(self, amount: Mapping[str, Any] | None, name: str) -> Any:
        """One that has a unit stays as it is."""
        if amount is None or amount.get("unit"):
            return amount
        return {**amount, "number": self._scaled(amount["number"], name)}

    def _carry_plan(self, plan: Mapping[str, Any], signal: str | None) -> dict[str, Any]:
        name = PUMP if plan["target"] == "feed" else signal or ""
        steps = [{**step, "value": self._scaled(step["value"], name)} for step in plan["steps"]]
        return {**plan, "steps": steps}

    def carry_law(self, law: Mapping[str, Any]) -> dict[str, Any]:
        """Return a law's kind and settings in the new meaning."""
        settings, known = dict(law["parameters"]), self.catalogue.laws.get(law["kind"])
        fields = known.Settings.model_fields if known else {}  # its plug-in has been taken out
        names = {"output": PUMP, "signal": settings.get("signal", "")}
        for key in settings.keys() & fields.keys():
            unit = unit_of(fields[key])
            settings[key] = self._scaled(settings[key], names.get(unit, unit))
        return {"kind": law["kind"], "parameters": settings, "typed": law.get("typed", {})}

    def carry_command(self, command: Command, controlled: str | None) -> Command | None:
        """Return a command that was given under the old config, as it was meant."""
        match command:
            case SetMode():
                return command.model_copy(update={"output": self._scaled(command.output, PUMP)})
            case ConfirmDose():
                factor = self.lines.get(command.feed, self).factors.get(PUMP, 1.0)
                amount, asked = (x and x * factor for x in (command.amount, command.asked))
                return command.model_copy(update={"amount": amount, "asked": asked})
            case SetPlan():
                return SetPlan(plan=self._carry_amount(command.plan.model_dump(), PUMP))
            case SetProgramme():
                plan = self._carry_plan(command.plan.model_dump(), controlled)
                return SetProgramme.model_validate({**command.model_dump(), "plan": plan})
            case SetLaw():
                return SetLaw.model_validate(self.carry_law(command.model_dump()))
            case SetSetpoint() | EnterSample():
                name = getattr(command, "signal", controlled or "")
                carried = command.model_copy(update={"value": self._scaled(command.value, name)})
                return None if name in self.lost else carried
        return command

    def _scaled(self, value: Any, name: str) -> Any:
        return value * self.factors.get(name, 1.0) if isinstance(value, float) else value
