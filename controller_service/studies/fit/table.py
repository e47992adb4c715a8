"""A fitted model as a `[model]` table, alone or in a copy of the config."""

from typing import Any

import tomlkit

from controller_service.config.model import ModelSettings
from controller_service.studies.fit.study import Fit


def model_table(reactor: str, fit: Fit) -> str:
    model: ModelSettings = fit.model
    head = f"reactors.{tomlkit.key(reactor).as_string()}.model"
    lines = [f"[{head}]", f'kind = "{model.kind}"']
    lines += [f"{f'{n} = {v!r}':<23} # {fit.status[n]}" for n, v in model.values.items()]
    lines += ["", f"[{head}.uncertainty]   # 90 % of the plausible plants lie within each"]
    lines += [f"{name} = [{low!r}, {high!r}]" for name, (low, high) in model.ranges.items()]
    if model.ensemble:
        lines += [
            "",
            f"[{head}.ensemble]   # factors; each position is one plant that fits the log",
        ]
        lines += [f"{name} = {list(factors)!r}" for name, factors in model.ensemble.items()]
    return "\n".join(lines) + "\n"


def with_model(config: str, reactor: str, table: str) -> str:
    """The text of a config with `table` for this reactor's model. Its comments are kept."""
    document: Any = tomlkit.parse(config)
    old = document["reactors"][reactor]
    if "model" in old:
        del old["model"]
    if "model" in document.get("defaults", {}):  # the fitted one is whole
        kept = [key for key in old.get("without", []) if key.partition(".")[0] != "model"]
        old["without"] = [*kept, "model"]
    text = tomlkit.dumps(document).rstrip() + "\n\n" + table
    try:
        tomlkit.parse(text)
    except tomlkit.exceptions.TOMLKitError:  # An inline table cannot be added to from outside.
        plain = document.unwrap()
        plain["reactors"][reactor] |= tomlkit.parse(table).unwrap()["reactors"][reactor]
        return tomlkit.dumps(plain)
    return text
