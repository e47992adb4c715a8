"""Names and amounts as people read them."""

from typing import NamedTuple

from controller_service.control.signals.table import SIGNALS

_SPELLINGS = {"vs": "VS", "co2": "CO2", "h2s": "H2S"} | {
    name: signal.label for name, signal in SIGNALS.items() if signal.label
}


def label_of(name: str) -> str:
    """Return a signal's name in words, such as "VFA in the feed" for vfa_in."""
    words = name.replace("fos_tac", _SPELLINGS["fos_tac"]).split("_")
    if len(words) > 1 and words[-1] == "in":
        words.append("the feed")
    return " ".join(_SPELLINGS.get(word, word) for word in words)


def printable(text: str) -> str:
    """Return a text that UTF-8 can hold. The name of a file, as Python reads it, may not be."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def number(value: float) -> str:
    """Return four significant digits, with no exponent where a plant would have none."""
    rounded = float(f"{value:.4g}")
    return f"{rounded:.0f}" if 1e4 <= abs(rounded) < 1e10 else f"{rounded:g}"


def duration(days: float) -> str:
    """Return a time in the unit in which it reads best."""
    sizes = {"d": 1.0, "h": 1 / 24, "min": 1 / 1440}
    unit = next((unit for unit, size in sizes.items() if days >= 0.9999 * size), "s")
    return f"{number(float(f'{days / sizes.get(unit, 1 / 86400):.3g}'))} {unit}"


class Measure(NamedTuple):
    """A unit that people read. Divide a canonical value by `factor` to have it in that unit."""

    unit: str
    factor: float = 1.0

    def write(self, *values: float) -> str:
        """Write a canonical value, or a range of them."""
        return f"{' to '.join(number(value / self.factor) for value in values)} {self.unit}".strip()

    def heading(self, text: str) -> str:
        return f"{text} ({self.unit})" if self.unit else text

    def over_days(self) -> "Measure":
        """Return the measure of this one's integral in time: Nm3 for Nm3/h."""
        amount, _, time = self.unit.rpartition("/")
        if days := {"d": 1, "day": 1, "h": 1 / 24, "min": 1 / 1440, "s": 1 / 86400}.get(time):
            return Measure("" if amount == "1" else amount, self.factor * days)
        return Measure(f"{self.unit} d".strip(), self.factor)
