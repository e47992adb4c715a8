"""Dimitrova and Krastanov's feedback on methane alone."""

from typing import Any, Literal, Self

from pydantic import model_validator

from controller_service.control.component import Context, Law, Sample, Stateless
from controller_service.control.parameters import Level, Parameters, Positive
from plant_models.am2 import AM2


class FixedGainSettings(Parameters):
    """Dimitrova's simplest law. It feeds in proportion to methane. Needs on-line methane only."""

    beta: Positive | None = None
    """Dilution rate per unit of methane flow, in L/mmol."""
    signal: Literal["bod"] = "bod"
    """What `setpoint` refers to. It need not be measured."""
    setpoint: Level | None = None
    """The BOD to settle on, in place of `beta`. Needs an am2 model."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.beta is None) == (self.setpoint is None):
            raise ValueError("give either beta, or setpoint together with a [model]")
        return self


class FixedGain(Law[FixedGainSettings, Stateless]):
    """D = beta Q: equation (18) of "On the asymptotic stabilization ... with unknown kinetics".

    D is in 1/d and Q in mmol/L/d. On AM2 the BOD settles on s_in - k3 / (beta k4), which gives
    beta for a set-point. The law is static, so it is the same in discrete time.
    """

    kind = "fixed_gain"
    Settings = FixedGainSettings
    State = Stateless
    follows_methane = True
    needs = ("methane",)

    def __init__(self, settings: FixedGainSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.beta = settings.beta or self._beta_for(settings.setpoint or 0.0)

    def _beta_for(self, setpoint: float) -> float:
        model = self.context.model_of("am2")
        if model is None:
            raise ValueError(
                'fixed_gain can aim at a set-point only with a [model] of kind "am2"; '
                "without one, set beta"
            )
        plant = AM2(model)
        if setpoint >= (influent := plant.influent_bod):
            level = self.context.describe("bod", influent)
            raise ValueError(f"the set-point must be below the influent's BOD, {level}")
        return plant.beta_for(setpoint)

    def step(self, sample: Sample) -> float:
        return self.beta * sample.values["methane"]

    def terms(self) -> dict[str, float]:
        return {"beta": self.beta}

    def with_setpoint(self, value: float) -> dict[str, Any]:
        return {"setpoint": value}
