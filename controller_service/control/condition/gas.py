"""The methane that the load should give, and how the methane that came stands against it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller_service.control.condition.days import Day
from controller_service.control.condition.track import Track, Value
from controller_service.control.numerics import clip, effective_time
from controller_service.control.record.facts import Span
from controller_service.control.record.past import mean_of
from controller_service.control.signals.table import SIGNALS

_FAST, _SLOW, _FAST_SHARE = 0.3, 4.0, 0.7
"""Gas follows the load with two lags, in days; so much of it with the first."""
_MEMORY, _MEMORY_AFTER_BATCH = 8.0, 3.0
"""Days in which the usual yield follows a change; and a new batch, from which one is expected."""
_UNFED = 0.1
"""Of the usual gas: what an unfed digester may make, or lack, and mean nothing by it."""
NO_GAS = 0.3
"""Of the expected gas. No feed is so weak as to give less."""
_LONGEST = 10
"""Days between two readings of a meter, or with no word of the load."""
_NOTHING_KNOWN = Track.of(SIGNALS["methane"])


class Load(NamedTuple):
    """A mean load as it was fed, and after the lags. Gas may follow either, or anything between."""

    fed: float = 0.0
    lagged: float = 0.0


@dataclass
class Gas:
    """Gas is in mmol/L/d. The track follows what the gas would be at the track's own load."""

    track: Track = _NOTHING_KNOWN
    fast: float | None = None
    slow: float = 0.0
    """The load after each lag."""
    fed: tuple[Span, ...] = ()
    lagged: tuple[Span, ...] = ()
    """The loads of the last days."""
    is_load_known: bool = False
    has_gap: bool = False
    load_seen_at: float = -math.inf
    is_fed: bool = False
    is_meter_dead: bool = False
    """It shows next to nothing, and the lab has found no acid."""
    last: Span | None = None
    load: Load = Load()  # noqa: RUF009 - it cannot change
    """The gas of about the last day, and the load that explains it."""

    @property
    def usual(self) -> float:
        return self.track.at()

    @property
    def is_known(self) -> bool:
        return self.track.is_known and self.last is not None and not self.has_gap

    @property
    def expected(self) -> float | None:
        return self.given_by(self.load.lagged) if self.is_known else None

    @property
    def off_by(self) -> float:
        """The fraction by which the gas is above, or below, what the load explains.

        Up to the usual gas is no surplus: after a cut, it comes of the acid that is used up.
        """
        if not (self.last and self.is_known):
            return 0.0
        nearest = self._nearest(self.last.value, self.load)
        nearest = max(nearest, min(self.last.value, self.usual))
        least = _UNFED * self.usual + self.track.signal.little
        return self.last.value / nearest - 1 if nearest > least else 0.0

    def given_by(self, load: float) -> float:
        return self.usual * load / self.track.load if self.track.load else 0.0

    def _nearest(self, gas: float, load: Load) -> float:
        """Return the gas that this load explains, and that comes closest."""
        per_load = self.given_by(1.0)
        return clip(gas, per_load * min(load), per_load * max(load))

    def follow_load(self, day: Day) -> None:
        """While the load is not known, gas is not judged. With none at all, it stands alone."""
        load, days = day.load, day.end - day.start
        if not (load or self.is_load_known):
            load = None
        elif not self.is_load_known:
            self.track, self.fast, self.last = _NOTHING_KNOWN, None, None
            self.fed, self.lagged, self.is_load_known = (), (), True
        if self.fed and day.start > self.fed[-1].end + 1e-6:
            self.has_gap = True
        if load is None:
            self.has_gap |= self.is_load_known
            load = 1.0 if self.fast is None else self.fast
        elif self.has_gap and day.gas:
            self._resume(day.gas[0].value, load)
        if load is not None and self.is_load_known and not self.has_gap:
            self.load_seen_at = day.end
        if self.fast is None:
            self.fast = self.slow = load
        if days <= 1e-9:
            return
        fast, slow = effective_time(1 / _FAST, days), effective_time(1 / _SLOW, days)
        behind = _FAST_SHARE * (self.fast - load) * fast
        behind += (1 - _FAST_SHARE) * (self.slow - load) * slow
        self.fed = (*self.fed[-_LONGEST:], Span(day.start, day.end, load))
        self.lagged = (*self.lagged[-_LONGEST:], Span(day.start, day.end, load + behind / days))
        self.fast += (load - self.fast) * fast / _FAST
        self.slow += (load - self.slow) * slow / _SLOW
        self.is_fed = load > 0

    def _resume(self, gas: float, load: float) -> None:
        """What was fed in the gap is unknown, so the first gas after it is taken to be right."""
        if self.track.is_known and self.usual:
            load = gas / self.usual * self.track.load
        self.fast, self.slow, self.has_gap = load, load, False
        self.fed, self.lagged = (
            tuple(span._replace(value=load) for span in spans) for spans in (self.fed, self.lagged)
        )
        self.load = Load(load, load)
        self.last = self.last and self.last._replace(value=gas)

    def _load_in(self, span: Span) -> Load | None:
        end = min(span.end, self.fed[-1].end) if self.fed else span.end
        start = min(span.start, end - 1e-3)
        days = math.ceil(end - start) + 2
        fed, lagged = (
            mean_of(self.fed[-days:], start, end),
            mean_of(self.lagged[-days:], start, end),
        )
        return None if fed is None or lagged is None else Load(fed, lagged)

    def read(self, span: Span) -> float | None:
        """Take a reading. Return the gas that was expected of its time, once that is known."""
        if (load := self._load_in(span)) is None:
            return None
        gas, weight, (fed, lagged) = span.value, 1.0, self.load
        if self.last and span.start <= self.last.end + 1:
            weight = min(span.end - span.start, 1.0)
            gas = self.last.value + weight * (span.value - self.last.value)
        self.last = Span(span.start, span.end, gas)
        self.load = Load(fed + weight * (load.fed - fed), lagged + weight * (load.lagged - lagged))
        track, score = self.track, 0.0
        if self.is_known:
            rest = _UNFED * self.usual + track.signal.little
            score = math.log((self._nearest(gas, self.load) + rest) / (gas + rest)) / track.scatter
        self.track = track.seeing(Value(span.end, gas, False, score))
        self.is_meter_dead &= span.value < NO_GAS * self.usual
        return self._nearest(span.value, load) if self.is_known and not self.is_meter_dead else None

    def is_given_up(self, now: float) -> bool:
        """Tell whether the load has been unknown for so long that gas had better stand alone."""
        return self.has_gap and now - self.load_seen_at > _LONGEST

    def learn(self, has_new_batch: bool) -> None:
        """The gas of an unfed digester, or of a dead meter, says nothing of its yield."""
        track, load = self.track, self.load.lagged
        if not (self.last and load and self.is_fed) or self.has_gap or self.off_by < NO_GAS - 1:
            return
        usual_load = track.load or load
        share = min(load / usual_load, 1.0)
        value = Value(self.last.end, self.last.value * usual_load / load, is_sure=True)
        if share > 0.5 or track.is_known:
            memory = _MEMORY_AFTER_BATCH if has_new_batch else _MEMORY
            self._move_to(track.learning(value, memory, load, share), usual_load)

    def _move_to(self, track: Track, load_before: float) -> None:
        """The level is that of the usual load, and moves with it."""
        shift = math.log(track.load / load_before)
        first = tuple(each + shift for each in track.first)
        self.track = track._replace(level=track.level + shift, first=first)

    def take_as_usual(self) -> None:
        """The lab has found no acid, so it was the feed or the meter."""
        track = self.track
        if self.off_by < NO_GAS - 1:
            self.is_meter_dead = True
        elif self.last and self.load.lagged > track.load / 2:
            level = track.scaled(self.last.value * track.load / self.load.lagged)
            last = (track.latest._replace(score=0.0),)
            self.track = track._replace(level=level, first=(level,) * len(track.first), last=last)
