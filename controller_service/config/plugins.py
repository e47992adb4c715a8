"""Loads the user's own laws, observers and plants: those that a config names, or are installed."""

import hashlib
import inspect
import io
import linecache
import logging
import sys
import tokenize
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from controller_service.config.plugin_checks import check_class, place_of
from controller_service.config.problems import Problems
from controller_service.config.text import read_text
from controller_service.control.catalogue import Catalogue
from controller_service.control.component import Law, Observer
from controller_service.control.laws import LAWS
from controller_service.control.observers import OBSERVERS
from controller_service.control.settings import ControllerSetup
from controller_service.control.stepping.user_code import PLUGIN_PACKAGES, PluginError, explain
from controller_service.errors import InputError
from plant_models import PLANTS, add_plant
from plant_models.base import Plant

logger = logging.getLogger(__name__)

ENTRY_POINTS = "digester_control.plugins"


class Source(NamedTuple):
    """A file with its text; or, without one, a module as in "lab.laws" or "lab.laws:Mine"."""

    name: str
    text: str | None = None


@dataclass(frozen=True)
class Plugins(Catalogue):
    """Our laws and observers, with all that the sources add."""

    plants: Mapping[str, type[Plant]] = field(default_factory=dict)
    sources: tuple[Source, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process runs the text that was checked, even if the file has changed since."""
        return _load_again, (self.sources,)

    def with_source(self, source: Source) -> "Plugins":
        """Return these and what one more source holds, or raise `PluginError`."""
        laws, observers, plants = dict(self.laws), dict(self.observers), dict(self.plants)
        tables: dict[type, dict[str, Any]] = {Law: laws, Observer: observers, Plant: plants}
        classes = list(_classes(source))
        if not classes:
            raise PluginError(
                f"{source.name} has no subclass of Law, Observer or Plant with a kind"
            )
        for found in classes:
            check_class(found)
            base = next(base for base in tables if issubclass(found, base))
            is_taken = tables[base].setdefault(found.kind, found) is not found
            if is_taken or (base is Plant and found.kind in PLANTS):
                taken = f"there is a {base.__name__.lower()} {found.kind!r} already"
                raise PluginError(f"{place_of(found)}: {taken}; give {found.__name__} another kind")
        for plant in plants.values():
            add_plant(plant)
        return Plugins(laws, observers, plants, (*self.sources, source))


def load_plugins(given: object, folder: Path, problems: Problems) -> tuple[Plugins, list[str]]:
    """Load those that are installed, and those that the key `plugins` has `given`.

    An installed one that is broken need not concern this config. Why is returned beside the rest.
    """
    plugins, broken = Plugins(LAWS, OBSERVERS), []
    for name in _installed(tuple(sys.path)):
        try:
            plugins = plugins.with_source(Source(name))
        except PluginError as error:
            broken.append(f"the installed plug-in {name} is left out: {error}")
            logger.warning(broken[-1])
    if not isinstance(given, list) or not all(isinstance(each, str) for each in given):
        problems.add("plugins", 'must be a list such as ["mine.py"]')
        return plugins, broken
    for name in given:
        try:
            plugins = plugins.with_source(_source(name, folder))
        except (PluginError, InputError) as error:
            problems.add("plugins", str(error))
    return plugins, broken


def use_plants_of(setups: Sequence[ControllerSetup]) -> None:
    """Plants are known by their kind alone, so one config's may have replaced another's."""
    chosen: dict[str, type[Plant]] = {}
    for setup in setups:
        plants = setup.catalogue.plants if isinstance(setup.catalogue, Plugins) else {}
        for kind, plant in plants.items():
            if chosen.setdefault(kind, plant) is not plant:
                places = f"{place_of(chosen[kind])} and {place_of(plant)}"
                raise InputError(f"two plants have the kind {kind!r}: {places}")
            add_plant(plant)


@cache
def _installed(_search_path: tuple[str, ...]) -> list[str]:
    return sorted({entry.value for entry in entry_points(group=ENTRY_POINTS)})


def _load_again(sources: Sequence[Source]) -> Plugins:
    plugins = Plugins(LAWS, OBSERVERS)
    for source in sources:
        plugins = plugins.with_source(source)
    return plugins


def _source(name: str, folder: Path) -> Source:
    if not name.lower().endswith(".py"):
        if all(part.isidentifier() for part in name.replace(":", ".").split(".")):
            return Source(name)
        raise PluginError(f"{name!r} is no .py file, and no name of a module")
    path = (folder / Path(name).expanduser()).resolve()
    try:
        return Source(str(path), read_text(path))
    except InputError:
        if text := _in_declared_encoding(path):
            return Source(str(path), text)
        raise


def _in_declared_encoding(path: Path) -> str | None:
    """Python lets a file name its encoding in its first lines."""
    try:
        with tokenize.open(path) as file:
            return file.read() if file.encoding != "utf-8" else None
    except (OSError, SyntaxError, ValueError):
        return None


def _classes(source: Source) -> Iterator[Any]:
    """Run the source, and yield what it offers. A class with no kind may be a base for others."""
    name, _, attribute = source.name.partition(":")
    try:
        module = _import(name) if source.text is None else _run(source.name, source.text)
        is_one = source.text is None and attribute
        offered = [getattr(module, attribute)] if is_one else list(vars(module).values())
    except SyntaxError as error:
        where = f"{error.filename or source.name}, line {error.lineno or 1}"
        raise PluginError(f"{where}: {type(error).__name__}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise PluginError(explain(error)) from None
    ours = ("controller_service.", "plant_models.")
    classes = [
        each
        for each in offered
        if inspect.isclass(each)
        and issubclass(each, Law | Observer | Plant)
        and not each.__module__.startswith(ours)
    ]
    for found in dict.fromkeys(classes):
        PLUGIN_PACKAGES.add(found.__module__.partition(".")[0])
        if "kind" in vars(found) or not found.__subclasses__():
            yield found


def _import(name: str) -> ModuleType:
    PLUGIN_PACKAGES.add(package := name.partition(".")[0])
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name not in (name, package):
            raise
        raise PluginError(f"no module {name} is installed; a file's name ends in .py") from None


def _run(file: str, text: str) -> ModuleType:
    """Each text of each file is a module of its own, so an edit takes effect at the next load."""
    name = f"digester_plugin_{hashlib.sha256(ascii((file, text)).encode()).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    if (folder := str(Path(file).parent)) not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    PLUGIN_PACKAGES.add(name)
    # Descriptions of settings, and lines in tracebacks, are read from here.
    linecache.cache[file] = len(text), None, io.StringIO(text).readlines(), file
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = file
    try:
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))  # noqa: S102
    except BaseException:
        del sys.modules[name]
        raise
    return module
