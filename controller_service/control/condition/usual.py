"""What is usual for this digester, and how far the latest values are from that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_service.control.condition.buffer import bicarbonate
from controller_service.control.condition.days import ACIDS
from controller_service.control.condition.gas import Gas
from controller_service.control.condition.track import ODD, Track, Value
from controller_service.control.condition.verdict import MAIN_SIGNS
from controller_service.control.signals.table import SIGNALS

_ALLOWANCE, _ALLOWANCE_SHARE = 14.0, 0.15
"""The extra acid that is borne without a cut: in mmol/L, or as a share of the buffer if more."""
_MOST_BUFFER = 170.0
"""In mmol/L. More is mostly ammonia, with which the methanogens bear no more acid."""
_MOST_GAIN = 1.1
"""Of the alkalinity with which the record begins."""
_LEAST_LOAD = 0.75
"""Of the usual load. Less is a cut, and the way back from it is no step that excuses acid."""
_MEMORY, _MEMORY_OF_PH = 14.0, 8.0
"""Days in which a level follows a lasting change. A probe drifts faster than a digester."""


@dataclass
class Usual:
    """Concentrations are in mmol/L."""

    lasts: Mapping[str, float]
    """By sign: the days for which a value counts."""
    is_gas_by_hand: bool = False
    now: float = -math.inf
    gas: Gas = field(default_factory=Gas)
    tracks: dict[str, Track] = field(default_factory=dict)
    seen_at: dict[str, float] = field(default_factory=dict)
    sampled_at: float = -math.inf
    """When the acids were last measured."""

    def track(self, name: str) -> Track | None:
        """Return a sign's track, if its last value still counts."""
        if name not in self.seen_at or self.now - self.seen_at[name] > self.lasts[name]:
            return None
        track = self.gas.track if name == "methane" else self.tracks[name]
        return track if track.last else None

    def score(self, name: str) -> float:
        return track.latest.score if (track := self.track(name)) else 0.0

    @property
    def main_signs(self) -> list[str]:
        """Those that can be judged now."""
        unjudged = "methane" if self.gas.has_gap else None
        return [name for name in MAIN_SIGNS if name != unjudged and self.track(name)]

    @property
    def has_lab(self) -> bool:
        return self.sampled_at > -math.inf

    @property
    def buffer(self) -> float:
        """The alkalinity, or else the bicarbonate that pH shows; zero if nothing tells."""
        if track := self.tracks.get("alkalinity"):
            return min(_trusted_alkalinity(track), _MOST_BUFFER)
        if track := self.tracks.get("ph"):
            ph = track.at() if track.learned else track.latest.value
            return min(bicarbonate(ph), _MOST_BUFFER)
        return 0.0

    @property
    def allowance(self) -> float:
        return max(_ALLOWANCE, _ALLOWANCE_SHARE * self.buffer)

    def limit(self, name: str) -> float:
        """Return the most acid that can be a stable digester's usual level."""
        limit, ratio = SIGNALS[name].limit or 0.0, SIGNALS["fos_tac"].limit or 0.0
        if name != "vfa":
            return limit
        if not (track := self.tracks.get("alkalinity")):
            return max(limit, _ALLOWANCE_SHARE * self.buffer)
        return max(limit, ratio * _trusted_alkalinity(track))

    def load_over(self, track: Track) -> float:
        """Return the present load over that at which a level was learned."""
        return max(self.gas.slow, self.gas.fast or 0.0) / track.load if track.load else 1.0

    def usual_acid(self, name: str) -> float:
        """By Monod's law, acids rise with the load, and faster than it."""
        track = self.tracks[name]
        if not track.is_known:
            return self.limit(name)
        return min(track.at() * max(self.load_over(track), 1.0) ** 2, self.limit(name))

    def top(self, name: str) -> float:
        """Return the upper end of an acid's usual range."""
        track = self.tracks[name]
        top = self.usual_acid(name) * math.exp(ODD * track.scatter)
        return min(top, self.limit(name) * math.exp(track.signal.scatter))

    def in_moles(self, name: str, value: float) -> float:
        """Return a value of VFA or FOS/TAC in mmol/L."""
        return value if name == "vfa" else value * self.allowance / _ALLOWANCE_SHARE

    def excess(self, name: str, value: float) -> float:
        """Return such a value as the acid above the usual range."""
        return self.in_moles(name, max(value - self.top(name), 0.0))

    def deficit(self, scatters: float = 0.0, ph: float | None = None) -> float:
        """Return the bicarbonate that pH shows to be lacking, beyond so many of its scatters.

        Only the lab can show that a pH below the fixed limit is usual.
        """
        track = self.track("ph")
        if not (track and track.learned):
            return 0.0
        usual = track.level if self.has_lab else max(track.level, track.signal.limit or 0.0)
        lacking = bicarbonate(usual - scatters * track.scatter) - bicarbonate(
            ph or track.latest.value
        )
        return max(lacking, 0.0)

    def see(self, name: str, value: Value) -> None:
        if name not in self.tracks:
            self.tracks[name] = Track.of(SIGNALS[name])
        track, usual = self.tracks[name], self.usual_acid(name) if name in ACIDS else None
        score = track.score_of(value.value, usual)
        self.tracks[name] = track.seeing(Value(value.time, value.value, value.is_sure, score))
        self.seen_at[name] = value.time

    def take_as_usual(self, name: str, value: Value) -> None:
        """Acids are never usual above their limit, and a rise takes twice as long to become so."""
        track, memory = self.tracks[name], _MEMORY_OF_PH if name == "ph" else _MEMORY
        load = self.gas.slow * self.gas.is_load_known
        if name in ACIDS:
            load = max(load, _LEAST_LOAD * track.load)
            value = value._replace(value=min(value.value, self.limit(name)))
            memory *= 2 if value.value > track.at() else 1
        self.tracks[name] = track.learning(value, memory, load)


def _trusted_alkalinity(track: Track) -> float:
    """Much more than the record began with is of ammonia or alkali, and excuses no acid."""
    usual = track.at() if track.learned else math.inf
    return min(usual, track.lately, _MOST_GAIN * track.at_first)
