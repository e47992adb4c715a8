"""The logbook's entries: all that people tell the service about a digester."""

import json
import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

Kind = Literal["result", "dose", "batch", "addition", "signal_fault", "reseeded", "note"]


class Entry(NamedTuple):
    """One version of an entry. Times are Unix times."""

    kind: Kind
    at: float
    """When it happened."""
    subject: str = ""
    """The signal of a result or a fault, the part of a batch, a dose's feed, or what was added."""
    typed: str = ""
    """A result's value, or an amount, as it was typed."""
    vs: str | None = None
    cod: str | None = None
    """Of a batch, as typed. A dose has a `vs` only if it was not of the batch of its time."""
    until: float | None = None
    note: str | None = None
    is_confirmed: bool = False
    is_reset: bool = False
    """A meter's total begins anew with this reading."""
    additive: str = ""
    """Of an addition: its name in the config, if it has one there."""

    # What that came to when it was entered.
    value: float = 0.0
    """A result in its canonical unit; or a dose in litres, and with no `volume` in volumes."""
    unit: str | None = None
    factor: float = 1.0
    """A result's unit at the plant, and its canonical value then. None before format 8."""
    volume: float | None = None
    contents: Mapping[str, float] | None = None
    """Of a dose, grams a litre by "g", "gVS" and "gCOD"; of a batch, g/kg by "vs" or "cod"."""
    before: Mapping[str, float] | None = None
    """Of a batch that is an edit of the config: what that had."""
    dose: int | None = None
    due_at: float | None = None
    """The number and the time of the scheduled dose that it confirms."""
    booked: tuple[float, float, float | None] | None = None
    """Of a dose from before format 8, which older tables have too: its time, its reactor volumes
    and the reactor's litres, if they were kept."""
    plant_time: float = 0.0
    """Of `due_at`, or else of `at`: in days since the very first start."""
    is_dated: bool = False
    """Its time was given. Otherwise it is the latest word, whatever the clock said."""
    is_emulated: bool = False
    """It is from an emulated lab, and goes by plant time alone."""
    cell: tuple[str, str, str] | None = None
    """Of one from a sheet: the sheet's name, the row's time, and the value that it had there."""

    is_pumped: bool = False
    """The service has entered it for a stretch in which an additive's pump ran."""

    # Its place in the logbook.
    id: int = 0
    version: int = 1
    entered_at: float = 0.0
    who: str = ""
    changed_at: float | None = None
    changed_by: str | None = None
    """When and by whom this version was made, if it is not the first."""
    is_withdrawn: bool = False
    reason: str | None = None
    """Why it was withdrawn."""
    import_id: int | None = None
    """The import that has made this version."""
    key: str | None = None
    """The client's name for the request, so that a retry is known."""

    @property
    def time(self) -> float:
        """The time that it is booked at. A dose belongs to its scheduled time."""
        return self.at if self.due_at is None else self.due_at

    @property
    def line(self) -> str:
        """The name of the feed or the additive that it tells of."""
        return self.subject if self.kind == "dose" else self.additive

    @property
    def is_changed_since_booked(self) -> bool:
        assert self.booked is not None
        time, volumes, _ = self.booked
        is_same = math.isclose(volumes, self.value / (self.volume or 1.0)) and time == self.time
        return self.is_withdrawn or not is_same

    def says(self) -> tuple[object, ...]:
        """Return what it tells, but for when."""
        return self.kind, *self[2:8], self.is_reset, self.additive

    def next_version(self, now: float, who: str, **changes: Any) -> "Entry":
        made = {"version": self.version + 1, "changed_at": now, "changed_by": who}
        return self._replace(**{**made, "import_id": None, "key": None, **changes})

    def to_json(self) -> str:
        kept = {
            name: value
            for name, value, default in zip(self._fields, self, _DEFAULTS, strict=True)
            if value != default
        }
        return _encode(kept)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Entry":
        for key in stored.keys() & {"booked", "cell"}:
            stored[key] = tuple(stored[key])
        return cls(**stored)


_DEFAULTS = (None, None, *Entry._field_defaults.values())
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
