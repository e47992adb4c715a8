"""The `[defaults]` table, which lies under every reactor's own."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from controller_service.config.problems import Problems
from controller_service.control.catalogue import Catalogue
from controller_service.control.spelling import suggest

PLACEHOLDER = "{reactor}"
_DEEPEST = 20
"""No key lies as deep. What does is left as it is, and refused as an unknown key."""

Table = Mapping[str, Any]


def _merged(below: object, above: object, depth: int = 0) -> Any:
    """Tables are merged key by key. Anything else, a list too, replaces what lies below."""
    if not (isinstance(below, Mapping) and isinstance(above, Mapping)) or depth > _DEEPEST:
        return above
    return {**below, **{k: _merged(below.get(k), value, depth + 1) for k, value in above.items()}}


def _with_name(value: Any, name: str, depth: int = 0) -> Any:
    if isinstance(value, str):
        return value.replace(PLACEHOLDER, name)
    if isinstance(value, Mapping) and depth <= _DEEPEST:
        return {key: _with_name(each, name, depth + 1) for key, each in value.items()}
    if isinstance(value, list) and depth <= _DEEPEST:
        return [_with_name(each, name, depth + 1) for each in value]
    return value


def _without(table: Table, path: list[str]) -> Table:
    """Return a copy that lacks this key, or raise `ValueError` if there is none."""
    key, *rest = path
    if key not in table or (rest and not isinstance(table[key], Mapping)):
        hint = "" if key in table else f"; {suggest(key, table)}"
        raise ValueError(f"[defaults] has no {'.'.join(path)[:100]} there{hint}")
    if rest:
        return {**table, key: _without(table[key], rest)}
    return {name: value for name, value in table.items() if name != key}


def _find(table: object, path: str) -> object:
    """Return what a table holds at a key such as `programme.steps[2].value`, up to any list."""
    for key in path.partition("[")[0].split(".") if path else ():
        table = table.get(key) if isinstance(table, Mapping) else None
    return table


class Defaults:
    """Lays each reactor's table over the defaults, and traces their problems back to them."""

    def __init__(self, table: object, catalogue: Catalogue, problems: Problems) -> None:
        self._table = problems.table("defaults", table)
        if "without" in self._table:
            problems.add("defaults.without", "goes with a reactor")
        self._laws, self._problems = catalogue.laws, problems
        self._layers: dict[str, tuple[Table, Table]] = {}
        """By reactor: the defaults that it takes, and its own table."""

    def under(self, name: str, table: object) -> object:
        """Return a reactor's whole table, with its name in place of each {reactor}."""
        if not isinstance(table, Mapping):
            return table
        own, inherited = dict(table), self._table
        keys = own.pop("without", [])
        with self._problems.at(f"reactors.{name}.without"):
            if not (isinstance(keys, list) and all(isinstance(key, str) for key in keys)):
                raise ValueError('must be a list of keys, such as ["signals.ph"]')
            for key in keys:
                inherited = _without(inherited, key.split("."))
        inherited = self._for_law(inherited, _find(own, "law.kind"))
        self._layers[name] = inherited, own
        return _with_name(_merged(inherited, own), name)

    def _for_law(self, defaults: Table, kind: object) -> Table:
        """A reactor with another kind of law takes only the keys that this one has too."""
        law = defaults.get("law")
        if not (isinstance(law, Mapping) and isinstance(kind, str) and kind in self._laws):
            return defaults
        if law.get("kind", kind) == kind:
            return defaults
        known = self._laws[kind].Settings.model_fields
        return {**defaults, "law": {key: value for key, value in law.items() if key in known}}

    def traced(self, lines: list[str]) -> list[str]:
        """Return the problems, with each that comes from the defaults once, at its own key."""
        found = [self._inherited(line) for line in lines]
        sharers: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name, path, cause in filter(None, found):
            sharers[path, cause].append(name)
        traced = []
        for line, inherited in zip(lines, found, strict=True):
            _, path, cause = inherited or ("", "", "")
            names = sharers.get((path, cause), [])
            if not self._is_to_blame(names, path):
                traced.append(line)
                continue
            if cause.startswith("is also reactors."):
                cause += f", so write {PLACEHOLDER} in it"
            elif len(names) < len(self._layers):
                cause += f" (for {', '.join(names)})"
            traced.append(f"defaults{'.' * bool(path)}{path}: {cause}")
        return list(dict.fromkeys(traced))

    def _inherited(self, line: str) -> tuple[str, str, str] | None:
        """Return a problem's reactor, key and cause, unless that reactor sets the key itself."""
        key, _, cause = line.partition(": ")
        owners = [name for name in self._layers if f"{key}.".startswith(f"reactors.{name}.")]
        if not (self._table and owners):
            return None
        name = max(owners, key=len)  # a name may hold a point
        path, (inherited, own) = key[len(f"reactors.{name}.") :], self._layers[name]
        if not isinstance(_find(own, path), Mapping | None):
            return None
        if isinstance(text := _find(inherited, path), str):
            cause = cause.replace(_with_name(text, name), text)
        return name, path, cause

    def _is_to_blame(self, names: list[str], path: str) -> bool:
        """They are if a reactor has the key from them alone, or if every reactor fails there."""
        layers = [self._layers[name] for name in names]
        if any(_find(below, path) is not None and not _find(own, path) for below, own in layers):
            return True
        top = path.partition(".")[0]
        is_own = any(top in own and top not in below for below, own in layers)
        return len(names) == len(self._layers) > 1 and not is_own and path != "without"
