"""Neria-González and others' observer of an unknown uptake rate."""

from dataclasses import dataclass

from controller_service.control.component import Context, Estimate, Observer, Sample, named_signals
from controller_service.control.numerics import effective_time
from controller_service.control.observers.continuous import correction_gains, require_dilution
from controller_service.control.parameters import (
    LevelOrSignal,
    NonNegative,
    Parameters,
    Positive,
    Rate,
)

_ROOT = 3  # the paper's m, an odd number
_LARGEST_BOOST = 4.0  # times the bandwidth


class UptakeSettings(Parameters):
    """Estimates a sulphate reducer's uptake, biomass and sulphide. Needs sulphate and its inlet."""

    signal: str = "sulphate"
    """The measured substrate."""
    influent: LevelOrSignal
    """Its concentration in the feed: a number, or the signal that measures it."""
    bandwidth: Rate = 3.0
    """How fast the estimate follows. Lower is smoother."""
    adaptation: NonNegative = 10.0
    """How fast a persistent error raises the bandwidth, in 1/d²: the paper's beta."""
    biomass_yield: Positive = 0.25
    """Biomass grown per substrate taken up."""
    sulphide_yield: Positive = 0.26
    """Biomass grown per sulphide made."""
    uptake: NonNegative | None = None
    """The first guess of the uptake, per day. By default that of a reactor at rest."""
    biomass: NonNegative = 0.0
    """The first guess of the biomass, in g/L."""
    sulphide: NonNegative = 0.0
    """The first guess of the sulphide, in g/L."""


@dataclass(slots=True)
class UptakeState:
    substrate: float | None = None
    uptake: float = 0.0
    biomass: float = 0.0
    sulphide: float = 0.0
    boost: float = 0.0


class Uptake(Observer[UptakeSettings, UptakeState]):
    """Equations (15) and (16) of "Linearizing control based on adaptive observer ...".

        dS/dt = D (S_in - S) - uptake + k1 e,    d(uptake)/dt = -k2 e,    e = measured - S

    The balance is stepped exactly. The gains then put both poles of the error at
    exp(-w dt), which is stable at any period. As in (16), w grows with |e|^(1/m); here the
    error is relative to the influent, and the growth leaks and is bounded, or noise would
    raise it for ever. Biomass and sulphide follow from the uptake by the mass balances (2), (3).
    """

    kind = "uptake"
    Settings = UptakeSettings
    State = UptakeState

    def __init__(self, settings: UptakeSettings, context: Context) -> None:
        super().__init__(settings, context)
        require_dilution(self.kind, context)

    @property
    def needs(self) -> tuple[str, ...]:
        return named_signals(self.settings.signal, self.settings.influent)

    def step(self, sample: Sample) -> dict[str, Estimate]:
        p, x, measured = self.settings, self.state, sample.values[self.settings.signal]
        if x.substrate is None:
            at_rest = max(0.0, sample.feed * (sample.level(p.influent) - measured))
            x.uptake = at_rest if p.uptake is None else p.uptake
            x.biomass, x.sulphide = p.biomass, p.sulphide
        if x.substrate is None or sample.resumed:
            x.substrate = measured
        elif sample.dt > 0:
            dilution, influent = sample.feed, sample.level(p.influent)
            span = effective_time(dilution, sample.dt)
            x.substrate += (dilution * (influent - x.substrate) - x.uptake) * span
            error = measured - x.substrate

            push = p.adaptation * (abs(error) / max(influent, measured, 1e-9)) ** (1 / _ROOT)
            x.boost += (push - p.bandwidth * x.boost) * effective_time(p.bandwidth, sample.dt)
            x.boost = min(x.boost, _LARGEST_BOOST * p.bandwidth)
            on_level, on_change = correction_gains(p.bandwidth + x.boost, sample.dt)
            x.substrate += on_level * error
            x.uptake = max(0.0, x.uptake - on_change / span * error)

            growth = p.biomass_yield * x.uptake
            x.biomass += (growth - dilution * x.biomass) * span
            x.sulphide += (growth / p.sulphide_yield - dilution * x.sulphide) * span
        unit = self.context.signals[p.signal]
        return {
            "substrate": Estimate(x.substrate, unit),
            "uptake": Estimate(x.uptake, f"{unit}/d"),
            "biomass": Estimate(x.biomass, "g/L"),
            "sulphide": Estimate(x.sulphide, "g/L"),
        }
