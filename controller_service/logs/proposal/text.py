"""Writes the proposed tables of one reactor as TOML, with a comment on each guess."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller_service.config.feedstock import KINDS
from controller_service.config.units import Units, converts
from controller_service.control.signals.readings import FEED
from controller_service.control.signals.table import VS_IN
from controller_service.logs.proposal.headings import FEEDSTOCK_WORDS
from controller_service.logs.proposal.plant import Plant
from controller_service.logs.proposal.survey import Chosen, Survey
from controller_service.logs.stated_units import is_amount

GUESS = "GUESS"
_MIN_MARGIN = "it must survive upsets of four times the standard size"
_FROM_THE_LAB = ("vfa", "fos_tac", "alkalinity", "cod", "cod_in", "vfa_in", "vs")


def toml(value: object) -> str:
    """A value as TOML. Keys of a table that hold None are left out."""
    if isinstance(value, Mapping):
        pairs = (f"{key(name)} = {toml(item)}" for name, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else toml(name)


def comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _line(name: str, value: object, *guesses: str) -> str:
    doubts = "; ".join(filter(None, guesses))
    return f"{key(name)} = {toml(value)}" + (
        f"   {comment(f'{GUESS}: {doubts}')}" if doubts else ""
    )


@dataclass(frozen=True)
class ReactorText:
    """One reactor's part of the config."""

    name: str
    survey: Survey
    plant: Plant
    log: Mapping[str, Any]
    """The keys of `[log]` that the user has given."""

    def text(self, law: Mapping[str, str]) -> str:
        """`law` is the law's table, without its usual feed."""
        plant, prefix = self.plant, f"reactors.{key(self.name)}"
        feed = "nominal" if law["kind"] == "balanced" else "feed"
        model = "solids" if plant.kind else "am2"
        what = "a slow digester of solids" if plant.kind else "a fast reactor for wastewater"
        tables = {
            "": [self._volume(), *[_line("period", "1 h")] * bool(plant.kind), *self._feedstock()],
            ".signals": self._signals(),
            ".pump": self._pump(),
            ".law": [
                *(_line(k, v, "the log's median" * (k == "setpoint")) for k, v in law.items()),
                _line(feed, self._flow(plant.usual_feed), "the log's mean feed"),
            ],
            ".model": [_line("kind", model, f"{what}, as {plant.kind_reason}")],
            ".verify": [f"{_line('min_margin', 4)}   {comment(_MIN_MARGIN)}"],
            ".log": [_line(name, value) for name, value in self._log().items()],
            ".log.streams": self._streams(),
        }
        return "\n\n".join(
            "\n".join([f"[{prefix}{name}]", *lines]) for name, lines in tables.items() if lines
        )

    @property
    def _has_streams(self) -> bool:
        return len(self.survey.feeds) > 1 or any(feed.ts for feed in self.survey.feeds)

    @property
    def _feed_unit(self) -> str:
        feeds = self.survey.feeds
        units = {f"{feed.unit}/d" if is_amount(feed.unit) else feed.unit for feed in feeds}
        return units.pop() if len(units) == 1 else "m3/d" if self.plant.volume >= 1e4 else "L/d"

    def _flow(self, feed: float) -> str:
        plant, unit = self.plant, self._feed_unit
        vs = plant.vs or KINDS[plant.kind or "sewage_sludge"].vs
        contents = {"g": 1000.0, "gVS": vs, "gCOD": self._cod}
        factor = Units(volume=plant.volume, feed_contents=contents).factor(unit, "output")
        return f"{_round(feed / factor)} {unit}"

    @property
    def _cod(self) -> float:
        cod = self.survey.signals.get("cod_in")
        return cod.median * Units().factor(cod.unit, "cod") if cod and cod.median > 0 else 5.0

    def _volume(self) -> str:
        litres, reason = self.plant.volume, self.plant.volume_reason
        volume = f"{litres / 1000:.12g} m3" if litres >= 1000 else f"{litres:.12g} L"
        return _line(
            "volume", volume, reason and f"NOT IN THE LOG, so put in the true one; {reason}"
        )

    def _feedstock(self) -> list[str]:
        plant, unit = self.plant, self._feed_unit
        table: dict[str, str | None] = {"kind": plant.kind}
        guesses = [f"the kind, as {plant.kind_reason}"] if plant.kind else []
        if plant.vs or (not plant.kind and "VS" in unit):
            table["vs"] = f"{plant.vs or KINDS['sewage_sludge'].vs:.3g} g/L"
            guesses.append("vs is the log's mean" if plant.vs else "its vs")
        if "COD" in unit:
            table["cod"] = f"{self._cod:.3g} g/L"
            guesses.append("its cod")
        if any(converts(f.unit, "g") or converts(f.unit, "g/d") for f in self.survey.feeds):
            table["density"] = "1 kg/L"
            guesses.append("its density")
        return [_line("feedstock", table, *guesses)] if guesses else []

    def _signal_columns(self) -> dict[str, Chosen]:
        names = {"biogas": "methane"}
        signals = {names.get(role, role): each for role, each in self.survey.signals.items()}
        if not self._has_streams and self.survey.feeds and self.survey.feeds[0].vs:
            signals[VS_IN] = self.survey.feeds[0].vs
        return signals

    def _signals(self) -> list[str]:
        lines = []
        for name, chosen in self._signal_columns().items():
            table: dict[str, object] = {"column": chosen.heading.key, "unit": chosen.unit or None}
            guesses = list(chosen.guesses)
            if chosen.unit == "fraction":
                table["unit"] = "%"
            elif chosen.counter == "total":
                table["counter"] = "total"
            elif is_amount(chosen.unit):
                table["unit"] = f"{chosen.unit}/d"
            if chosen.role == "biogas" and "ch4" in self.survey.signals:
                table["methane_percent"] = "ch4"
            elif chosen.role == "biogas":
                table["methane_percent"] = 60 if self.plant.kind else 70
                guesses.append("it is biogas, with so much methane")
            if name != "methane" and chosen.step > (0.5 if chosen.role in _FROM_THE_LAB else 1.5):
                table |= {"manual": True, "expires": f"{max(3, round(2 * chosen.step))} d"}
                guesses.append("entered by hand")
            lines.append(_line(name, table, *guesses))
        return lines

    def _pump(self) -> list[str]:
        feeds, lines = self.survey.feeds, []
        if not feeds:
            lines.append(
                comment("No column looks like the feed. A fit needs one: name its `column`.")
            )
        elif not self._has_streams:
            lines.append(_line("column", feeds[0].heading.key))
        doubts = feeds[0].guesses if feeds and not self._has_streams else []
        lines.append(_line("unit", self._feed_unit, *doubts))
        lines.append(_line("max", self._flow(self.plant.most_feed), "above any day of the log"))
        if steps := [f.step for f in feeds if f.counter == "dose" and not f.by_day]:
            hours = min((1, 2, 3, 4, 6, 8, 12, 24), key=lambda each: abs(each - 24 * min(steps)))
            dosing = {"by": "hand", "every": f"{hours} h"}
            lines.append(_line("dosing", dosing, "how, and how often, doses are given"))
        return lines

    def _named_streams(self) -> dict[str, Chosen]:
        streams: dict[str, Chosen] = {}
        for number, feed in enumerate(self.survey.feeds if self._has_streams else (), 1):
            words = [word for word in feed.heading.words.split() if word not in feed.unit.lower()]
            name = "_".join(words[:3]) or "stream"
            streams[f"{name}{number}" if name in streams else name] = feed
        return streams

    def _streams(self) -> list[str]:
        lines = []
        for name, feed in self._named_streams().items():
            table: dict[str, object] = {"column": feed.heading.key, "unit": feed.unit}
            guesses = list(feed.guesses)
            for solids in filter(None, (feed.vs, feed.ts)):
                table[solids.role] = {"column": solids.heading.key, "unit": solids.unit}
                guesses += [f"{solids.role}: {guess}" for guess in solids.guesses]
            kind = _kind_in(feed) or self.plant.kind or "sewage_sludge"
            kinds = set(map(_kind_in, self.survey.feeds))
            # Without it, slurry and silage would count the same by the tonne.
            is_needed = any(f.vs for f in self.survey.feeds) or len(kinds - {None}) > 1
            if not feed.vs and is_needed:
                table["vs"] = f"{KINDS[kind].vs:g} g/kg"
                guesses.append(f"vs is that of {kind}")
            lines.append(_line(name, table, *guesses))
        return lines and [comment(f"{GUESS}: these add up to the feed."), *lines]

    def _log(self) -> dict[str, Any]:
        named = self._signal_columns()
        if len(self.survey.feeds) == 1 and not self._has_streams:
            named[FEED] = self.survey.feeds[0]
        for name, feed in self._named_streams().items():
            named[f"{FEED}.{name}"] = feed
            named |= {f"{FEED}.{name}.{each.role}": each for each in (feed.vs, feed.ts) if each}
        # A unit here stands even where the heading says something else.
        units = {
            name: each.unit
            for name, each in named.items()
            if each.unit == "fraction"
            or (each.unit and each.heading.unknown_unit)
            or each.heading.unit not in (None, each.unit, each.unit.removesuffix("/d"))
            or (each.unit == "%" and each.median <= 1)
        }
        counters = {
            name: each.counter
            for name, each in named.items()
            if each.counter and (each.role == FEED or each.counter != "total")
        }
        plan = {"plan": "fed"} if self.survey.feeds else {}
        table = {**plan, **self.log, "units": units, "counters": counters}
        return {name: value for name, value in table.items() if value != {}}


def _kind_in(feed: Chosen) -> str | None:
    words = feed.heading.words
    return next((kind for kind, each in FEEDSTOCK_WORDS.items() if re.search(each, words)), None)


def _round(value: float) -> str:
    return f"{float(f'{value:.3g}'):.12g}"


def laws_to_try(survey: Survey, plant: Plant) -> Sequence[Mapping[str, str]]:
    """A fast reactor can hold a set-point, if the model can reach it. Any can follow a plan."""
    levels = [survey.signals[name] for name in ("vfa", "cod") if name in survey.signals]
    balanced = [
        {"kind": "balanced", "signal": each.role, "setpoint": f"{_round(each.median)} {each.unit}"}
        for each in levels
    ]
    return [*(() if plant.kind else balanced), {"kind": "planned"}]
