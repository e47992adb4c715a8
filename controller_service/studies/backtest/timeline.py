"""A replay's rows as arrays, and the stretches in which something holds."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np

from controller_service.config import Reactor
from controller_service.control.condition.verdict import VERDICTS
from controller_service.control.wording import number
from controller_service.logs.types import Floats, Integers, Mask, hold_forward
from controller_service.studies.replay import Replay

CUT = 0.9
"""Below this share of the plan, the feed counts as cut."""
SOUND, SOUR = VERDICTS.index("sound"), VERDICTS.index("sour")
_PAUSE = 0.999
"""Days. Stretches that are less far apart are one."""


@dataclass(frozen=True)
class Timeline:
    """Each row stands until the next. Feeds are canonical."""

    reactor: Reactor
    edges: Floats
    """In the log's days: each row's time, and then the end."""
    plan: Floats
    """For a law with no plan, the recorded feed."""
    output: Floats
    recorded: Floats
    verdict: Integers
    """Its place in `VERDICTS`."""
    signals: dict[str, Floats]
    day_zero: datetime | None
    """The date of day 0, if the record has dates."""

    @classmethod
    def of(cls, replay: Replay) -> "Timeline":
        def column(name: str) -> Floats:
            return np.array(replay.columns.get(name, [None] * len(time)), dtype=float)

        time = replay.first_day + np.array(replay.columns["time"], dtype=float)
        recorded, plan = column("recorded"), np.array([x.plan for x in replay.said], dtype=float)
        plan = np.nan_to_num(np.where(np.isnan(plan), recorded, plan))
        output = column("output")
        last_step = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
        signals = {name: column(name) for name in replay.reactor.signals}
        return cls(
            replay.reactor,
            np.append(time, time[-1] + last_step),
            plan,
            np.where(np.isnan(output), plan, output),
            recorded,
            np.array([VERDICTS.index(each.verdict) for each in replay.said]),
            {name: values for name, values in signals.items() if not np.isnan(values).all()},
            replay.start and replay.start - timedelta(replay.first_day),
        )

    @property
    def days(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    def rows(self, start: float, end: float) -> slice:
        """Return the rows that begin in this time."""
        return slice(*np.searchsorted(self.edges[:-1], [start - 1e-9, end - 1e-9]).tolist())

    def total(self, values: Floats, rows: slice = slice(None)) -> float:
        """Return their integral over days."""
        return float(np.nansum((values * np.diff(self.edges))[rows]))

    def mean(self, values: Floats, start: float, end: float) -> float | None:
        rows = self.rows(start, end)
        days = self.total((~np.isnan(values)).astype(float), rows)
        return self.total(values, rows) / days if days else None

    def stretches(self, holds: Mask) -> list[slice]:
        """Return each run of rows for which it holds."""
        changes = np.flatnonzero(np.diff(holds.astype(int), prepend=0, append=0)).tolist()
        found: list[slice] = []
        for first, last in zip(changes[::2], changes[1::2], strict=True):
            is_same = found and self.edges[first] - self.edges[found[-1].stop] < _PAUSE
            found.append(slice(found.pop().start if is_same else first, last))
        return found

    def cuts(self, output: Floats) -> list[slice]:
        """A pause in the plan neither begins a cut nor ends one."""
        is_cut = np.where(self.plan > 0, output < CUT * self.plan, np.nan)
        before, after = hold_forward(is_cut), hold_forward(is_cut[::-1])[::-1]
        return self.stretches((before == 1) & (after == 1))

    def when(self, day: float) -> str:
        """Return the date of a day of the log, or else its number."""
        if self.day_zero is None:
            return f"day {number(round(day, 1))}"
        moment = self.local(self.day_zero + timedelta(day, 30))
        return f"{moment:%Y-%m-%d %H:%M}" if self._has_hours else f"{moment:%Y-%m-%d}"

    def local(self, moment: datetime) -> datetime:
        """Return what the site's clocks showed."""
        if moment.tzinfo is None:
            return moment
        offset = timedelta(seconds=self.reactor.zone(moment.timestamp()))
        return moment.astimezone(timezone(offset)).replace(tzinfo=None)

    @property
    def _has_hours(self) -> bool:
        return bool(self.edges[-1] - self.edges[-2] < 0.5)
