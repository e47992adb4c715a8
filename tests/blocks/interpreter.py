"""Runs the function blocks of plc/, cycle by cycle. It knows only the language that they use.

A TIME is in milliseconds, and a REAL has 32 bits. test_blocks.py holds it to OpenPLC's compiler.
"""

import re
from ctypes import c_float, c_int16
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "plc"
_MILLISECONDS = {"ms": 1, "s": 1000, "m": 60_000}
_TYPES = {
    "BOOL": bool,
    "INT": lambda value: c_int16(value).value,
    "REAL": lambda value: c_float(value).value,
    "TIME": int,
}
_FUNCTIONS = {
    "LIMIT": lambda low, value, high: (value if value < high else high) if value > low else low,
    "MAX": max,
    "MIN": min,
}
_WORDS = {"AND": "and", "OR": "or", "NOT": "not", "MOD": "%", "TRUE": "True", "FALSE": "False"}
_SIGNS = {":=": "=", "=": "==", "<>": "!=", "<=": "<=", ">=": ">="}


def source():
    return "".join((FOLDER / name).read_text() for name in ("watchdog.st", "doses.st"))


def _python(text):
    text = re.sub(r"T#(\d+)(ms|s|m)", lambda m: str(int(m[1]) * _MILLISECONDS[m[2]]), text)
    text = re.sub(r"[:<>]?=|<>", lambda m: _SIGNS[m[0]], text)
    return " ".join(re.sub(r"\w+", lambda m: _WORDS.get(m[0], m[0]), text).split())


@cache
def _parsed(name):
    """Return each variable's type and first value, and the body as Python."""
    text = re.sub(r"\(\*.*?\*\)", "", source(), flags=re.S)
    block = re.search(rf"FUNCTION_BLOCK {name}\b(.*?)END_FUNCTION_BLOCK", text, re.S)[1]
    head, _, body = block.rpartition("END_VAR")
    variables = {
        variable: (kind, eval(_python(first or "0")))
        for variable, kind, first in re.findall(r"(\w+)\s*:\s*(\w+)\s*(?::=([^;]+))?;", head)
    }
    lines, depth = [], 0
    for part in re.findall(r"\s*((?:ELS)?IF\b.*?THEN|ELSE\b|[^;]+;)", body, re.S):
        word, rest = re.match(r"(\w+)(.*?)(?:THEN|;)?$", part, re.S).groups()
        depth -= word in ("ELSIF", "ELSE", "END_IF")
        if opening := {"IF": "if", "ELSIF": "elif", "ELSE": "else"}.get(word):
            lines.append(" " * depth + f"{opening} {_python(rest)}:")
            depth += 1
        elif rest.lstrip().startswith(":="):
            value = _python(rest.partition(":=")[2])
            lines.append(" " * depth + f"{word} = {variables[word][0]}({value})")
        elif word != "END_IF":
            lines.append(" " * depth + f"{word}{_python(rest)[:-1]}, now=now)")
    return variables, compile("\n".join(lines), name, "exec")


class _Timer:
    """The standard's TON. It counts from the PLC's clock, which a restart may set back."""

    Q, ET, _began = False, 0, None

    def __call__(self, IN, PT, now):
        if not IN:
            self.Q, self.ET, self._began = False, 0, None
        elif self._began is None:
            self._began = now
        elif not self.Q:
            self.Q, self.ET = now - self._began >= PT, min(now - self._began, PT)


class Block:
    """One instance."""

    def __init__(self, name):
        self._variables, self._code = _parsed(name)
        self.types = {variable: kind for variable, (kind, _) in self._variables.items()}
        self._values = {}
        self.clear(self.types)

    def clear(self, names):
        """Do what a restart does to the variables that are not retained."""
        for name in names:
            kind, first = self._variables[name]
            self._values[name] = _Timer() if kind == "TON" else _TYPES[kind](first)

    def cycle(self, now, **inputs):
        """Return all its variables but the timers."""
        self._values |= {name: _TYPES[self.types[name]](x) for name, x in inputs.items()}
        exec(self._code, {**_TYPES, **_FUNCTIONS, "now": now}, self._values)
        return {name: x for name, x in self._values.items() if self.types[name] != "TON"}
