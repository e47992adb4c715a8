"""The acid that has built up in a digester, followed through each day of its record.

Acid takes the place of bicarbonate, mole for mole, and pH shows the bicarbonate. Methane that is
missing has stayed in the reactor as acid. But a probe drifts, and a feed may be weak or a gas line
leak, so each of the two counts for little without the other. The lab overrules both.
"""

import math
from dataclasses import dataclass

from controller_service.control.condition.days import ACIDS, Day
from controller_service.control.condition.track import FAR, ODD, Track
from controller_service.control.condition.usual import Usual
from controller_service.control.condition.verdict import RECENT_SAMPLE
from controller_service.control.numerics import clip
from controller_service.control.record.facts import Span

_LOOK_AHEAD = 3.0
"""Days: about the time to the next sample, and for a cut to take effect."""
FADES = 12.0
"""Days over which acid that nothing confirms is forgotten."""
GAS_ALONE, _SURPLUS = 0.2, 0.75
"""Of the expected gas: the least lack that counts with no pH, and the surplus of an overload."""
ENTRY_LASTS = 7.0
"""Days for which added alkali shows in pH, and a new batch explains a change of the gas."""
_JUST_BORNE, _STILL_STRAINED = 0.9, 1.5
"""Of the allowance: what a harmless new level counts as, and what one good sample leaves."""


@dataclass
class Acid(Usual):
    """Acids are those above the digester's usual range, unless a name says "all"."""

    found: float = 0.0
    """The acid that the lab has found, or expects within days, as far as it is not gone since."""
    is_found_sure: bool = True
    is_rising: bool = False
    """Most of that is only expected."""
    owed: float = 0.0
    """What of it has yet to come out as methane."""
    deficit_then: float = 0.0
    """The bicarbonate that pH showed to be lacking then, or since, if that was less."""
    probe_drift: float = 0.0
    """The part of that which the lab's acid did not explain."""
    missing: float = 0.0
    """The acid by the balance of methane."""
    unconfirmed: float = 0.0
    """More of it, by one reading of a meter by hand. It counts if the next is low too."""
    hidden: float = 0.0
    """The acid that pH has shown. After alkali, or with low gas, a better pH does not clear it."""
    found_by: tuple[str, ...] = ()
    """Those of the lab's signals that have shown the present acid."""
    all_acid_then: float = 0.0
    ph_then: float | None = None
    """At the last sample."""
    alkali_at: float = -math.inf
    batch_at: float = -math.inf

    # What it knows

    @property
    def is_gas_low(self) -> bool:
        """Next to no gas is low even in an unfed digester, until the acid has come out as gas."""
        gas = self.gas
        if not (self.track("methane") and gas.last and gas.track.is_known) or gas.is_meter_dead:
            return False
        has_acid = self.owed > 0 or self.hidden > 0
        return self.score("methane") > ODD or (has_acid and gas.last.value < gas.usual / 2)

    @property
    def has_alkali(self) -> bool:
        return self.now - self.alkali_at < ENTRY_LASTS

    @property
    def is_lab_clean(self) -> bool:
        return self.now - self.sampled_at < RECENT_SAMPLE and self.found < self.allowance / 2

    @property
    def acid(self) -> float:
        track = self.track("ph")
        by_ph_alone = self.deficit(FAR + 1) - self.probe_drift if track and track.repeats() else 0.0
        return max(self.found * self.is_found_sure, self.missing, by_ph_alone)

    # How a day changes it

    def take(self, day: Day) -> None:
        """Read a day, or the part of it that has passed."""
        days, self.now = day.end - (day.start if self.now == -math.inf else self.now), day.end
        if day.alkali_at is not None:
            self.alkali_at, self.missing = day.alkali_at, max(self.missing, self.hidden)
        if day.batch_at is not None:
            self.batch_at = day.batch_at
        self.gas.follow_load(day)
        self.seen_at |= {name: time for name, time in day.standing if name in self.tracks}
        for name, value in day.values:
            if name not in ACIDS:
                self.see(name, value)
        before = self.missing
        for span in day.gas:
            self._balance(span)
        gained = max(self.missing - before, 0.0)
        self._let_acid_go(days)
        if samples := [(name, value) for name, value in day.values if name in ACIDS]:
            for name, value in samples:
                self.see(name, value)
            self._take_sample(sampled_at := max(value.time for _, value in samples))
            since = clip((day.end - sampled_at) / max(day.end - day.start, 1e-9), 0.0, 1.0)
            self.missing += gained * since
        elif self.found and not self.is_found_sure:
            tracks = map(self.track, ("ph", "methane", "ch4"))
            self.is_found_sure = any(track and track.repeats() for track in tracks)
        if track := self.track("ph"):
            self.ph_then = self.ph_then or track.latest.value
            hidden = self.hidden * (self.is_gas_low or self.has_alkali)
            self.missing = min(self.missing, max(self.deficit() - self.probe_drift, hidden, 0.0))

    def _balance(self, span: Span) -> None:
        gas, expected = self.gas, self.gas.read(span)
        if gas.last and gas.last.end == span.end:
            self.seen_at["methane"] = span.end
        if expected is None:
            return
        lack, days = expected - span.value, span.end - span.start
        if self.track("ph"):
            surplus = (-lack - _SURPLUS * gas.usual) * gas.is_fed
            self.missing += days * max(lack - gas.track.scatter * expected, surplus, 0.0)
        else:
            band = max(GAS_ALONE, ODD * gas.track.scatter) * expected
            gain, before = days * (lack - clip(lack, -band, band)), self.unconfirmed
            is_first = gain > 0 and self.is_gas_by_hand and not (before or self.missing > gain)
            self.unconfirmed = gain * is_first
            if not is_first:
                self.missing = max(self.missing + gain + before * (gain > 0), 0.0)
        self.owed = min(self.owed + days * lack, self.found)

    def _let_acid_go(self, days: float) -> None:
        """A pH that comes back proves nothing while gas stays low, or after alkali."""
        is_gas_low, ph = self.is_gas_low, self.track("ph")
        if ph:
            deficit = self.deficit(ph=min(each.value for each in ph.agreeing))
            if not is_gas_low and self.alkali_at < self.sampled_at - 1:
                self.found = max(self.found - max(self.deficit_then - deficit, 0.0), 0.0)
            self.deficit_then = min(self.deficit_then, deficit)
            self.probe_drift = min(self.probe_drift, deficit)
        fading = math.exp(-days / FADES)
        self.missing *= fading
        if not is_gas_low and (ph or self.track("methane") or not any(map(self.track, ACIDS))):
            self.found *= fading

    def _take_sample(self, sampled_at: float) -> None:
        """A result replaces all that was thought of the acid before it."""
        was, self.sampled_at, self.hidden, self.unconfirmed = self.acid, sampled_at, 0.0, 0.0
        names = [name for name in ACIDS if self.seen_at.get(name, -math.inf) > sampled_at - 1]
        if not any(name in self.found_by for name in names):  # they cannot tell that it is gone
            names += filter(self.track, self.found_by)
        tracks = {name: self.tracks[name] for name in names}
        ahead = {name: self.excess(name, self._ahead(track)) for name, track in tracks.items()}
        present = max(self.excess(name, track.latest.value) for name, track in tracks.items())
        worst = max(ahead, key=lambda name: ahead[name])
        self.found, self.is_rising = ahead[worst], ahead[worst] > 2 * present
        self.is_found_sure = not self.found or tracks[worst].repeats() or self._has_witness()
        self.found_by = tuple(name for name in ahead if ahead[name] > self.allowance)
        if self._is_harmless(worst):
            present = self.found = min(self.found, _JUST_BORNE * self.allowance)
        elif was > self.allowance > self.found and self._is_one_good_value(tracks[worst]):
            self.found, self.is_found_sure = min(was, _STILL_STRAINED * self.allowance), True
        name, track = next(iter(tracks.items()))
        self.all_acid_then = self.in_moles(name, track.latest.value)
        self.ph_then = ph.latest.value if (ph := self.track("ph")) else None
        self.owed, self.deficit_then = present, self.deficit()
        self.probe_drift = max(self.deficit_then - present, 0.0)
        self.missing = present * self.is_found_sure
        gas, is_clean = self.track("methane"), tracks[worst].latest.score <= 1 and not self.found
        if gas and is_clean and (gas.repeats() or gas.repeats(-1)):
            self.gas.take_as_usual()

    def _is_harmless(self, name: str) -> bool:
        """A new level that is steady, within the fixed limit, and that no other sign minds."""
        track = self.tracks[name]
        is_within = track.latest.value <= self.limit(name) and self.found > self.allowance
        return is_within and track.is_steady and not (self._has_witness() or self.is_gas_low)

    def _is_one_good_value(self, track: Track) -> bool:
        """It follows two bad ones, and gas and pH do not both speak for it."""
        *before, latest = track.last
        is_first = len(before) == 2 and min(each.score for each in before) > ODD > latest.score
        is_backed = self.track("ph") and self.track("methane") and not self._has_witness()
        is_backed = is_backed and not (self.is_gas_low or self.has_alkali)
        return is_first and not (latest.is_sure or is_backed)

    def _ahead(self, track: Track) -> float:
        """Return the latest value; or, if acids keep rising, what they will be in some days."""
        latest = track.latest
        if len(track.last) < 3 or latest.score < FAR:
            return latest.value
        if min(each.score for each in track.last[self._has_witness() :]) < ODD:
            return latest.value
        growth = min(
            (track.scaled(latest.value) - track.scaled(each.value))
            / max(latest.time - each.time, 1.0)
            for each in track.last[:2]
        )
        return latest.value * math.exp(max(growth, 0.0) * _LOOK_AHEAD)

    def _has_witness(self) -> bool:
        gas = 0.0 if self.gas.is_meter_dead else abs(self.score("methane"))
        return max(self.score("ph"), gas, self.score("ch4")) > ODD
