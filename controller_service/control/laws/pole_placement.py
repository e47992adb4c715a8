"""Rincon, Angulo and Olivar's baseline: pole placement on a linear model fitted while running."""

from dataclasses import dataclass, field

from controller_service.control.component import Sample
from controller_service.control.laws import mass_balance
from controller_service.control.laws.identifying import (
    IdentifyingLaw,
    IdentifyingSettings,
    IdentifyingState,
    smoothing,
)
from controller_service.control.numerics import clip
from controller_service.control.parameters import Duration, Rate

_QUIET = 0.02
"""Of the set-point. Smaller movements are noise, and a fit to noise in closed loop drifts."""
_COVARIANCE = 100.0
"""Its first and greatest value, in 1/d, for a signal and a feed both scaled to one."""
_FIRST_GAIN = 5.0
_GAINS = (1.0, 1000.0)
"""The first guess of b and its bounds, in units of set-point / pump's maximum, per day."""


class PolePlacementSettings(IdentifyingSettings):
    """Rincón's linear baseline. It holds VFA at a set-point as it learns. Needs on-line VFA."""

    pole: Rate = 4.0
    """How fast the error decays: the paper's a_m."""
    memory: Duration = 20.0
    """The time over which the estimator forgets."""
    filter: Duration = 0.1
    """The time constant through which the estimator sees its data."""
    centring: Duration = 0.5
    """The time in which the model's operating point follows the plant. It acts as an integral."""


@dataclass(slots=True)
class PolePlacementState(IdentifyingState):
    a: float = 0.0
    b: float = 0.0
    covariance: list[float] = field(default_factory=lambda: [_COVARIANCE, 0.0, _COVARIANCE])
    """Its entries aa, ab and bb."""
    centre: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """The operating point: the slow means of dy/dt, y and D."""
    deviation: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """The same three less their means, filtered."""


class PolePlacement(IdentifyingLaw[PolePlacementSettings, PolePlacementState]):
    """Equation (15) of "Control of an anaerobic digester through normal form of fold bifurcation".

        dy/dt = -a y + b u,    u = (a_m (y_d - y) + a y) / b

    y and u are deviations from an operating point. The paper fixes it, and is left with a steady
    error; here it is the running mean of the signal and the feed, and the mean's own slope is
    cancelled too. a and b come from recursive least squares on filtered data, with forgetting,
    a bounded covariance and a dead zone. In discrete time a_m is (1 - exp(-a_m period)) / period.
    """

    kind = "pole_placement"
    Settings = PolePlacementSettings
    State = PolePlacementState

    @property
    def _scale(self) -> float:
        return self.settings.setpoint / self.context.high

    def _begin(self, level: float, feed: float) -> None:
        self.state.centre = [0.0, level, feed]
        self.state.b = _FIRST_GAIN * self._scale

    def _learn(self, slope: float, level: float, feed: float, dt: float) -> None:
        p, x = self.settings, self.state
        slow, fast = smoothing(max(p.centring, 4 * dt), dt), smoothing(p.filter, dt)
        for index, value in enumerate((slope, level, feed)):
            x.centre[index] += slow * (value - x.centre[index])
            x.deviation[index] += fast * (value - x.centre[index] - x.deviation[index])
        # A loop that swings at every step has a quiet mean level: only its slope shows it.
        if max(abs(x.deviation[1]), abs(x.deviation[0]) * dt / 2) > _QUIET * p.setpoint:
            self._fit(dt)

    def _fit(self, dt: float) -> None:
        """One step of recursive least squares, on data scaled to be near one."""
        p, x = self.settings, self.state
        size = max(p.setpoint, abs(x.deviation[1]))
        slope, fall = x.deviation[0] / size, -x.deviation[1] / size
        push = x.deviation[2] * self._scale / size
        a, b = x.a, x.b / self._scale
        aa, ab, bb = x.covariance
        along_a, along_b = aa * fall + ab * push, ab * fall + bb * push
        spread = 1 / dt + fall * along_a + push * along_b
        residual = (slope - a * fall - b * push) / spread
        x.a = clip(a + along_a * residual, -10 * p.pole, 10 * p.pole)
        x.b = clip(b + along_b * residual, *_GAINS) * self._scale
        # Forgetting draws the covariance back to its first value, so it can never blow up.
        forget = smoothing(p.memory, dt)
        x.covariance = [
            (1 - forget) * (aa - along_a * along_a / spread) + forget * _COVARIANCE,
            (1 - forget) * (ab - along_a * along_b / spread),
            (1 - forget) * (bb - along_b * along_b / spread) + forget * _COVARIANCE,
        ]

    def _demand(self, level: float, period: float) -> float:
        p, x = self.settings, self.state
        drift, usual_level, usual_feed = x.centre
        pole = mass_balance.held_rate(p.pole, period)
        # To cancel a pole is positive feedback. Up to a_m, the loop is stable however wrong a is.
        cancelled = clip(x.a, -pole, pole) * (level - usual_level)
        gain = max(x.b, _GAINS[0] * self._scale)
        return usual_feed + (pole * (p.setpoint - level) + cancelled - drift) / gain

    def align(self, sample: Sample, output: float) -> None:
        if self.state.last_level is not None:
            period = max(self.context.period, sample.dt)
            demand = self._demand(sample.values[self.settings.signal], period)
            self.state.centre[2] += output - demand

    def terms(self) -> dict[str, float]:
        x = self.state
        return {
            "a": x.a,
            "b": x.b,
            "operating_level": x.centre[1],
            "operating_feed": x.centre[2],
            **super().terms(),
        }
