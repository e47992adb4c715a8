"""Dochain and Bastin's observer of an aerobic culture from its dissolved oxygen."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from controller_service.control.component import Context, Estimate, Observer, Sample, named_signals
from controller_service.control.observers.continuous import require_dilution
from controller_service.control.parameters import (
    LevelOrSignal,
    NonNegative,
    Parameters,
    Positive,
    Rate,
    Unit,
)

_CONSTANTS = ("k1", "k2", "k3", "k4", "saturation")
_LEAST_BIOMASS = 1e-3
"""g/L. Below it, activity over biomass is a ratio of two errors."""


class OxygenSettings(Parameters):
    """Estimates an aerobic culture's biomass and substrate. Needs dissolved oxygen and air flow."""

    k1: Positive | None = None
    """Substrate used per biomass grown. This and the next four default to the aerobic model's."""
    k2: Positive | None = None
    """The oxygen transfer coefficient, kLa, per unit of air flow."""
    k3: Positive | None = None
    """Oxygen used per biomass grown, in mg/g."""
    k4: NonNegative | None = None
    """Oxygen used for maintenance, in mg/g/d."""
    saturation: Annotated[float, Field(gt=0), Unit("oxygen")] | None = None
    """Dissolved oxygen at saturation."""
    air_flow: Annotated[float, Field(gt=0), Unit("air_flow")] | None = None
    """A constant air flow. By default the signal air_flow, or else the model's."""
    influent: LevelOrSignal | None = None
    """The substrate in the feed, in g/L, or the signal that measures it. By default the signal
    substrate_in, or else the model's."""
    bandwidth: Rate = 24.0
    """How fast the estimate follows: half the paper's lambda1. Lower is smoother."""
    biomass: NonNegative = 0.0
    """The first guess of the biomass, in g/L."""
    substrate: NonNegative = 0.0
    """The first guess of the substrate, in g/L."""


@dataclass(slots=True)
class OxygenState:
    estimate: list[float] = field(default_factory=list)
    """Oxygen, biomass, activity and substrate."""
    last_oxygen: float = 0.0
    last_transfer: float = 0.0


class Oxygen(Observer[OxygenSettings, OxygenState]):
    """Equations (19) of "Stable adaptive algorithms for estimation and control of ...".

        dC/dt = k2 W (C0 - Cm) - D Cm - k3 rho - k4 X + lambda1 e,    e = Cm - C
        dX/dt = rho - D X - lambda2 e,    d(rho)/dt = -lambda3 e
        dS/dt = D (S_in - S) - k1 rho,    mu = rho / X

    Cm is the measured oxygen. With w the bandwidth, lambda1 = 2 w, lambda3 = w² / k3 and
    lambda2 = lambda3 / w, which meets the paper's lambda1 lambda2 > lambda3. The system is linear,
    and is stepped by its matrix exponential with each input at its mean over the period.
    """

    kind = "oxygen"
    Settings = OxygenSettings
    State = OxygenState

    def __init__(self, settings: OxygenSettings, context: Context) -> None:
        super().__init__(settings, context)
        require_dilution(self.kind, context)
        model = context.model_of("aerobic") or {}
        given = settings.model_dump(exclude_none=True)
        if "influent" in given:
            given["substrate_in"] = given["influent"]
        measured = {name: name for name in ("air_flow", "substrate_in") if name in context.signals}
        known = {**model, **measured, **given}
        if missing := [k for k in (*_CONSTANTS, "air_flow", "substrate_in") if k not in known]:
            names = ", ".join(missing).replace("substrate_in", "influent")
            raise ValueError(f'oxygen needs {names}, or a [model] of kind "aerobic"')
        self._constants = [float(known[name]) for name in _CONSTANTS]
        self._air_flow: float | str = known["air_flow"]
        self._influent: float | str = known["substrate_in"]

        # Here, not in `step`: the import takes longer than a scan may.
        from scipy.linalg import expm

        self._expm = expm

    @property
    def needs(self) -> tuple[str, ...]:
        return named_signals("oxygen", self._air_flow, self._influent)

    def step(self, sample: Sample) -> dict[str, Estimate]:
        p, x, oxygen = self.settings, self.state, sample.values["oxygen"]
        _, k2, _, _, saturation = self._constants
        transfer = k2 * sample.level(self._air_flow) * (saturation - oxygen)
        if not x.estimate:
            x.estimate = [oxygen, p.biomass, sample.feed * p.biomass, p.substrate]
        elif sample.resumed:
            x.estimate[0] = oxygen
        elif sample.dt > 0:
            self._advance(sample, (oxygen + x.last_oxygen) / 2, (transfer + x.last_transfer) / 2)
        x.last_oxygen, x.last_transfer = oxygen, transfer

        # Only what is shown is clipped: to clip the state would turn noise into bias.
        _, biomass, activity, substrate = (max(value, 0.0) for value in x.estimate)
        rate = activity / biomass if biomass > _LEAST_BIOMASS else 0.0
        return {
            "biomass": Estimate(biomass, "g/L"),
            "growth_rate": Estimate(rate, "1/d"),
            "substrate": Estimate(substrate, "g/L"),
            "activity": Estimate(activity, "g/L/d"),
        }

    def _advance(self, sample: Sample, oxygen: float, transfer: float) -> None:
        import numpy as np

        k1, _, k3, k4, _ = self._constants
        # Below k4 / k3 the paper's condition on the gains is not enough for stability.
        w, dilution = max(self.settings.bandwidth, k4 / k3), sample.feed
        lambda1, lambda2, lambda3 = 2 * w, w / k3, w * w / k3
        system = np.zeros((8, 8))
        system[:4, :4] = [
            [-lambda1, -k4, -k3, 0.0],
            [lambda2, -dilution, 1.0, 0.0],
            [lambda3, 0.0, 0.0, 0.0],
            [0.0, 0.0, -k1, -dilution],
        ]
        system[:4, 4:] = np.eye(4)
        inputs = [
            transfer + (lambda1 - dilution) * oxygen,
            -lambda2 * oxygen,
            -lambda3 * oxygen,
            dilution * sample.level(self._influent),
        ]
        step = self._expm(system * sample.dt)[:4]
        self.state.estimate = (step @ np.array([*self.state.estimate, *inputs])).tolist()
