"""Everything that changes a controller, other than a scan. Each can be stored and replayed."""

from typing import Annotated, Any, Literal

from pydantic import Field

from controller_service.control.alarms.listing import Severity
from controller_service.control.feeding.amounts import Amount
from controller_service.control.feeding.programme import Action, Plan
from controller_service.control.parameters import Parameters
from controller_service.control.record.facts import Fact

Mode = Literal["shadow", "manual", "auto", "stop"]


class CommandError(ValueError):
    """A command was refused, and nothing has changed."""


class SetMode(Parameters):
    """Choose the mode. Manual without an output keeps the feed where it is."""

    type: Literal["mode"] = "mode"
    mode: Mode
    output: float | None = None
    typed: Amount | None = None
    """The output as it was typed. It then counts in place of the number."""
    feeds: dict[str, Amount] = Field(default_factory=dict)
    """In place of those, for several feeds: by name. One that is left out stays where it is."""


class SetSetpoint(Parameters):
    """Move the law's set-point."""

    type: Literal["setpoint"] = "setpoint"
    value: float


class SetLaw(Parameters):
    """Retune the law, which keeps what it has learned, or switch to another."""

    type: Literal["law"] = "law"
    kind: str
    parameters: dict[str, Any]
    typed: dict[str, Amount] = Field(default_factory=dict)
    """Feeds among the parameters, as they were typed. They count in place of the numbers."""


class SetPlan(Parameters):
    """Change the feed of a law that feeds to a plan."""

    type: Literal["plan"] = "plan"
    plan: Amount


class SetMix(Parameters):
    """Change the plans of some of several feeds."""

    type: Literal["mix"] = "mix"
    plans: dict[str, Amount] = Field(min_length=1)


class EnterSample(Parameters):
    """Enter a lab result or a meter's total from `age` days ago, or correct the one with `id`."""

    type: Literal["sample"] = "sample"
    signal: str
    value: float
    age: float = Field(default=0.0, ge=0)
    sampled_at: float | None = None
    """Unix time. With it, the age stays right whatever happens to the plant's clock."""
    id: int | None = None
    doubtful: bool | None = None
    """False confirms it. By default it is doubtful if it is far from the last ones."""


class WithdrawSample(Parameters):
    """Take a lab result back. The one before it counts again."""

    type: Literal["withdraw"] = "withdraw"
    signal: str
    id: int


class ConfirmDose(Parameters):
    """Say that the dose that is due has been fed by hand; by default with the amount asked for."""

    type: Literal["dose"] = "dose"
    amount: float | None = Field(default=None, ge=0)
    """In reactor volumes."""
    number: int | None = None
    """If it is given, any other dose is refused."""
    typed: Amount | None = None
    """The amount as it was typed, as if fed in a day. It then counts in place of the number."""
    asked: float | None = Field(default=None, ge=0)
    """What was asked for at that moment, which a state from before a crash may not know."""
    feed: str = ""
    """The name of one of several feeds, or of an additive."""


class SetBatch(Parameters):
    """Enter a new batch's VS or COD, in g per kg, for one part of the feedstock."""

    type: Literal["batch"] = "batch"
    part: str
    vs: float | None = Field(default=None, gt=0, le=1000)
    cod: float | None = Field(default=None, gt=0, le=3000)


class SetRecord(Parameters):
    """Take the logbook's latest entries, in place of all that were known."""

    type: Literal["record"] = "record"
    facts: tuple[Fact, ...]


class SetProgramme(Parameters):
    """Load a programme, or edit the one that is under way."""

    type: Literal["programme"] = "programme"
    plan: Plan
    step: int | None = Field(default=None, ge=1)
    """Go to this step, counted from 1."""
    anew: bool = False
    """It is no edit, and ends the one that is under way."""


class SteerProgramme(Parameters):
    """Start, pause, resume or end the programme."""

    type: Literal["programme_action"] = "programme_action"
    action: Action


class Acknowledge(Parameters):
    """Say that an alarm has been seen."""

    type: Literal["acknowledge"] = "acknowledge"
    alarm: str


class Shelve(Parameters):
    """Set an alarm aside until a Unix time; or with None, take it off the shelf."""

    type: Literal["shelve"] = "shelve"
    alarm: str
    until: float | None = None


class LosePlant(Parameters):
    """The plant is out of reach. The next step's `dt` is a gap, and counts as a period at most."""

    type: Literal["lose_plant"] = "lose_plant"
    reason: str
    restarted: bool = False
    """The controller comes from a saved state, which may be behind what was last written."""
    dosed_until: float | None = None
    """A dose that this state knows nothing of covers up to this Unix time."""


class NoteRealTime(Parameters):
    """The days since the plant's clock last moved, by the driver's own count, for the next scan."""

    type: Literal["real_time"] = "real_time"
    days: float = Field(ge=0)


class SetAlarm(Parameters):
    """Raise one of the service's own alarms, or with no message clear it. None moves the pump."""

    type: Literal["alarm"] = "alarm"
    alarm: str
    message: str | None = None
    severity: Severity = "warning"
    is_new: bool = False
    """It has a new cause, and is raised again even if it stands."""


class NoteAnnounced(Parameters):
    """The service has made known that an alarm was raised at this Unix time, or has cleared."""

    type: Literal["announced"] = "announced"
    alarm: str
    raised_at: float | None = None


class AdoptConfig(Parameters):
    """Take up an edit of the config: its law, whatever the programme does; or else its tags."""

    type: Literal["adopt_config"] = "adopt_config"
    law: SetLaw | None = None
    changed: frozenset[str] = frozenset()
    """The signals, and "pump", that no longer read as they did."""
    feeds: float = 1.0
    """The same flow is now so many times the dilution rate that it was."""


class StandBy(Parameters):
    """Feed nothing new until somebody chooses a mode: the state may not be this pump's."""

    type: Literal["stand_by"] = "stand_by"
    stop: bool = False
    """Stop rather than go to shadow. A stopped reactor stays stopped."""
    is_same_pump: bool = False
    """The state is only out of date, so what it has learned still holds."""


Command = Annotated[
    SetMode
    | SetSetpoint
    | SetLaw
    | SetPlan
    | SetMix
    | EnterSample
    | WithdrawSample
    | ConfirmDose
    | SetBatch
    | SetRecord
    | SetProgramme
    | SteerProgramme
    | Acknowledge
    | Shelve
    | LosePlant
    | NoteRealTime
    | SetAlarm
    | NoteAnnounced
    | AdoptConfig
    | StandBy,
    Field(discriminator="type"),
]
