"""Writes docs/reference.md from the source: python -m docs.make_reference"""

import re
import typing
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import yaml
from fastapi import FastAPI
from prometheus_client import CollectorRegistry
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from controller_service.config import emulator
from controller_service.config.dosing import DosingSettings
from controller_service.config.feeds import AdditiveSettings, FeedSettings
from controller_service.config.feedstock import KINDS, FeedstockSettings
from controller_service.config.log import LogSettings, StreamSettings
from controller_service.config.modbus import ModbusSettings
from controller_service.config.model import ModelSettings
from controller_service.config.notify import NotifySettings
from controller_service.config.opcua import ConnectionSettings
from controller_service.config.place import Place, ValiditySettings
from controller_service.config.plc import ClockSettings, PlcSettings
from controller_service.config.programme import ProgrammeSettings, StepSettings
from controller_service.config.reactor import ReactorSettings
from controller_service.config.service import ServiceSettings, TokenSettings
from controller_service.config.tags import PumpSettings, SignalSettings
from controller_service.config.verify import VerifySettings
from controller_service.control.alarms.guide import CAUSES, GUIDES
from controller_service.control.alarms.levels import LevelAlarmSettings
from controller_service.control.alarms.listing import Severity
from controller_service.control.commands import Mode
from controller_service.control.core.supervisor import State
from controller_service.control.feeding.drive import Limit
from controller_service.control.feeding.guard import GuardSettings
from controller_service.control.laws import LAWS
from controller_service.control.observers import OBSERVERS
from controller_service.control.parameters import unit_of
from controller_service.runtime.schedule import ScanTimings
from controller_service.web.app import add_routes
from controller_service.web.metrics import FAMILIES
from plant_models import PLANTS, plant_class
from plant_models.meanings import meaning_of

PATH = Path(__file__).with_name("reference.md")

_HEAD = """\
# Reference

`make docs` writes this page from the source: [config tables](#tables), [laws](#laws),
[observers](#observers), [plants](#plants), [feedstocks](#feedstocks), [alarms](#alarms),
[routes](#routes), [metrics](#metrics) and [alert rules](#alert-rules).

[Config files and units](configuration.md) explains the file. All tables but `[service]` and
`[devices]` stand under `[reactors.NAME]`, or under `[defaults]`.
A `[devices.NAME]` for OPC UA takes the keys of `[opcua]`.
The key `plugins`, before any table, lists [your own laws, observers and plants](plugins.md).
In the unit column, "signal" is the unit of the signal in question, and "output" the pump's.
"""
_TABLES: dict[str, type[BaseModel]] = {
    "[service]": ServiceSettings,
    "[service.tokens.NAME]": TokenSettings,
    "[service.notify.NAME]": NotifySettings,
    "[devices.NAME]": ModbusSettings,
    "[reactors.NAME]": ReactorSettings,
    "[opcua]": ConnectionSettings,
    "[plc]": PlcSettings,
    "[plc.clock]": ClockSettings,
    "[signals.NAME]": SignalSettings,
    "[signals.NAME.valid]": ValiditySettings,
    "[pump]": PumpSettings,
    "[pump.dosing]": DosingSettings,
    "[feedstock]": FeedstockSettings,
    "[feeds.NAME]": FeedSettings,
    "[additives.NAME]": AdditiveSettings,
    "[programme]": ProgrammeSettings,
    "[[programme.steps]]": StepSettings,
    "[guard]": GuardSettings,
    "[alarms.NAME]": LevelAlarmSettings,
    "[model]": ModelSettings,
    "[emulator]": emulator.EmulatorSettings,
    "[emulator.sensors.NAME]": emulator.SensorSettings,
    "[[emulator.events]]": emulator.EventSettings,
    "[emulator.score]": emulator.ScoreSettings,
    "[log]": LogSettings,
    "[log.streams.NAME]": StreamSettings,
    "[verify]": VerifySettings,
}


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def _default(field: FieldInfo, unit: str) -> str:
    value = field.get_default(call_default_factory=True)
    if field.is_required():
        return "" if "By default" in (field.description or "") else "**required**"
    if value is None or value in ({}, ()) or isinstance(value, BaseModel):
        return ""
    if isinstance(value, tuple):
        return ", ".join(value)
    if unit == "d" and value:
        sizes = {"d": 1, "h": 24, "min": 1440, "s": 86400}
        name = next(n for n, size in sizes.items() if round(value * size, 6) % 1 == 0)
        return f"{value * sizes[name]:g} {name}"
    return (
        f"{value:g}"
        if isinstance(value, float)
        else str(value).replace("True", "true").replace("False", "false")
    )


def _section(title: str, model: type[BaseModel]) -> Iterator[str]:
    model.model_rebuild()
    yield f"\n### {title}\n\n{(model.__doc__ or '').strip().splitlines()[0]}\n"
    yield "| key | default | unit | meaning |\n|---|---|---|---|"
    is_tag = issubclass(model, Place) and model is not Place
    if is_tag:
        yield "| `node`, `holding`, ... | | | [Where the tag is](#where-a-tag-is). |"
    for name, field in model.model_fields.items():
        if field.annotation is Any or (is_tag and name in Place.model_fields):
            continue  # it has a section of its own
        parts = [*field.metadata, *_parts(field.annotation)]
        unit = unit_of(field)
        choices = [
            f"`{choice}`"
            for part in parts
            if typing.get_origin(part) is typing.Literal
            for choice in typing.get_args(part)
        ]
        meaning = " ".join((field.description or "").split()).replace("|", "\\|")
        meaning += f" One of {', '.join(choices)}." if len(choices) > 1 else ""
        yield f"| `{name}` | {_default(field, unit)} | {unit} | {meaning} |"


def _plant(kind: str) -> Iterator[str]:
    plant = plant_class(kind)
    yield f"\n### Plant `{kind}`\n"
    yield f"Outputs: {', '.join(f'`{name}`' for name in plant.outputs)}"
    for label, values in (("parameter", plant.defaults), ("state, at the start", plant.start)):
        yield f"\n| {label} | default | unit | meaning |"
        yield "|---|---|---|---|"
        for name, value in values.items():
            unit, text = meaning_of(kind, name)
            yield f"| `{name}` | {value:.4g} | {unit} | {text} |"


def _table(title: str, lead: str, header: str, rows: Iterable[Iterable[object]]) -> Iterator[str]:
    yield f"\n## {title}\n\n{lead}\n"
    yield f"| {' | '.join(header.split(', '))} |\n|{'---|' * len(header.split(', '))}"
    yield from (f"| {' | '.join(map(str, row))} |" for row in rows)


def _routes() -> Iterator[tuple[str, str]]:
    add_routes(app := FastAPI(), demo=True)
    for path, methods in app.openapi()["paths"].items():
        for method, operation in methods.items():
            first = " ".join(operation["description"].partition("\n\n")[0].split())
            yield f"`{method.upper()} {path.removeprefix('/api/v1')}`", first


def _metrics() -> Iterator[tuple[str, ...]]:
    for name, (labels, text) in FAMILIES.items():
        kind = "counter" if name.endswith("_total") else "gauge"
        yield f"`{name}`", kind, ", ".join(labels.split()), text
    ScanTimings(registry := CollectorRegistry())
    for family in registry.collect():
        yield f"`{family.name}`", family.type, "server", family.documentation


def _rules() -> Iterator[tuple[str, ...]]:
    text = (PATH.parent.parent / "config/prometheus/alerts.yml").read_text("utf-8")
    for rule in (rule for group in yaml.safe_load(text)["groups"] for rule in group["rules"]):
        summary = re.sub(
            r"\{\{ \$labels.(\w+) }}", lambda name: name[1].upper(), rule["annotations"]["summary"]
        )
        yield (
            f"`{rule['alert']}`",
            rule["labels"]["severity"],
            rule.get("for", ""),
            re.sub(r"\{\{.*?}}", "…", summary),
        )


def _lists() -> Iterator[str]:
    yield from _table(
        "Feedstocks",
        "The first four potentials are KTBL's, as DBFZ uses them. The rest is our estimate.",
        "`kind`, VS (g/kg), methane (NL/kg VS)",
        ((f"`{name}`", kind.vs, kind.potential) for name, kind in KINDS.items()),
    )
    yield from _table(
        "Alarms",
        "A trip is always of high priority. NAME is that of a signal, a level or a warning.",
        "alarm, raised when, priority, area, what to do",
        ((f"`{name}`", CAUSES[name], *guide) for name, guide in GUIDES.items()),
    )
    lead = "All but the last three are under `/api/v1`. The service has their fields at `/docs`."
    yield from _table("Routes", lead, "route, what it does", _routes())
    choices = {"mode": Mode, "state": State, "limit": Limit, "severity": Severity}
    lead = " ".join(
        f"A `{key}` is one of {', '.join(typing.get_args(kind))}." for key, kind in choices.items()
    )
    yield from _table("Metrics", lead, "metric, type, labels, meaning", _metrics())
    lead = "`critical` means that somebody should look now, and `warning` can wait for the morning."
    yield from _table("Alert rules", lead, "rule, severity, after, it says", _rules())


def reference() -> str:
    """Return the page."""
    lines = [_HEAD, "## Tables"]
    for title, model in _TABLES.items():
        lines += _section(f"`{title}`", model)
    lines += _section("Where a tag is", Place)
    for heading, label, table in (("Laws", "Law", LAWS), ("Observers", "Observer", OBSERVERS)):
        lines.append(f"\n## {heading}")
        for kind, component in table.items():
            lines += _section(f"{label} `{kind}`", component.Settings)
    lines.append("\n## Plants")
    for kind in PLANTS:
        lines += _plant(kind)
    lines += _lists()
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PATH.write_text(reference(), encoding="utf-8")
