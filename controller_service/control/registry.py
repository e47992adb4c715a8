"""A table of laws or observers that imports each one only when it is asked for."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from typing import TypeVar, cast

T = TypeVar("T")


class Registry(Mapping[str, T]):
    """Maps a kind to its class: "Class" in the module of the kind's name, or "module.Class"."""

    def __init__(self, package: str, classes: Mapping[str, str]) -> None:
        self._package = package
        self._classes = dict(classes)

    def __getitem__(self, kind: str) -> T:
        module, _, name = self._classes[kind].rpartition(".")
        return cast("T", getattr(import_module(module or f".{kind}", self._package), name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._classes)

    def __len__(self) -> int:
        return len(self._classes)


def suggest(word: object, choices: Iterable[str]) -> str:
    """Offer the nearest choice for a misspelt word, or else all of them."""
    names = list(choices)
    near = difflib.get_close_matches(str(word)[:100], names, n=1)
    if near:
        return f"did you mean {near[0]!r}?"
    return "choose from " + ", ".join(names) if names else "there is none to choose from"
