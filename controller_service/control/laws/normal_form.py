"""Rincon, Angulo and Olivar's control through the normal form of the fold."""

from dataclasses import dataclass

from controller_service.control.component import Context, Sample
from controller_service.control.laws.identifying import (
    IdentifyingLaw,
    IdentifyingSettings,
    IdentifyingState,
    smoothing,
)
from controller_service.control.numerics import clip
from controller_service.control.parameters import Duration, Level, Positive, Rate
from plant_models.am2 import AM2

_NEAR_FOLD = 0.05
"""Of the fold's VFA. Closer than this, y² says little about b2: it bounds the covariance."""


class NormalFormSettings(IdentifyingSettings):
    """Rincón's adaptive law. It holds VFA at a set-point near washout. Needs on-line VFA."""

    fold_dilution: Rate | None = None
    """The dilution rate past which the methanogens wash out. By default the am2 model's."""
    fold_vfa: Level | None = None
    """The signal at that rate. By default the am2 model's VFA."""
    gain: Positive | None = None
    """Dilution rate per unit of error: the paper's k0. By default 15 fold_dilution / fold_vfa,
    or less where the period is long."""
    memory: Duration = 2.0
    """The time over which the estimator forgets."""
    filter: Duration = 0.5
    """The time constant through which the estimator sees its data."""


@dataclass(slots=True)
class NormalFormState(IdentifyingState):
    curvature: float = 0.0
    information: float = 0.0
    """The inverse of the covariance."""
    regressor: float = 0.0
    response: float = 0.0


class NormalForm(IdentifyingLaw[NormalFormSettings, NormalFormState]):
    """Equation (8) of "Control of an anaerobic digester through normal form of fold bifurcation".

        dy/dt = u + b2 y²,    y = S2 - fold_vfa,    u = D - fold_dilution
        u = -b2 y² - k0 (y - y_d)

    The set-point moves in steps, so its derivative drops out. b2 is the least-squares fit of
    dy/dt - u to y², both through the same filter, with exponential forgetting. It is kept where the
    parabola gives a feed that the pump can deliver at the set-point.
    """

    kind = "normal_form"
    Settings = NormalFormSettings
    State = NormalFormState

    def __init__(self, settings: NormalFormSettings, context: Context) -> None:
        super().__init__(settings, context)
        dilution, vfa = settings.fold_dilution, settings.fold_vfa
        if model := context.model_of("am2"):
            plant = AM2(model)
            dilution = dilution or plant.fold_dilution
            if settings.signal == "vfa":
                vfa = vfa or plant.inhibiting_vfa
        if not (dilution and vfa):
            raise ValueError(
                "normal_form needs fold_dilution and fold_vfa, "
                'or a [model] of kind "am2" and the signal vfa'
            )
        if settings.setpoint >= vfa:
            level = self.context.describe(self.signal, vfa)
            raise ValueError(f"the set-point must be below the fold, which is at {level}")
        self.fold_dilution, self.fold_vfa = dilution, vfa

    def _gain(self, period: float) -> float:
        # The normal form has dy/dt = u, but a digester has (influent - S2) u: about fold_vfa
        # times more. The second term keeps that loop from overshooting within one period.
        return self.settings.gain or min(15 * self.fold_dilution, 0.6 / period) / self.fold_vfa

    def _square(self, level: float) -> float:
        return (level - self.fold_vfa) ** 2

    def _set_curvature(self, curvature: float) -> None:
        square = max(self._square(self.settings.setpoint), 1e-18)
        self.state.curvature = clip(
            curvature,
            (self.fold_dilution - self.context.high) / square,
            (self.fold_dilution - self.context.low) / square,
        )

    def _begin(self, level: float, feed: float) -> None:
        state = self.state
        state.regressor, state.response = self._square(level), self.fold_dilution - feed
        state.information = state.regressor**2
        self._set_curvature(state.response / (state.regressor + (_NEAR_FOLD * self.fold_vfa) ** 2))

    def _learn(self, slope: float, level: float, feed: float, dt: float) -> None:
        p, x = self.settings, self.state
        weight = smoothing(max(p.filter, 6 * dt), dt)
        x.regressor += weight * (self._square(level) - x.regressor)
        x.response += weight * (slope - (feed - self.fold_dilution) - x.response)

        weight = smoothing(max(p.memory, 24 * dt), dt)
        x.information += weight * (x.regressor**2 - x.information)
        covariance = weight / max(x.information, (_NEAR_FOLD * self.fold_vfa) ** 4, 1e-100)
        residual = x.response - x.curvature * x.regressor
        self._set_curvature(x.curvature + covariance * x.regressor * residual)

    def _demand(self, level: float, period: float) -> float:
        correction = self._gain(period) * (self.settings.setpoint - level)
        return self.fold_dilution - self.state.curvature * self._square(level) + correction

    def align(self, sample: Sample, output: float) -> None:
        level = sample.values[self.settings.signal]
        if self.state.last_level is not None and self._square(level) > 1e-18:
            excess = self._demand(level, max(self.context.period, sample.dt)) - output
            self._set_curvature(self.state.curvature + excess / self._square(level))

    def terms(self) -> dict[str, float]:
        return {
            "curvature": self.state.curvature,
            "gain": self._gain(self.context.period),
            "fold_dilution": self.fold_dilution,
            "fold_vfa": self.fold_vfa,
            **super().terms(),
        }
