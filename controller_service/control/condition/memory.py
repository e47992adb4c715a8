"""What is kept of each day that is over: what is usual from then on, and how any trouble began."""

import math
from dataclasses import dataclass

from controller_service.control.condition.acid import ENTRY_LASTS, FADES, GAS_ALONE, Acid
from controller_service.control.condition.days import ACIDS, Day
from controller_service.control.condition.gas import Gas
from controller_service.control.condition.verdict import CUT, RECENT_SAMPLE
from controller_service.control.numerics import follow

_MORE_LOAD = 1.25
"""So many times the usual load, or the expected gas, is more than the digester is used to."""
_RECENT, _OUTLOOK = 6.0, 24.0
"""Days over which a creeping rise of acid is measured; and for which it is carried on, which is
about what slow methanogens need to double."""
_PROBE_WAS_SET_AFTER = 4.0
"""Days of a cut. If it was acid that had lowered pH, pH has moved by then."""
_FIRST_RISE = 5.0
"""In mmol/L. Until the record shows otherwise, acid is taken to be rising by so much."""


@dataclass
class Memory(Acid):
    """All that is known of a digester at one time."""

    all_acid_lately: float | None = None
    calm_at: float = -math.inf
    overloaded_at: float = -math.inf
    gas_low_at: float = -math.inf
    """The end of the last day with little acid; with an overload before any cut; with low gas."""

    def copy(self) -> "Memory":
        twin = Memory(**vars(self))
        twin.gas = Gas(**vars(self.gas))
        twin.tracks, twin.seen_at = {**self.tracks}, {**self.seen_at}
        return twin

    @property
    def is_overloaded(self) -> bool:
        """More has gone in, or more gas has come of it, than the levels were learned with."""
        tracks = [self.tracks[name] for name in (*ACIDS, "ph") if name in self.tracks]
        surplus = self.gas.off_by if self.track("methane") else 0.0
        return max(self.load_over([*tracks, self.gas.track][0]), 1 + surplus) > _MORE_LOAD

    @property
    def all_acid(self) -> float:
        """By the last sample and the change of pH since, with no allowance for their scatter."""
        track = self.track("ph")
        if not track or self.ph_then is None:
            return self.all_acid_then
        return self.all_acid_then + self.buffer * (1 - 10 ** (track.latest.value - self.ph_then))

    @property
    def acid_outlook(self) -> float | None:
        """All acid as it will be if it goes on rising, over the most that can be usual."""
        if (lately := self.all_acid_lately) is None:
            return None
        rise = max(self.all_acid - lately, 0.0) * _OUTLOOK / _RECENT
        return (self.all_acid + rise) / self.limit("vfa")

    def learn(self, day: Day) -> None:
        """Take a whole day that has been read as usual, unless the digester was strained."""
        self._follow_all_acid()
        self._allow_for_probe()
        strain = self.acid / self.allowance
        if strain < CUT / 2:
            self.calm_at = self.now
        if self.is_overloaded and self.now - self.calm_at < 2:
            self.overloaded_at = self.now
        if self.track("methane") and self.gas.off_by < -GAS_ALONE:
            self.gas_low_at = self.now
        if strain >= CUT:
            is_shown = (ph := self.track("ph")) and ph.repeats()
            self.hidden = max(self.hidden, self.acid) if is_shown else self.hidden
        else:
            self.hidden *= self.is_gas_low or self.has_alkali
            self._take_as_usual(day)

    def _follow_all_acid(self) -> None:
        """With no sample, a fall of pH is in time put down to the probe or the feed."""
        lately = self.all_acid_lately
        lately = self.all_acid - _FIRST_RISE if lately is None else lately
        self.all_acid_lately = follow(lately, self.all_acid, 1.0, _RECENT)
        if (ph := self.track("ph")) and self.now - self.sampled_at > RECENT_SAMPLE:
            self.ph_then = follow(self.ph_then, ph.latest.value, 1.0, FADES)

    def _allow_for_probe(self) -> None:
        """A sound pH that has stepped down, and stays there whatever is fed, shows no acid."""
        ph = self.track("ph")
        if not (ph and ph.is_steady and ph.latest.value >= (ph.signal.limit or 0.0)):
            return
        is_alone = max(self.found, self.missing) < self.allowance and self.gas_low_at < self.calm_at
        if is_alone and self.now - self.calm_at > _PROBE_WAS_SET_AFTER:
            self.probe_drift, self.hidden = max(self.probe_drift, self.deficit()), 0.0

    def _take_as_usual(self, day: Day) -> None:
        """Gas and pH that sag together, with no sample to explain it, are no scatter."""
        both_sag = min(self.score("ph"), self.score("methane")) > 1 and not self.is_lab_clean
        held = ("ph", "alkalinity") if self.has_alkali else ()
        deficit, ph, gas = self.deficit(), self.tracks.get("ph"), self.gas.track
        for name, value in day.values:
            if not (name in held and self.tracks[name].is_known):
                self.take_as_usual(name, value)
        moved = self.deficit() - deficit
        self.deficit_then = max(self.deficit_then + moved, 0.0)
        self.probe_drift = self.probe_drift and max(self.probe_drift + moved, 0.0)
        if self.gas.is_given_up(self.now):
            self.gas = Gas()
        elif day.gas and self.seen_at.get("methane") == day.gas[-1].end:
            self.gas.learn(self.now - self.batch_at < ENTRY_LASTS)
        if ph and both_sag:
            self.tracks["ph"] = self.tracks["ph"]._replace(scatter=ph.scatter)
            self.gas.track = self.gas.track._replace(scatter=gas.scatter)
