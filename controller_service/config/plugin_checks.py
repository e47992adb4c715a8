"""Finds the usual mistakes in a plug-in's class when it is loaded, and says where they are."""

import dataclasses
import inspect
import math
import pickle
import re
import sys
from typing import Any, get_args

from controller_service.control.component import Component
from controller_service.control.parameters import Parameters
from controller_service.control.stepping.user_code import PluginError, explain, users_line

_OF_A_PLANT = ("defaults", "influent", "growth", "start", "outputs")


def place_of(found: type) -> str:
    """Return a class's file and line."""
    try:
        return f"{inspect.getfile(found)}, line {inspect.getsourcelines(found)[1]}"
    except (OSError, TypeError, SyntaxError):
        return getattr(sys.modules.get(found.__module__), "__file__", None) or found.__module__


def check_class(found: Any) -> None:
    """Raise `PluginError` unless this law, observer or plant can be used."""
    try:
        kind = vars(found).get("kind")
        if not isinstance(kind, str) or not re.fullmatch(r"[A-Za-z][\w-]{0,62}", kind, re.ASCII):
            raise ValueError('needs a name of letters, digits and "_", as in: kind = "mine"')
        if missing := sorted(found.__abstractmethods__):
            raise ValueError(f"needs the method {' and '.join(missing)}")
        if issubclass(found, Component):
            _check_component(found)
        else:
            _check_plant(found)
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        cause = explain(error) if users_line(error) else None
        raise PluginError(cause or f"{place_of(found)}: {found.__name__} {error}") from None


def _check_component(found: Any) -> None:
    settings, state = found.Settings, found.State
    declared = [part for base in vars(found).get("__orig_bases__", ()) for part in get_args(base)]
    for key, used, named in zip(("Settings", "State"), (settings, state), declared, strict=False):
        if inspect.isclass(named) and named is not Any and not issubclass(used, named):
            raise ValueError(f"needs the line: {key} = {named.__name__}")
    if not (inspect.isclass(settings) and issubclass(settings, Parameters)):
        raise ValueError("needs Settings to be a subclass of Parameters")
    try:
        pickle.dumps(settings)
    except (AttributeError, pickle.PicklingError):
        raise ValueError("needs its Settings to be defined outside any function") from None
    if "kind" in settings.model_fields:
        raise PluginError(f"{place_of(settings)}: a setting cannot be named kind")
    try:
        settings.model_json_schema()
    except Exception as error:
        cause = f"use numbers, text, true or false, and lists ({str(error).partition('. ')[0]})"
        raise PluginError(f"{place_of(settings)}: {settings.__name__} must {cause}") from None
    if not (inspect.isclass(state) and dataclasses.is_dataclass(state)):
        raise ValueError("needs State to be a class with @dataclass")
    for field in dataclasses.fields(state):
        if field.default is field.default_factory is dataclasses.MISSING:
            raise PluginError(f"{place_of(state)}: {state.__name__}.{field.name} needs a default")
    for method, arguments in (
        ("step", ["self", "sample"]),
        ("align", ["self", "sample", "output"]),
    ):
        try:
            if hasattr(found, method):
                inspect.signature(getattr(found, method)).bind(*arguments)
        except TypeError:
            raise ValueError(f"needs its method to be {method}({', '.join(arguments)})") from None


def _check_plant(found: Any) -> None:
    if missing := [name for name in _OF_A_PLANT if not hasattr(found, name)]:
        raise ValueError(f"needs {' and '.join(missing)}")
    for key in ("influent", "growth", "ranges"):
        if unknown := [name for name in getattr(found, key) if name not in found.defaults]:
            raise ValueError(f"has {unknown[0]!r} in {key}, but not in defaults")
    plant = found()
    rates, outputs = plant.derivatives(plant.state, 0.1), plant.measure()
    if not hasattr(rates, "__len__") or len(rates) != len(found.start):
        raise ValueError(f"needs derivatives to return a rate for each of {', '.join(found.start)}")
    if not isinstance(outputs, dict) or outputs.keys() != set(found.outputs):
        raise ValueError(f"needs measure to return a dict of {', '.join(found.outputs)}")
    if not all(map(math.isfinite, [*rates, *outputs.values()])):
        raise ValueError("gives a rate or an output that is not finite, at its start")
