"""How much acid has built up in a slow digester, judged from gas, pH and the lab.

Acid takes the place of bicarbonate, mole for mole, and pH shows the bicarbonate. But a pH probe
drifts, so a small fall counts only as fast as the gas shows that something is amiss. And gas alone
proves nothing: the feed may be weak, or a line may leak. A lab result overrules both.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller_service.control.component import Sample
from controller_service.control.numerics import HOUR, clip, follow

_SOON, _LATE, _SOON_SHARE = 0.3, 4.0, 0.7
"""Gas follows the feed with two lags, in days; so much of it with the first."""
_GAS_NOW, _PH_NOW, _USUAL, _USUAL_LAB = 4 * HOUR, 2 * HOUR, 8.0, 30.0
"""The time constants of the means, in days."""
_GAS_BAND, _GAS_BAND_ALONE = 0.05, 0.2
"""Of the expected gas: a difference that means nothing, with and without a pH."""
_SURPLUS = 0.75
_PH_BAND, _PH_BAND_STARTING = 0.12, 0.04
"""A fall of pH that means nothing unless the gas agrees. In a start-up no gas is usual yet."""
_CO2, _PK = 10.0, 6.31
"""The CO2 that is dissolved under 0.37 bar of it at 35 C, in mmol/L; and its pK."""
_LEAST_USUAL_PH = 6.8
"""Only the lab can show that a lower pH is usual."""
_FADES = 12.0
"""Days over which acid that nothing confirms is forgotten."""
_CALM, _UNWELL = 0.7, 1.1
"""What is usual is learned up to the first strain, and ever more slowly up to the second."""
_MOST_USUAL_VFA, _MOST_USUAL_RATIO = 25.0, 0.35
_ROOM, _ROOM_SHARE = 14.0, 0.12
"""The acid that is borne without a cut: in mmol/L, or as a share of the bicarbonate if more."""
_MOST_ROOM = 25.0
_RATIO_ROOM = 0.13
"""The same as a rise of FOS/TAC."""


def bicarbonate(ph: float) -> float:
    """Return it in mmol/L, by Henderson and Hasselbalch."""
    return _CO2 * math.pow(10, clip(ph, 4.0, 8.5) - _PK)


@dataclass(slots=True)
class Acids:
    """Concentrations are in mmol/L, and gas in mmol/L/d."""

    acid: float = 0.0
    """Above the usual level."""
    soon: float | None = None
    late: float | None = None
    """The load, after each of the two lags."""
    gas: float | None = None
    load: float | None = None
    ph: float | None = None
    """The last hours' gas, the load that explains it, and pH. None without a reading."""
    is_starting: bool = False
    is_unfed: bool = False
    dip: float = 0.0
    """With doses: how far pH goes below its mean after each."""
    unseen: float = 0.0
    """The acid that the lab has found, and pH has not shown."""
    usual_gas: float | None = None
    usual_load: float | None = None
    usual_ph: float | None = None
    usual_vfa: float | None = None
    usual_ratio: float | None = None
    learned_for: float = 0.0
    vfa: float | None = None
    ratio: float | None = None
    """The last VFA and FOS/TAC."""
    lab_acid: float = 0.0
    lab_age: float | None = None
    """What they have shown, and the days since they were sampled."""

    @property
    def room(self) -> float:
        """The acid that this digester bears without a cut."""
        buffer = bicarbonate(self.usual_ph) if self.usual_ph else 0.0
        return clip(_ROOM_SHARE * buffer, _ROOM, _MOST_ROOM)

    @property
    def strain(self) -> float:
        """Zero for the usual acid, and one where the cut begins."""
        band = _PH_BAND_STARTING if self.is_starting else _PH_BAND
        return max(self.acid, self._acid_by_ph(band)) / self.room

    @property
    def expected_gas(self) -> float | None:
        if not (self.usual_gas and self.usual_load) or self.load is None:
            return None
        return self.usual_gas / self.usual_load * self.load

    @property
    def fall(self) -> float:
        """How far pH is below the usual one."""
        return 0.0 if self.ph is None or self.usual_ph is None else self.usual_ph - self.ph

    def take(self, sample: Sample) -> None:
        """Follow one period."""
        dt, ph = sample.dt, sample.values.get("ph")
        self.ph = None if ph is None else follow(self.ph, ph, dt, _PH_NOW)
        self.dip = max(ph - sample.lowest_ph, 0.0) if ph and sample.lowest_ph else 0.0
        if self.usual_ph is None and self.ph is not None:
            self.usual_ph = max(self.ph, _LEAST_USUAL_PH)
            self._square_ph_with_lab(0.0 if self.lab_age is None else 1.0)
        if dt:
            self._follow_gas(sample)
            self._balance(dt)
        self._take_lab(sample)
        self._learn(dt)

    def _follow_gas(self, sample: Sample) -> None:
        dt, gas = sample.dt, sample.values.get("methane")
        load = sample.feed if sample.load is None else sample.load
        if not sample.is_load_known:
            self.soon = self.late = self.gas = self.load = None
            return
        has_gap = sample.resumed or self.soon is None
        if has_gap and gas is not None and self.usual_gas and self.usual_load:
            # What was fed during the gap is unknown, so the gas is taken to be right.
            self.soon = self.late = gas * self.usual_load / self.usual_gas
            self.gas = self.load = None
        was_unfed, self.is_unfed = self.is_unfed, not load
        if self.soon is None and (was_unfed or not load):
            return  # the very first dose may have come at the end of this period
        self.soon = follow(self.soon, load, dt, _SOON)
        self.late = follow(self.late, load, dt, _LATE)
        load = _SOON_SHARE * self.soon + (1 - _SOON_SHARE) * self.late
        self.gas = None if gas is None else follow(self.gas, gas, dt, _GAS_NOW)
        self.load = None if gas is None else follow(self.load, load, dt, _GAS_NOW)

    def _balance(self, dt: float) -> None:
        expected, has_ph = self.expected_gas, self.ph is not None
        if expected is not None and self.gas is not None:
            missing = expected - self.gas
            if has_ph:  # with a falling pH, a large surplus of gas is an overload
                self.acid += dt * max(
                    missing - _GAS_BAND * expected, -missing - _SURPLUS * expected, 0
                )
            else:
                band = _GAS_BAND_ALONE * expected
                self.acid += dt * (missing - clip(missing, -band, band))
        if has_ph or self.gas is not None:
            self.acid = max(follow(self.acid, 0.0, dt, _FADES), 0.0)
            self.unseen = follow(self.unseen, 0.0, dt, _FADES)
        if has_ph:
            self.acid = min(self.acid, self._acid_by_ph() + self.unseen)
        else:  # gas alone clears nothing that the lab has found
            self.acid = max(self.acid, self.unseen)

    def _acid_by_ph(self, band: float = 0.0) -> float:
        if self.ph is None or self.usual_ph is None:
            return 0.0
        return max(bicarbonate(self.usual_ph - band) - bicarbonate(self.ph), 0.0)

    def _take_lab(self, sample: Sample) -> None:
        if self.lab_age is not None:
            self.lab_age += sample.dt
        values = sample.values
        last = {"vfa": self.vfa, "fos_tac": self.ratio}
        news = [n for n in last if n in values and (n in sample.fresh or last[n] is None)]
        if not news:
            return
        age = min(sample.ages.get(name, 0.0) for name in news)
        since = min(max((self.lab_age or 0.0) - age, 0.0), _USUAL) if self.strain < 1 else 0.0
        found = []
        if "vfa" in news:
            self.vfa = values["vfa"]
            self.usual_vfa = _usual(self.usual_vfa, self.vfa, self._most_usual_vfa, since)
            found.append(self.vfa - 1.15 * self.usual_vfa)
        if "fos_tac" in news:
            self.ratio = values["fos_tac"]
            self.usual_ratio = _usual(self.usual_ratio, self.ratio, _MOST_USUAL_RATIO, since)
            found.append((self.ratio - 1.15 * self.usual_ratio) / _RATIO_ROOM * self.room)
        if self.lab_age is not None and abs(self.lab_age - age) < 0.5 and len(news) == 1:
            has_both = "vfa" in values and "fos_tac" in values
            found += [self.lab_acid] if has_both else []  # the other result of the same sample
        self.lab_acid, self.lab_age = max(*found, 0.0), age
        # It replaces the last result. But an old one cannot clear what gas and pH have shown since.
        was, shown = self.acid, max(self.acid - self.unseen, 0.0)
        weight = 1.0 if self.lab_acid > shown else clip(1.25 - age / 2, 0.0, 1.0)
        self.acid = shown + weight * (self.lab_acid - shown)
        self._square_ph_with_lab(weight)
        if was > self.room > self.acid and self.ph is None:
            self.usual_gas, self.usual_load = self.gas, self.load  # so it was the feed, or a leak

    def relearn_lab(self, results: Mapping[str, Sequence[tuple[float, float]]]) -> None:
        """Learn the usual levels anew, and let the next step take the last results as new."""
        if "vfa" in results:
            self.usual_vfa = _usual_of(results["vfa"], self._most_usual_vfa, self.room)
        if "fos_tac" in results:
            self.usual_ratio = _usual_of(results["fos_tac"], _MOST_USUAL_RATIO, _RATIO_ROOM)
        if results.keys() & {"vfa", "fos_tac"}:
            self.acid, self.unseen, self.lab_acid = max(self.acid - self.unseen, 0.0), 0.0, 0.0
            self.vfa = self.ratio = self.lab_age = None

    @property
    def _most_usual_vfa(self) -> float:
        return max(_MOST_USUAL_VFA, 0.2 * bicarbonate(self.ph or 0.0))

    def _square_ph_with_lab(self, weight: float) -> None:
        """A fall that the acid does not explain is the probe's drift, or a thinner feed."""
        if self.ph is not None and self.usual_ph is not None:
            without_acid = self.ph + math.log10(1 + self.acid / bicarbonate(self.ph))
            self.usual_ph += weight * min(without_acid - self.usual_ph, 0.0)
        self.unseen = max(self.acid - self._acid_by_ph(), 0.0)

    def _learn(self, dt: float) -> None:
        dt *= clip((_UNWELL - self.strain) / (_UNWELL - _CALM), 0.0, 1.0)
        if self.gas is not None and self.load is not None:
            self.learned_for = min(self.learned_for + dt, _USUAL)
            # The gas of an unfed digester says nothing of its yield.
            fed = dt * min(self.load / self.usual_load, 1.0) if self.usual_load else dt
            self.usual_gas = follow(self.usual_gas, self.gas, fed, self.learned_for + HOUR)
            self.usual_load = follow(self.usual_load, self.load, fed, self.learned_for + HOUR)
        if self.ph is not None and self.usual_ph is not None:
            least = min(self.usual_ph, _LEAST_USUAL_PH)
            self.usual_ph = max(follow(self.usual_ph, self.ph, dt, _USUAL), least)


def _usual(usual: float | None, value: float, most: float, dt: float) -> float:
    """A digester's own level. It follows a fall within a week, and a rise within a month."""
    days = _USUAL if usual and value < usual else _USUAL_LAB
    return follow(usual, min(value, max(most, usual or 0.0)), dt, days)


def _usual_of(results: Sequence[tuple[float, float]], most: float, room: float) -> float | None:
    """Go through the results as they came. Those that would have cut the feed teach nothing."""
    usual, last = None, -math.inf
    for day, value in results:
        if usual is None or value - 1.15 * usual < room:
            usual = _usual(usual, value, most, min(day - last, _USUAL))
        last = day
    return usual
