"""Everything that changes a controller, other than a scan. Each can be stored and replayed."""

from typing import Annotated, Any, Literal

from pydantic import Field

from controller_service.control.parameters import Parameters

Mode = Literal["shadow", "manual", "auto", "stop"]


class CommandError(ValueError):
    """A command was refused, and nothing has changed."""


class SetMode(Parameters):
    """Choose the mode. Manual without an output keeps the feed where it is."""

    type: Literal["mode"] = "mode"
    mode: Mode
    output: float | None = None


class SetSetpoint(Parameters):
    """Move the law's set-point."""

    type: Literal["setpoint"] = "setpoint"
    value: float


class SetLaw(Parameters):
    """Retune the law, which keeps what it has learned, or switch to another."""

    type: Literal["law"] = "law"
    kind: str
    parameters: dict[str, Any]


class EnterSample(Parameters):
    """Enter a lab result that was sampled `age` days ago."""

    type: Literal["sample"] = "sample"
    signal: str
    value: float
    age: float = Field(default=0.0, ge=0)


class Acknowledge(Parameters):
    """Say that an alarm has been seen."""

    type: Literal["acknowledge"] = "acknowledge"
    alarm: str


class LosePlant(Parameters):
    """The plant is out of reach. The next step's `dt` is a gap, and counts as a period at most."""

    type: Literal["lose_plant"] = "lose_plant"
    reason: str
    restarted: bool = False
    """The controller comes from a saved state, which may be behind what was last written."""


Command = Annotated[
    SetMode | SetSetpoint | SetLaw | EnterSample | Acknowledge | LosePlant,
    Field(discriminator="type"),
]
