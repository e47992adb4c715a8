"""The rule for a config that was edited since the state was stored: the later word wins."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from controller_service.config import Reactor
from controller_service.control.feeding.amounts import Amount

LawTable = dict[str, Any]


def configured_law(reactor: Reactor) -> LawTable:
    control = reactor.control
    return {
        "kind": control.law,
        "parameters": control.law_settings.model_dump(mode="json"),
        "typed": {key: amount.model_dump() for key, amount in control.typed_law.items()},
    }


def edited_keys(was: Mapping[str, Any], config: Mapping[str, Any]) -> list[str]:
    """Compare feeds as they were typed. A key that a later release added is no edit."""
    old, new = was.get("typed", {}), config.get("typed", {})

    def differs(key: str) -> bool:
        if key in old and key in new:
            return not Amount.model_validate(old[key]).same_as(Amount.model_validate(new[key]))
        return _differ(was["parameters"][key], config["parameters"][key])

    return [key for key in config["parameters"] if key in was["parameters"] and differs(key)]


def reconcile(
    was: Mapping[str, Any],
    config: Mapping[str, Any],
    stored: Mapping[str, Any],
    write: Callable[[Mapping[str, Any], str], object],
) -> tuple[LawTable, str | None]:
    """Return the law to run, and which side won if they differ.

    `was` is the config's law at the last run. A key that has been edited since is the later
    word; for every other key the stored value is, which an operator may have changed.
    `write` gives one key of a table of the config's law, as people read it.
    """
    kept = {"kind": stored["kind"], "parameters": stored["parameters"]}
    new = config["parameters"]
    edited = {key: new[key] for key in edited_keys(was, config)}
    if config["kind"] != was["kind"] or (edited and stored["kind"] != config["kind"]):
        return dict(config), f"The config wins: its law was edited, and {config['kind']} now runs"
    if stored["kind"] != config["kind"]:
        return kept, f"The store wins: {stored['kind']} runs, not the config's {config['kind']}"
    if "signal" in edited:
        return dict(config), f"The config wins: its law now controls {edited['signal']}"

    parameters = {**new, **stored["parameters"], **edited}
    overridden = {key: value for key, value in parameters.items() if _differ(new.get(key), value)}
    verdicts = []

    def listed(values: Mapping[str, Any], keys: Iterable[str]) -> str:
        return ", ".join(f"{key} = {write(values, key)}" for key in keys)

    if edited:
        verdicts.append(f"The config wins, as it was edited: {listed(new, edited)}")
    if overridden:
        running, config_says = listed(parameters, overridden), listed(new, overridden)
        verdicts.append(f"The store wins: {running} (the config says {config_says})")
    if typed := {key: each for key, each in config.get("typed", {}).items() if key in edited}:
        kept["typed"] = typed
    return {**kept, "parameters": parameters}, ". ".join(verdicts) or None


def _differ(one: object, other: object) -> bool:
    """A value that was carried over to another volume may be off in its last digit."""
    if isinstance(one, float) and isinstance(other, float):
        return not math.isclose(one, other, rel_tol=1e-12)
    return one != other
