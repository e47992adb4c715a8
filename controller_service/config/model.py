"""The `[model]` table: what we believe of the plant."""

import random
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from controller_service.config import plants
from controller_service.config.common import Ascending
from controller_service.control.component import Belief
from controller_service.control.parameters import NonNegative, Number, Parameters, Positive, Unit
from plant_models import plant_class
from plant_models.base import Plant

_Fraction = Annotated[float, Field(ge=0, lt=1), Unit("")]
_Interval = Annotated[tuple[NonNegative, NonNegative], Ascending]


class ModelSettings(Parameters):
    """A model of the plant, for laws, observers and studies."""

    kind: plants.PlantKind
    """Which plant."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Those that differ from its defaults. They may also stand directly in the table."""
    uncertainty: _Fraction | dict[str, _Fraction | _Interval] | None = None
    """By parameter, [low, high] or a fraction either way; or one fraction for the usual ones."""
    ensemble: dict[str, Annotated[tuple[Positive, ...], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """By parameter, a factor for each of several plausible plants, as `digester fit` writes it."""

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, table: Any) -> Any:
        return plants.gather_parameters(table, isinstance(table, dict) and table.get("kind"))

    @model_validator(mode="after")
    def _fits(self) -> Self:
        plants.check_parameters(self.kind, self.parameters)
        if isinstance(self.uncertainty, dict):
            plants.check_names(self.kind, "parameter", self.uncertainty, self.values)
            plants.check_parameters(
                self.kind, {name: low for name, (low, _) in self.ranges.items()}
            )
        plants.check_names(self.kind, "parameter", self.ensemble, self.values)
        if len({len(factors) for factors in self.ensemble.values()}) > 1:
            raise ValueError("each list in ensemble needs the same length: one factor a plant")
        return self

    @property
    def values(self) -> dict[str, float]:
        return {**plant_class(self.kind).defaults, **self.parameters}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Where each uncertain parameter may lie. By default the plant's own box, moved along."""
        plant, values, given = plant_class(self.kind), self.values, self.uncertainty
        if given is None:
            moved = {name: values[name] / plant.defaults[name] for name in plant.ranges}
            return {n: (low * moved[n], high * moved[n]) for n, (low, high) in plant.ranges.items()}
        widths = given if isinstance(given, dict) else dict.fromkeys(plant.ranges, given)
        return {
            name: w if isinstance(w, tuple) else (values[name] * (1 - w), values[name] * (1 + w))
            for name, w in widths.items()
        }

    @property
    def members(self) -> list[dict[str, float]]:
        """Each plant of the ensemble, as the parameters that it sets. Empty without one."""
        values = self.values
        return [
            {name: values[name] * f for name, f in zip(self.ensemble, factors, strict=True)}
            for factors in zip(*self.ensemble.values(), strict=True)
        ]

    def draw(self, generator: random.Random) -> dict[str, float]:
        """Return the parameters of one plant that this model allows.

        Fitted parameters depend on each other, so they come together from one plant of the
        ensemble. Each within its own range, they would mostly contradict the log.
        """
        drawn = {name: generator.uniform(low, high) for name, (low, high) in self.ranges.items()}
        member = generator.choice(self.members) if self.ensemble else {}
        return {**self.values, **drawn, **member}

    def plant(self) -> Plant:
        return plant_class(self.kind)(self.parameters)

    def belief(self) -> Belief:
        return Belief(self.kind, self.values, self.ranges)
