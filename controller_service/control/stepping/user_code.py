"""Tells a plug-in's code from ours, and finds the line of it that is to blame for an error."""

import json
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from controller_service.control import snapshot
from controller_service.control.wording import printable

PLUGIN_PACKAGES: set[str] = set()
"""The top-level names of the modules that have been loaded as plug-ins."""

_LONGEST_MESSAGE = 500


def is_plugin(module: str) -> bool:
    package = module.partition(".")[0]
    return package in PLUGIN_PACKAGES and package not in ("controller_service", "plant_models")


def is_users(thing: object) -> bool:
    """Tell whether a law or an observer comes from a plug-in."""
    return is_plugin(type(thing).__module__)


def users_line(error: BaseException) -> str | None:
    """Return the innermost line of a plug-in that the error has passed, if any."""
    lines = [
        f"{frame.f_code.co_filename}, line {number}"
        for frame, number in traceback.walk_tb(error.__traceback__)
        if is_plugin(frame.f_globals.get("__name__", ""))
    ]
    return lines[-1] if lines else None


class PluginError(ValueError):
    """A mistake in a plug-in. The message says where."""


def explain(error: BaseException) -> str:
    """Put an error into words, after the plug-in's line if there is one."""
    if isinstance(error, PluginError):
        return printable(str(error))
    line = users_line(error)
    if line is None:
        return printable(repr(error))
    return printable(f"{line}: {type(error).__name__}: {error}").removesuffix(": ")[
        :_LONGEST_MESSAGE
    ]


@contextmanager
def blaming_plugins() -> Iterator[None]:
    """Turn whatever a plug-in raises in the block into a `PluginError`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if users_line(error) is None:
            raise
        raise PluginError(explain(error)) from None


def mistake_in(method: Any, cause: str) -> PluginError:
    """Return the error for a result that is wrong. A plug-in's points at its method."""
    if (code := getattr(method, "__code__", None)) and is_plugin(method.__module__):
        cause = f"{code.co_filename}, line {code.co_firstlineno}: {cause}"
    return PluginError(cause)


def reload_state(component: Any) -> None:
    """Give a plug-in its state as a restart would, so that every driver shows the same.

    If that cannot be done, it starts afresh, and this raises a `PluginError`.
    """
    state, component.state = component.state, component.State()
    if not isinstance(state, component.State):
        raise mistake_in(component.step, "self.state must stay an instance of State")
    saved = snapshot.dump(state)
    for name, value in saved.items():
        try:
            is_kept = json.loads(json.dumps(value, allow_nan=False)) == value
        except (TypeError, ValueError):
            is_kept = False
        if not is_kept:
            raise mistake_in(
                component.step,
                f"state.{name} is {value!r:.80}, which cannot be saved: use finite numbers, "
                "text, lists, and dicts with text as keys",
            )
    component.state = snapshot.load(component.State, saved)
