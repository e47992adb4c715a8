"""Dochain and Bastin's observer of the specific growth rate."""

import math
from dataclasses import dataclass

from controller_service.control.component import Context, Estimate, Observer, Sample, named_signals
from controller_service.control.numerics import clip, effective_time
from controller_service.control.observers.continuous import correction_gains, require_dilution
from controller_service.control.parameters import (
    LevelOrSignal,
    NonNegative,
    Parameters,
    Positive,
    Rate,
)

_FASTEST = 100.0
"""1/d. No culture doubles in ten minutes; a probe that comes back from zero seems to."""


class GrowthRateSettings(Parameters):
    """Estimates a culture's growth rate and substrate. Needs on-line biomass."""

    signal: str = "biomass"
    """The measured biomass."""
    bandwidth: Rate = 2.0
    """How fast the estimate follows: the paper's lambda1 X / 2. Lower is smoother."""
    k1: Positive | None = None
    """Substrate used per biomass grown. By default the model's. Only the substrate needs it."""
    influent: LevelOrSignal | None = None
    """The substrate in the feed: a number, or the signal that measures it. By default the signal
    substrate_in, or else the model's. Only the substrate needs it."""
    growth_rate: NonNegative | None = None
    """The first guess of the growth rate, in 1/d. By default the dilution rate."""
    substrate: NonNegative = 0.0
    """The first guess of the substrate, in g/L."""


@dataclass(slots=True)
class GrowthRateState:
    biomass: float | None = None
    growth_rate: float = 0.0
    total: float = 0.0
    """S + k1 X, which growth does not change."""


class GrowthRate(Observer[GrowthRateSettings, GrowthRateState]):
    """Equations (11) of "Stable adaptive algorithms for estimation and control of ...".

        dX/dt = (mu - D + lambda1 e) X,    d(mu)/dt = lambda2 X e,    e = measured - X
        dS/dt = D (S_in - S) - k1 mu X

    lambda2 = lambda1² / 4, and lambda1 is scaled by 1 / X, so that both poles of the error lie at
    -bandwidth in a thin culture as in a thick one. The balances are stepped exactly. The paper
    multiplies by the measured X, whose noise then biases mu; here it is the estimate. S is
    integrated as S + k1 X, in which mu cancels: otherwise k1 would magnify the lag of mu.
    """

    kind = "growth_rate"
    Settings = GrowthRateSettings
    State = GrowthRateState

    def __init__(self, settings: GrowthRateSettings, context: Context) -> None:
        super().__init__(settings, context)
        require_dilution(self.kind, context)
        model = context.model_of("chemostat") or context.model_of("aerobic") or {}
        measured = "substrate_in" if "substrate_in" in context.signals else None
        self._k1 = settings.k1 or model.get("k1")
        self._influent = settings.influent or measured or model.get("substrate_in")
        if (settings.k1 or settings.influent) and not (self._k1 and self._influent):
            raise ValueError("to estimate the substrate, growth_rate needs both k1 and influent")

    @property
    def needs(self) -> tuple[str, ...]:
        return named_signals(self.settings.signal, self._influent if self._k1 else None)

    def step(self, sample: Sample) -> dict[str, Estimate]:
        p, x, measured = self.settings, self.state, sample.values[self.settings.signal]
        dilution, dt = sample.feed, sample.dt
        if x.biomass is None:
            x.growth_rate = dilution if p.growth_rate is None else p.growth_rate
            x.total = p.substrate + (self._k1 or 0.0) * measured
        if x.biomass is None or sample.resumed:
            x.biomass = measured
        elif dt > 0:
            predicted = x.biomass * math.exp(min((x.growth_rate - dilution) * dt, 10.0))
            error = measured - predicted
            on_level, on_change = correction_gains(p.bandwidth, dt)
            x.biomass = predicted + on_level * error
            if self._k1 and self._influent:
                inflow = dilution * (sample.level(self._influent) - x.total)
                x.total += inflow * effective_time(dilution, dt)
            relative = error / max(predicted, measured / 2, 1e-12)
            x.growth_rate = clip(x.growth_rate + on_change * relative / dt, -_FASTEST, _FASTEST)

        estimates = {
            "growth_rate": Estimate(x.growth_rate, "1/d"),
            "biomass": Estimate(x.biomass, self.context.signals[p.signal]),
        }
        if self._k1 and self._influent:
            estimates["substrate"] = Estimate(max(x.total - self._k1 * x.biomass, 0.0), "g/L")
        return estimates
