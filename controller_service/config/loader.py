"""Finds, reads and checks a config file."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller_service.config.assemble import Assembly
from controller_service.config.common import NAME, NAME_RULE, FileConversion
from controller_service.config.defaults import Defaults
from controller_service.config.examples import examples
from controller_service.config.modbus import ModbusSettings
from controller_service.config.opcua import ConnectionSettings
from controller_service.config.plugins import load_plugins
from controller_service.config.problems import Problems
from controller_service.config.reactor import Reactor
from controller_service.config.service import ServiceSettings
from controller_service.config.sharing import check_connections, check_writers
from controller_service.config.text import read_text
from controller_service.config.units import Units
from controller_service.config.wiring import DeviceSettings
from controller_service.control.spelling import suggest
from controller_service.control.stepping.user_code import PluginError, blaming_plugins
from controller_service.errors import InputError

_TOP_KEYS = ("plugins", "service", "devices", "defaults", "reactors")


class ConfigError(InputError):
    """A config has problems. Each line of `problems` begins with its key."""

    def __init__(self, source: str, problems: list[str]) -> None:
        count = "a problem" if len(problems) == 1 else f"{len(problems)} problems"
        super().__init__("\n  ".join([f"{source} has {count}:", *problems]))
        self.source, self.problems = source, problems

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can come back from a worker process."""
        return type(self), (self.source, self.problems)


@dataclass(frozen=True)
class Config:
    """A whole config file."""

    source: str
    """The path or example name, as the user gave it."""
    service: ServiceSettings
    reactors: Mapping[str, Reactor]

    def select(self, name: str | None) -> list[Reactor]:
        """Return the named reactor, or all of them."""
        if name is None:
            return list(self.reactors.values())
        if name not in self.reactors:
            raise InputError(
                f"{self.source} has no reactor {name!r}; {suggest(name, self.reactors)}"
            )
        return [self.reactors[name]]

    def one(self, name: str | None) -> Reactor:
        """Return the named reactor, or the only one."""
        first, *others = self.select(name)
        if others:
            names = ", ".join(self.reactors)
            raise InputError(f"{self.source} has several reactors ({names}): add --reactor NAME")
        return first


def load_config(source: str | Path) -> Config:
    """Load a config from a path, or a shipped example by its name.

    Paths in a file are relative to that file; in an example, to the working folder.
    """
    return parse_config(*_read(source), str(source))


def load_service(source: str | Path) -> ServiceSettings:
    """Load only a config's `[service]`, and so run none of its plug-ins."""
    (table, folder), problems = _read(source), Problems()
    conversion = FileConversion(Units().convert, folder=folder)
    service = problems.read("service", ServiceSettings, table.get("service", {}), conversion)
    if service is None:
        raise ConfigError(str(source), problems.lines)
    return service


def _read(source: str | Path) -> tuple[dict[str, Any], Path]:
    """Return the table, and the folder that its paths are relative to."""
    path, shipped = Path(source), examples()
    folder = path.absolute().parent
    if not path.is_file() and str(source) in shipped:
        path, folder = shipped[str(source)], Path.cwd()
    elif not path.exists():
        hint = "" if path.suffix or len(path.parts) > 1 else f"; {suggest(source, shipped)}"
        raise InputError(f"{source}: no such file, and no example of that name{hint}")
    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}{_hint(text, str(error))}") from None
    return table, folder


def _hint(text: str, error: str) -> str:
    number = error.rpartition("at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1] if number.isdecimal() else ""
    if any(quote in line for quote in "“”„‘’"):  # noqa: RUF001
        return "; that line has curly quotes, where TOML needs straight ones"
    if "\xa0" in line:
        return "; that line has a no-break space"
    if "\\" in line:
        return "; write a Windows path with / or in 'single quotes'"
    return f"\n  {line.strip()[:120]}" if line.strip() else ""


def parse_config(table: Mapping[str, Any], folder: Path, source: str = "the config") -> Config:
    """Check a config that is already a table. `folder` is what its paths are relative to."""
    problems = Problems()
    for key in table:
        if key not in _TOP_KEYS:
            problems.add(key, f"unknown key; {suggest(key, _TOP_KEYS)}")
    before = len(problems.lines)
    plugins, left_out = load_plugins(table.get("plugins", []), folder, problems)
    if len(problems.lines) > before:  # the rest would only complain of what they should have added
        raise ConfigError(source, problems.lines)
    conversion = FileConversion(Units().convert, folder=folder)
    service = problems.read("service", ServiceSettings, table.get("service", {}), conversion)
    devices = _devices(table.get("devices", {}), conversion, problems)
    tables = problems.table("reactors", table.get("reactors", {}))
    if not tables:
        problems.add("reactors", "needs at least one, such as [reactors.pilot]")
    defaults, reactors = Defaults(table.get("defaults", {}), plugins, problems), {}
    for name, reactor_table in tables.items():
        if not NAME.fullmatch(name):
            problems.add(f"reactors.{name!r}", f"{NAME_RULE}; put anything else in its title")
            continue
        try:
            with blaming_plugins():
                whole = defaults.under(name, reactor_table)
                assembly = Assembly(name, whole, folder, devices, plugins, problems)
                if reactor := assembly.reactor():
                    reactors[name] = reactor
        except PluginError as error:
            problems.add(f"reactors.{name}", str(error))
    check_connections(reactors, problems)
    check_writers(reactors, problems)
    if service is None or problems.lines:
        lines = defaults.traced(problems.lines)
        raise ConfigError(source, lines + [f"plugins: {line}" for line in left_out])
    return Config(source, service, reactors)


def _devices(
    tables: object, conversion: FileConversion, problems: Problems
) -> dict[str, DeviceSettings | None]:
    """A device whose table has a problem is None."""
    devices: dict[str, DeviceSettings | None] = {}
    for name, table in problems.table("devices", tables).items():
        key, devices[name] = f"devices.{name}", None
        if not NAME.fullmatch(name):
            problems.add(f"devices.{name!r}", NAME_RULE)
        elif isinstance(table, Mapping) and "endpoint" in table:
            devices[name] = problems.read(key, ConnectionSettings, table, conversion)
        elif isinstance(table, Mapping) and "modbus" in table:
            devices[name] = problems.read(key, ModbusSettings, table, conversion)
        else:
            problems.add(
                key, 'needs modbus = "tcp://host:502", or endpoint = "opc.tcp://host:4840"'
            )
    return devices
