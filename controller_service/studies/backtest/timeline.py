"""A replay's rows as arrays, and the stretches in which something holds."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np

from controller_service.config import Reactor
from controller_service.config.zone import Zone
from controller_service.control.condition.verdict import VERDICTS
from controller_service.control.wording import number
from controller_service.logs.types import Floats, Integers, Mask, hold_forward
from controller_service.studies.replay import Replay, Said

CUT = 0.9
"""Below this share of the plan, the feed counts as cut."""
SOUND, SOUR = VERDICTS.index("sound"), VERDICTS.index("sour")
_PAUSE = 0.999
"""Days. Stretches that are less far apart are one."""
_GAP_DAYS, _GAP_STEPS = 7.0, 4
"""Rows that are further apart than both have a gap between them, of which nothing is known."""
_NOTHING = Said(0.0, "", "unknown", "")


@dataclass(frozen=True)
class Timeline:
    """Each row stands until the next, and a gap is a row of its own. Feeds are canonical."""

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
    zone: Zone
    said: list[Said]
    is_gap: Mask

    @classmethod
    def of(cls, replay: Replay) -> "Timeline":
        time = replay.first_day + np.array(replay.columns["time"], dtype=float)
        step = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
        gaps = 1 + np.flatnonzero(np.diff(time) > max(_GAP_DAYS + 0.1, _GAP_STEPS * step))
        said = list(replay.said)
        for place in gaps[::-1]:
            said.insert(place, _NOTHING)

        def column(name: str) -> Floats:
            values = np.array(replay.columns.get(name, [None] * len(time)), dtype=float)
            return np.insert(values, gaps, np.nan)

        recorded, plan = column("recorded"), np.array([x.plan for x in said], dtype=float)
        plan = np.nan_to_num(np.where(np.isnan(plan), recorded, plan))
        output = column("output")
        signals = {name: column(name) for name in replay.reactor.signals}
        return cls(
            replay.reactor,
            np.append(np.insert(time, gaps, time[gaps - 1] + step), time[-1] + step),
            plan,
            np.where(np.isnan(output), plan, output),
            recorded,
            np.array([VERDICTS.index(each.verdict) for each in said]),
            {name: values for name, values in signals.items() if not np.isnan(values).all()},
            replay.start and replay.start - timedelta(replay.first_day),
            Zone(replay.timezone) if replay.timezone else replay.reactor.zone,
            said,
            np.insert(np.zeros(len(time), dtype=bool), gaps, True),
        )

    @property
    def days(self) -> float:
        """Without the gaps."""
        return self.total((~self.is_gap).astype(float))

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
        """A pause in the plan neither begins a cut nor ends one. A gap ends it."""
        is_cut = np.where((self.plan > 0) | self.is_gap, output < CUT * self.plan, np.nan)
        before, after = hold_forward(is_cut), hold_forward(is_cut[::-1])[::-1]
        return self.stretches((before == 1) & (after == 1))

    def when(self, day: float) -> str:
        """Return the date of a day of the log, or else its number."""
        if self.day_zero is None:
            return f"day {number(round(day, 1))}"
        moment = self.local(self.day_zero + timedelta(day, 30))
        return f"{moment:%Y-%m-%d %H:%M}" if self._has_hours else f"{moment:%Y-%m-%d}"

    def local(self, moment: datetime) -> datetime:
        """Return what the record's clocks showed."""
        if moment.tzinfo is None:
            return moment
        offset = timedelta(seconds=self.zone(moment.timestamp()))
        return moment.astimezone(timezone(offset)).replace(tzinfo=None)

    @property
    def _has_hours(self) -> bool:
        return bool(self.edges[-1] - self.edges[-2] < 0.5)
