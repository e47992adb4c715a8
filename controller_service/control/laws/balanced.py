"""A PI law that schedules its own gain, and cuts the feed between samples if methane moves.

Why nothing simpler:

- A feed in proportion to methane rises when the influent gets richer.
- A fixed gain that suits an analyser oscillates on daily samples.
- The relative error alone underfeeds a lightly loaded digester over a rise of a few mmol/L, and a
  logarithmic one grows weaker as the danger grows.
- A brake that fades by itself lets the feed return while the inhibition stands. One without a cap
  empties the acid pool, which releases it, and the rise comes late instead of never.
- With no brake on a surge, more heavily loaded plants sour on daily samples.
- A higher on-line gain tracks little better, and stands less dead time.
"""

from dataclasses import dataclass
from math import exp, expm1, sqrt
from typing import Annotated

from pydantic import Field, field_validator

from controller_service.control import snapshot
from controller_service.control.component import Context, Law, Sample
from controller_service.control.numerics import HOUR, MINUTE, clip, integrate_within
from controller_service.control.parameters import Delay, Level, Parameters, Positive, Unit
from controller_service.control.signals.table import known

# One tuning for every plant. After a change, run benchmarks.upsets and benchmarks.held_out.
_HEADROOM = {"mmol/L": 35.0, "g/L": 2.0}
"""By the signal's unit: about 2 g/L of acetic acid."""
_SMOOTHING = 80 * MINUTE
_ONLINE = 1 * HOUR
"""The lag at which a signal counts half as on-line, half as sampled."""
_ONLINE_GAIN = 5.0
_SAMPLED_GAIN = 2.0
_SLOW_LAB, _STATIC_GAIN = 2.2, 0.2
"""With a lag of more days than this, VFA has all but settled by the next result. It moves by up to
3.5 % for each 1 % of feed, so the gain must then fall below 1 / 3.5."""
_INTEGRAL_VOLUMES = 0.75
"""The integral time, in retention times."""

_GAS_NOW = 20 * MINUTE
_FEED_NOW = 3 * HOUR
"""Longer than the gas's, because methane takes hours to follow the feed."""
_RECENT = 12 * HOUR
_USUAL = 5.0
_DROP_GAIN = 10.0
_DROP_CAP = 2.5
"""A harder cut would empty the acid pool, and so release the brake while the cause still stands."""
_SURGE_GAIN = 2.0
_SURGE_BAND = 2.5
"""In units of `methane_band`: a surge is more often harmless than a drop."""
_SURGE_CAP = 0.5
"""So that a meter that comes back to life cannot stop the feed."""
_RELEASE = 0.7
"""Days in which a signal at zero releases the brake by 1/e."""
_LEAK_VOLUMES = 5.0


class BalancedSettings(Parameters):
    """The law to start with. It holds VFA, BOD or COD. Needs it, on-line or from the lab."""

    signal: str
    """The controlled signal: one that overfeeding raises, such as vfa, bod or cod."""
    setpoint: Level
    """Where to hold it."""
    nominal: Annotated[float, Field(ge=1e-6), Unit("output")]
    """The usual feed. The law starts from it, and takes its time scale from it."""
    gain: Positive = 1.0
    """Multiplies the feedback on the signal."""
    delay: Delay = 0.0
    """The signal's dead time and filtering, beyond its known age. Give it from about 1 h."""
    headroom: Level | None = None
    """A rise that would alarm you; less cuts the feed harder. By default 35 mmol/L or 2 g/L."""
    brake: bool = True
    """Whether an unexplained change of methane cuts the feed, where there is a methane signal."""
    methane_band: Annotated[float, Field(gt=0, lt=1), Unit("")] = 0.06
    """The fraction by which methane may drop, beyond its own scatter, before the brake acts."""

    @field_validator("signal")
    @classmethod
    def _rises_with_feed(cls, name: str) -> str:
        if known(name).is_load is False:
            raise ValueError(
                f"balanced holds a signal that overfeeding raises, such as vfa, bod or cod; "
                f"{name} is not one"
            )
        return name


@dataclass(slots=True)
class BalancedState:
    base: float | None = None
    """The integral: the feed at zero error, with the brake off."""
    brake: float = 0.0
    """The fraction of the feed that is withheld."""
    rough: float | None = None
    smooth: float = 0.0
    """The signal after one filter, and after both."""
    since: float = 0.0
    """Days since a new value arrived."""
    wait: float = 1.0
    wait_before: float = 0.0
    """How long the last two values took to come. Until it knows, the law assumes a day."""
    gas_now: float | None = None
    gas_recent: float = 0.0
    gas_usual: float = 0.0
    feed_now: float = 0.0
    feed_recent: float = 0.0
    scatter: float = 0.0
    """The mean square of methane's unexplained drops."""
    error: float = 0.0
    gain: float = 0.0
    lag: float = 0.0


class Balanced(Law[BalancedSettings, BalancedState]):
    """D = (B + S k e) (1 - b),   dB/dt = S k e / (0.75 / nominal + lag / 2).

    e = 1 - signal / setpoint, B is the base feed, S = max(B, nominal / 2), b is the brake, and
    lag is how stale the signal gets. With w = setpoint / (setpoint + headroom) and
    f = 1 / (1 + (lag / 1 h)^2), the gain is

        k = 5 w f + 2 w' / (1 + nominal lag),   w' = w above the set-point, max(w, 1/2) below.

    With a lag above 2.2 d, the second term is at most 0.2 + (2.2 d / lag)^4.

    An excess counts by its size against the headroom: twice a low set-point is no reason
    to starve a digester. The brake jumps when methane moves in a way that the feed does not
    explain, and only a signal below its set-point releases it quickly.

    Filters and the release are exact for inputs held over a period. B is a backward rectangle,
    and stops where the output could not follow it.
    """

    kind = "balanced"
    Settings = BalancedSettings
    State = BalancedState

    def __init__(self, settings: BalancedSettings, context: Context) -> None:
        super().__init__(settings, context)
        if settings.nominal > context.high * (1 + 1e-9):
            feed, most = (context.describe("pump", x) for x in (settings.nominal, context.high))
            raise ValueError(
                f"nominal, {feed}, is more than the pump's max, {most} "
                '(a flow needs its unit, as in "5 L/h")'
            )
        unit = context.signals.get(settings.signal, "")
        headroom = settings.headroom or _HEADROOM.get(unit, 2 * settings.setpoint)
        self.weight = settings.setpoint / (settings.setpoint + headroom)

    def step(self, sample: Sample) -> float:
        state, nominal, dt = self.state, self.settings.nominal, sample.dt
        self._follow_signal(sample)
        online = self._schedule(sample, state.smooth)

        gas = sample.values.get("methane") if self.settings.brake else None
        if gas is None:
            state.gas_now = None
        else:
            # An on-line signal is its own early warning, so the brake gives way to it.
            if cut := self._methane_cut(sample, gas):
                state.brake = max(state.brake, (1 - online) * cut)
        if state.brake:
            state.brake *= exp(-dt * (max(state.error, 0.0) / _RELEASE + nominal / _LEAK_VOLUMES))
        passed = 1.0 - state.brake

        base = nominal if state.base is None else state.base
        if sample.in_control:
            push = self._proportional(base)
            change = push * dt / (_INTEGRAL_VOLUMES / nominal + 0.5 * state.lag)
            # While the brake starves the reactor, a low signal says little about the base.
            change *= passed if change > 0.0 else 1.0
            low, high = sample.low / max(passed, 1e-9), sample.high / max(passed, 1e-9)
            base = integrate_within(base, change, low - push, high - push)
        base = state.base = clip(base, 0.0, self.context.high)
        demand = base + self._proportional(base)
        return demand * passed if demand > 0.0 else 0.0

    def _proportional(self, base: float) -> float:
        least, state = 0.5 * self.settings.nominal, self.state
        return (base if base > least else least) * state.gain * state.error

    def _follow_signal(self, sample: Sample) -> None:
        state, name = self.state, self.settings.signal
        value = sample.values[name]
        state.since += sample.dt
        if state.rough is None or sample.resumed:
            state.rough = state.smooth = value
        elif name in sample.fresh:
            # Dead time is the lab's delay plus half its sampling interval. `wait` is twice that.
            wait = state.since + 2.0 * sample.ages.get(name, 0.0)
            state.wait, state.wait_before = wait, state.wait if state.wait_before else wait
        if name in sample.fresh:
            state.since = 0.0
        smoothing = -expm1(-sample.dt / _SMOOTHING)
        state.rough += smoothing * (value - state.rough)
        state.smooth += smoothing * (state.rough - state.smooth)

    def _schedule(self, sample: Sample, level: float) -> float:
        """Set the error, lag and gain. Return f: how far the signal counts as on-line."""
        state, settings, weight = self.state, self.settings, self.weight
        # The longer of two waits, so that a corrected lab entry does not pass for an analyser.
        stale = max(state.wait, state.wait_before, sample.ages.get(settings.signal, 0.0))
        lag = state.lag = stale + 2.0 * settings.delay
        online = 1.0 / (1.0 + (lag / _ONLINE) ** 2)
        state.error = 1.0 - level / settings.setpoint
        sampled = weight if state.error < 0.0 or weight > 0.5 else 0.5
        sampled *= _SAMPLED_GAIN / (1.0 + settings.nominal * lag)
        if lag > _SLOW_LAB:
            sampled = min(sampled, _STATIC_GAIN + (_SLOW_LAB / lag) ** 4)
        state.gain = settings.gain * (_ONLINE_GAIN * weight * online + sampled)
        return online

    def _methane_cut(self, sample: Sample, gas: float) -> float:
        """Return the fraction of the feed that methane's latest move would withhold."""
        state, dt, feed = self.state, sample.dt, sample.feed
        if state.gas_now is None or sample.resumed:
            state.gas_now = state.gas_recent = gas
            state.gas_usual = state.gas_usual or gas
            state.feed_now = state.feed_recent = feed
        recent, usual = -expm1(-dt / _RECENT), -expm1(-dt / _USUAL)
        state.gas_now -= expm1(-dt / _GAS_NOW) * (gas - state.gas_now)
        state.feed_now -= expm1(-dt / _FEED_NOW) * (feed - state.feed_now)
        state.gas_recent += recent * (gas - state.gas_recent)
        state.feed_recent += recent * (feed - state.feed_recent)
        state.gas_usual += usual * (gas - state.gas_usual)

        # Methane may follow a change of feed fully, or not at all: anything between is explained.
        fed = state.feed_now / state.feed_recent if state.feed_recent > 1e-12 else 1.0
        # Scaled by the usual flow, the drop of a dead meter fades, and the feed comes back.
        scale = max(state.gas_recent, state.gas_usual, 1e-12)
        least, most = (fed, 1.0) if fed < 1.0 else (1.0, fed)
        drop = (state.gas_recent * least - state.gas_now) / scale
        drop = drop if drop > 0.0 else 0.0
        surge = (state.gas_now - state.gas_recent * most) / scale
        noise, band = 1.5 * sqrt(state.scatter), self.settings.methane_band
        # The cap keeps a real drop from counting as noise, which would hide the next one.
        state.scatter += usual * (min(drop, noise + 2 * band) ** 2 - state.scatter)
        if drop <= noise + band and surge <= noise + band:
            return 0.0  # as nearly always

        inhibited = min(_DROP_GAIN * self.weight * (drop - noise - band), _DROP_CAP * drop)
        overloaded = _SURGE_GAIN * self.weight * (surge - noise - _SURGE_BAND * band)
        return max(min(inhibited, 1.0), min(overloaded, _SURGE_CAP))

    def align(self, sample: Sample, output: float) -> None:
        state, nominal = self.state, self.settings.nominal
        known = state.rough is not None and not sample.resumed
        self._schedule(sample, state.smooth if known else sample.values[self.settings.signal])
        push = state.gain * state.error
        # Solve output = B + max(B, nominal / 2) k e, for a B that is not far below nominal.
        exact = output / max(1 + push, 1e-9)
        # A large base would outlast the excess that it offsets. A small one would take weeks to
        # grow back, so a low feed is taken over as a brake, which the signal can release.
        base = clip(exact, nominal * 0.8, 1.25 * max(output, nominal))
        base = state.base = min(base, self.context.high)
        demand = base + self._proportional(base)
        state.brake = 1 - output / demand if demand > output else 0.0

    def rescale(self, feeds: float, loads: float) -> None:
        snapshot.multiply(self.state, feeds, "base", "feed_now", "feed_recent")

    def terms(self) -> dict[str, float]:
        state = self.state
        base = self.settings.nominal if state.base is None else state.base
        return {
            "base": base,
            "proportional": self._proportional(base),
            "brake": state.brake,
            "gain": state.gain,
            "lag": state.lag,
        }
