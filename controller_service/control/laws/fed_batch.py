"""Dochain and Bastin's regulator of the substrate in a fed batch."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from controller_service.control.component import Context, Law, Sample
from controller_service.control.laws import mass_balance
from controller_service.control.numerics import clip, integrate_within
from controller_service.control.parameters import Level, Parameters, Positive, Rate, Unit


class FedBatchSettings(Parameters):
    """Dochain's law for a filling tank. It holds the substrate. Needs it on-line."""

    signal: str
    """The controlled substrate, in g/L."""
    setpoint: Level
    """Where to hold it: where the culture makes most product."""
    flow: Annotated[float, Field(gt=0), Unit("L/d")] | None = None
    """The constant inflow. Needs the signal volume. By default the model's."""
    dilution: Rate = 0.1
    """Inflow over volume, roughly, for when they are not both known. Too high is the safe side."""
    gain: Rate = 12.0
    """How fast the error decays: the paper's C1. At most one per period takes effect."""
    adaptation: Positive | None = None
    """How fast the uptake is learned: the paper's C2. By default as fast as does not oscillate."""


@dataclass(slots=True)
class FedBatchState:
    uptake_rate: float | None = None
    dilution: float = 0.0
    correction: float = 0.0


class FedBatch(Law[FedBatchSettings, FedBatchState]):
    """Section 3.2 of "Stable adaptive algorithms for estimation and control of ...".

        S_in = (C1 (setpoint - S) + (D + rho) S) / D,    d(rho)/dt = C2 S (setpoint - S),  rho >= 0

    S_in and S are in g/L. D is the present F / V, and rho S the uptake; both are in 1/d. Where D
    is only roughly known, rho makes up the difference. In discrete time C1 becomes
    (1 - exp(-C1 period)) / period, and rho stops where the feed could not follow it.
    """

    kind = "fed_batch"
    Settings = FedBatchSettings
    State = FedBatchState
    actuators = ("g/L",)

    def __init__(self, settings: FedBatchSettings, context: Context) -> None:
        super().__init__(settings, context)
        measured = "volume" in context.signals
        if settings.flow and not measured:
            raise ValueError("flow needs the signal 'volume'; without one, set dilution instead")
        believed = (context.model_of("fed_batch") or {}).get("flow")
        self._flow = settings.flow or (believed if measured else None)

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.settings.signal, "volume") if self._flow else (self.settings.signal,)

    def _balance(self, sample: Sample) -> tuple[float, float, float]:
        """Return C1, the period, and S; note D and the proportional term in the state."""
        p, state = self.settings, self.state
        period, substrate = max(self.context.period, sample.dt), sample.values[p.signal]
        # Below a dead-beat gain, there is room for a D that is not what we assume.
        gain = min(p.gain, 1 / period)
        state.dilution = p.dilution
        if self._flow:
            state.dilution = clip(self._flow / max(sample.values["volume"], 1e-9), 1e-6, 1e6)
        correction = mass_balance.held_rate(gain, period) * (p.setpoint - substrate)
        state.correction = correction / state.dilution
        return gain, period, substrate

    def _rate_for(self, inlet: float, substrate: float) -> float:
        """Return the rho at which the law asks for this S_in."""
        state = self.state
        return max(0.0, (inlet - state.correction - substrate) * state.dilution / substrate)

    def step(self, sample: Sample) -> float:
        p, state = self.settings, self.state
        gain, period, substrate = self._balance(sample)
        if state.uptake_rate is None:
            state.uptake_rate = max(0.0, sample.feed - substrate) * state.dilution / p.setpoint
        if sample.in_control and substrate > 1e-9:
            scale = max(substrate, p.setpoint)
            rate = mass_balance.learning_rate(gain, period, scale, p.adaptation)
            state.uptake_rate = integrate_within(
                state.uptake_rate,
                rate * substrate * (p.setpoint - substrate) * sample.dt,
                self._rate_for(sample.low, substrate),
                self._rate_for(sample.high, substrate),
            )
        return state.correction + (1 + state.uptake_rate / state.dilution) * substrate

    def align(self, sample: Sample, output: float) -> None:
        _, _, substrate = self._balance(sample)
        # A starved culture tells nothing of rho, and to divide by its substrate would inflate it.
        if substrate > 0.1 * self.settings.setpoint:
            self.state.uptake_rate = self._rate_for(output, substrate)

    def terms(self) -> dict[str, float]:
        state = self.state
        return {
            "uptake_rate": state.uptake_rate or 0.0,
            "dilution": state.dilution,
            "correction": state.correction,
        }
