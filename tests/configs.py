"""Builds configs for tests from an example, with changes laid over it."""

import tomllib
from pathlib import Path

from controller_service.config import parse_config
from controller_service.config.examples import examples


def merged(base, changes):
    """Lay `changes` over `base`. None removes a key; a table with a `kind` or `plant` replaces."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and not {"kind", "plant"} & value.keys() and key != "start":
            result[key] = merged(result.get(key, {}), value)
        else:
            result[key] = value
    return result


def reactor_table(example="am2", **changes):
    (table,) = tomllib.loads(examples()[example].read_text(encoding="utf-8"))["reactors"].values()
    return merged(table, changes)


def make_reactor(example="am2", **changes):
    """Return the example's reactor, named pilot: `make_reactor(law={"setpoint": 15})`."""
    table = {"reactors": {"pilot": reactor_table(example, **changes)}}
    return parse_config(table, Path.cwd()).reactors["pilot"]
