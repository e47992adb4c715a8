"""Units as people type them into a header, compared with the config's."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

from controller_service.config.units import Units, converts
from controller_service.logs.cells import fold

_PER_TIME = re.compile(r"(?<![^\W\d_])(s|sec|min|minute|h|hr|hour|d|day|wk|week)(?![^\W\d_])")


@dataclass(frozen=True)
class Measure:
    """One column's kind of quantity: a signal's name or "output", as a flow or as a counter."""

    units: Units
    quantity: str
    counter: bool

    def factor(self, unit: str) -> float:
        """The canonical value of one `unit`; for a counter, of one counted unit a day.

        A counter whose unit is given as a flow, such as NL/h, counts that flow's amount: NL.
        """
        if unit == "fraction":
            return 100 * self.units.factor("%", self.quantity)
        if not self.counter:
            return self.units.factor(unit, self.quantity)
        with suppress(ValueError):
            return self.units.factor(f"{unit}/d", self.quantity)
        factor, per = self.units.factor(unit, self.quantity), _PER_TIME.findall(unit)
        if len(per) != 1:
            raise ValueError(f"a counter needs the unit of an amount, such as NL, not {unit!r}")
        return factor * self.units.factor(per[0], "d")

    def agrees(self, expected: str, text: str) -> bool | None:
        """Whether `text` means the unit `expected`; None if it is no unit that is known."""
        # ML/d is a billion times mL/d, so letter case counts where both are units.
        if text == expected or (fold(text) == fold(expected) and not _is_unit(text)):
            return True
        known = known_unit(text)
        if known is None:
            return None
        try:
            return math.isclose(self.factor(known), self.factor(expected), rel_tol=1e-3)
        except ValueError:
            return fold(text) == fold(expected)

    def converts(self, text: str) -> bool:
        """Whether the quantity can be given in the unit `text`."""
        try:
            return bool((unit := known_unit(text)) and self.factor(unit))
        except ValueError:
            return False


def known_unit(text: str) -> str | None:
    """A unit from a file as the config spells it, if it is one."""
    return next((unit for unit in _spellings(text) if _is_unit(unit)), None)


def is_amount(unit: str) -> bool:
    """Whether it is a volume or a mass, such as kg, where a flow is one for each day."""
    return any(converts(unit, amount) for amount in ("L", "NL", "g", "gVS", "gCOD"))


def _is_unit(text: str) -> bool:
    # Equal texts convert without being parsed, so the space forces it.
    return bool(fold(text)) and converts(f"{text} ", text)


def _spellings(text: str) -> list[str]:
    """As typed; without the substance, as in 'mg Ac/L'; and in the usual letter case."""
    text = text.replace("\u2212", "-")
    text = re.sub(r"(?i)^(vol\.?[ -]*%|% ?(vol|v/v|w/w|FM|ww)\.?|percent|pct)$", "%", text)
    text = re.sub(r"^MG\s*/\s*(?i:d|day)$", "Mgal/d", text)  # not the milligrams of lower case
    text = re.sub(r"^MG$", "Mgal", text)
    text = re.sub(r"^Mg(?= ?(VS|COD)?\s*/\s*(?i:d|day)$)", "t", text)
    text = re.sub(r"^(m?g)([Ll]|kg)$", r"\1/\2", text)
    text = re.sub(r"^cf(day|hr|min)$", r"cf/\1", text)
    text = re.sub(r"(?i)(?<=/)(tag|jour|d[ií]a)$", "d", text)
    text = re.sub(r"(/kg|^k?g|^t) ?(FM|ww)$", r"\1", text)
    text = re.sub(r"(?i)g(/\w+) as (COD|O2)$", r"gCOD\1", text)
    text = re.sub(r"(?<=[A-Za-z3])\.(?=[A-Za-z])", " ", text)
    bare = re.sub(r"(?i)\s+(as|at|@)\s.*|(?<=[gl3])[\s-]+[A-Za-z]\w*(?=\s*/)", "", text)
    if re.fullmatch(r"M[Ll]\s*/\s*(?i:d|day)", bare):  # megalitres, or millilitres in capitals
        return [text, bare]
    lower = re.sub(r"\bn(?=m?l\b|m3)", "N", bare.lower())
    return [text, bare, re.sub(r"(?<=[a-z])s\b(?<!ms)", "", lower)]
