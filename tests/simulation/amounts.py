"""Feeds as they were typed, and what they come to in litres a day."""

from typing import NamedTuple

UNITS = ("L/d", "gVS/L/d", "L/h", "g/d", "kg/d", "kgVS/d", "kgCOD/m3/d", "d", "1/d", "")
"""With "d" it is a retention time, and with no unit a dilution rate."""
_SAME = {"": (1, "1/d"), "g/d": (0.001, "kg/d"), "L/h": (24, "L/d")}


class Basis(NamedTuple):
    """The reactor's litres, and its feed's kg/L, gVS/kg and gCOD/kg."""

    volume: float
    density: float
    vs: float
    cod: float

    def litres_per(self, unit):
        return {
            "L/d": 1,
            "L/h": 24,
            "g/d": 0.001 / self.density,
            "kg/d": 1 / self.density,
            "kgVS/d": 1000 / (self.vs * self.density),
            "gVS/L/d": self.volume / (self.vs * self.density),
            "kgCOD/m3/d": self.volume / (self.cod * self.density),
            "1/d": self.volume,
            "": self.volume,
        }[unit]


class Amount(NamedTuple):
    number: float
    unit: str
    volume: float | None = None
    """That of the reactor when a bare number was sent, which keeps its flow from then on."""

    @classmethod
    def of(cls, litres, unit, basis):
        """Return so many litres a day in a unit, to the digits that somebody might type."""
        number = basis.volume / litres if unit == "d" else litres / basis.litres_per(unit)
        return cls(float(f"{number:.5g}"), unit)

    def litres(self, basis):
        if self.unit == "d":
            return basis.volume / self.number
        return self.number * (self.volume or basis.litres_per(self.unit))

    def sent(self, basis):
        return self if self.unit else self._replace(volume=basis.volume)

    def is_typed_as(self, other):
        """A bare number is a dilution rate, and 1000 g are 1 kg."""

        def plain(amount):
            size, unit = _SAME.get(amount.unit, (1, amount.unit))
            return round(amount.number * size, 9), unit

        return plain(self) == plain(other)

    @property
    def typed(self):
        return f"{self.number:g} {self.unit}" if self.unit else self.number

    @property
    def is_per_litre(self):
        return not self.volume and self.unit in ("gVS/L/d", "kgCOD/m3/d", "d", "1/d", "")
