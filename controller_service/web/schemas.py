"""What the API takes and gives. Numbers are in canonical units."""

from typing import Annotated, Any, Literal

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StringConstraints,
)

from controller_service.config.assemble_lines import MOST_LINES
from controller_service.config.programme import MOST_STEPS
from controller_service.control.alarms.guide import Area
from controller_service.control.alarms.listing import Priority, Severity
from controller_service.control.commands import Mode
from controller_service.control.condition.verdict import Cause, Certainty, Verdict
from controller_service.control.core.supervisor import State
from controller_service.control.feeding import doses, programme
from controller_service.control.feeding.additives import Addition
from controller_service.control.feeding.drive import Limit
from controller_service.control.signals.readings import Quality

Amount = StrictFloat | Annotated[str, StringConstraints(max_length=100)]
"""A canonical number, or a number with its unit."""
Name = Annotated[str, StringConstraints(max_length=100)]
ByFeed = Annotated[dict[Name, Name], Field(min_length=1, max_length=MOST_LINES)]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Change(Schema):
    note: str | None = Field(default=None, max_length=500)
    """Why, for the audit trail."""


class BasedChange(Change):
    based_on: Name | None = Field(default=None, examples=[None])
    """The `version` of the status that you saw. If there is a later one, the answer is 409.
    A stop is never refused."""


class AlarmChange(Change):
    based_on: Name | None = Field(default=None, examples=[None])
    """The alarm's `version`. If it has since been raised anew, the answer is 409."""


class Confirmable(Schema):
    confirm: StrictBool = False
    """Take the numbers as they stand, however odd they look."""


class SetpointChange(BasedChange, Confirmable):
    value: Amount = Field(examples=[20, "1200 mg/L"])


class PlanChange(BasedChange, Confirmable):
    """A plan that rises by more than half needs `confirm`."""

    value: Amount | None = Field(default=None, examples=["2 gVS/L/d", "60 g/d", "20 d"])
    """A flow, a mass a day, a loading rate or a retention time. It keeps its unit. Of several
    feeds it is their sum, in the present mix."""
    feeds: ByFeed | None = Field(default=None, examples=[None])
    """Or new plans for some of several feeds, such as {"grease": "2 m3/d"}."""


class ModeChange(BasedChange, Confirmable):
    mode: Mode
    output: Amount | None = Field(default=None, examples=[None])
    """For manual. Without it, the feed stays where it is."""
    feeds: ByFeed | None = Field(default=None, examples=[None])
    """Or for some of several feeds, such as {"grease": "0 L/d"}. The others stay where they are."""


class LawChange(BasedChange, Confirmable):
    """The keys of the config's `[law]`; `GET /laws` lists them.

    Without `kind`, or with the running one, only the given keys change, and null resets one to
    its default. Another `kind` takes over `signal` and `setpoint` unless they are given.
    """

    model_config = ConfigDict(extra="allow", json_schema_extra={"examples": [{"setpoint": 15}]})
    kind: str | None = Field(default=None, max_length=100)
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The same keys, if they are handier in an object of their own."""


class SampleEntry(Change, Confirmable):
    value: Amount | None = Field(default=None, examples=["900 mg/L"])
    fos: Amount | None = Field(default=None, examples=[None])
    tac: Amount | None = Field(default=None, examples=[None])
    """For `fos_tac`, in place of `value`: its two parts, in mg/L unless they have a unit."""
    sampled_at: AwareDatetime | None = None
    """When the sample was taken, with its offset from UTC. By default now."""


class SampleCorrection(Change, Confirmable):
    """What is left out stays as it is. `confirm` alone confirms a doubtful result."""

    value: Amount | None = Field(default=None, examples=["900 mg/L"])
    sampled_at: AwareDatetime | None = None


class SampleRow(Schema):
    id: int
    signal: str
    value: float
    sampled_at: str
    plant_time: float
    """Of its sampling."""
    entered_at: str
    who: str
    note: str | None
    doubtful: bool
    """It is far from the results before it, and cannot raise the feed until it is confirmed."""
    withdrawn: bool
    in_use: bool
    """It is the signal's present value."""


class Note(Schema):
    note: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]


class Shelving(AlarmChange):
    duration: str = Field(max_length=100, examples=["8 h"])
    """By the clock: up to 1 d for an alarm of high priority, and 30 d for any other."""


class DoseConfirmation(Change):
    amount: Amount | None = Field(default=None, examples=["62 g"])
    """What went in, with its unit. By default what was asked for."""
    number: int | None = Field(default=None, examples=[None])
    """The dose that is meant. If it is not the present one, the answer is 422."""
    feed: Name | None = Field(default=None, examples=[None])
    """The name of one of several feeds, or of an additive."""


class BatchEntry(Change, Confirmable):
    part: str | None = Field(default=None, max_length=100, examples=[None])
    """In a mix: the part's name. That of a feed with one part is the feed's, by default."""
    vs: str | None = Field(default=None, max_length=100, examples=["290 g/kg"])
    cod: str | None = Field(default=None, max_length=100, examples=[None])


class ProgrammeChange(BasedChange, Confirmable):
    steps: list[dict[str, Any]] = Field(
        max_length=MOST_STEPS,
        examples=[[{"value": "2 gVS/L/d", "hold": "14 d"}, {"value": "3 gVS/L/d", "ramp": "7 d"}]],
    )
    """As in the config's `[programme]`. A step may also have the `id` that `GET` has given it."""
    step: int | None = Field(default=None, ge=1, le=MOST_STEPS, examples=[None])
    """For one that is under way: begin this step now, counted from 1. By default it goes on."""
    anew: StrictBool = False
    """It is no edit: end the one that is under way, and wait for `start`."""


class EffectQuestion(Schema):
    plan: PlanChange | None = None
    batch: BatchEntry | None = Field(default=None, examples=[None])


class PumpEffect(Schema):
    name: str
    """Empty for the reactor's own."""
    flow: str
    dose: str | None
    """Both with their units."""


class Effect(Schema):
    """By the plan, before any cut."""

    pumps: list[PumpEffect]
    loading_rate: float | None
    cod_loading_rate: float | None
    retention_time: float | None


class PreviewQuestion(Confirmable):
    """Give a set-point for the running law, or a constant feed."""

    setpoint: Amount | None = Field(default=None, examples=[15])
    output: Amount | None = Field(default=None, examples=[None])
    feeds: ByFeed | None = Field(default=None, examples=[None])
    """Or, of several feeds, some by name. The others stay where they are."""
    days: float = Field(default=10, ge=0.1, le=30)


class UpsetRequest(Schema):
    kind: Literal["overload", "toxic", "sensor"]


class Problem(Schema):
    detail: str
    """The cause, in plain words."""


class Measured(Schema):
    unit: str
    """The canonical unit, which the numbers are in."""
    plant_unit: str
    plant_factor: float
    """Divide a number by this to have it in `plant_unit`."""
    rests_on: dict[str, tuple[float, float]]
    """The columns of the history that this factor is inversely proportional to. Each has its value
    now, and that for old rows which lack the column."""


class SignalLimit(Schema):
    kind: Literal["warning", "trip", "guard", "guard_stop"]
    """A level alarm's two levels; where the guard begins to cut, and where it has cut all."""
    value: float


class LatestResult(Schema):
    id: int | None
    value: float
    text: str
    """The same in the plant's unit. Of a meter that is read by hand, it is the total."""


class SignalStatus(Measured):
    label: str
    limits: list[SignalLimit]
    meter_unit: str | None
    """For a running total: the unit in which it is entered."""
    value: float | None
    quality: Quality
    manual: bool
    """Whether it is entered by hand."""
    age: float
    """Days since it was sampled, or last changed."""
    doubtful: bool
    """Whether its latest lab result waits to be confirmed, corrected or withdrawn."""
    latest: LatestResult | None
    """That result, in use or not."""
    typical: tuple[float, float] | None
    """The range in which most digesters have it."""


class TodayStatus(Measured):
    fed: float
    """Since midnight."""


class PumpStatus(Measured):
    units: list[str]
    """Usual ones in which its feed may be typed."""
    min: float
    max: float
    safe: float
    trip: float
    feed: float | None
    """What the plant says the feed is."""


class DoseStatus(Measured):
    """Amounts are in reactor volumes, and times in days."""

    by: str
    number: int
    status: doses.Status
    """Of the present interval's dose. One that is `due` waits to be fed by hand."""
    amount: float
    given: float
    next_in: float | None
    next_planned: float | None
    """The next dose by the plan, before any cut; in manual, by the manual feed."""
    fed_today: float
    planned_today: float
    """By the doses that have been due since midnight."""
    doses_given: int
    doses_missed: int
    entries: list[int]
    """The ids of the logbook's entries that make up the present dose by hand."""
    given_early: float | None
    early_entries: list[int]
    """What was fed by hand of the next dose, and its entries. Null until that may be fed."""


class PartStatus(Schema):
    name: str
    vs: float | None
    cod: float | None
    """Of the present batch, in g/kg."""


class LoadingStatus(Schema):
    loading_rate: float | None
    """In gVS/L/d, at the present feed."""
    cod_loading_rate: float | None
    """In gCOD/L/d, which is kgCOD/m3/d."""
    retention_time: float | None
    """In days."""
    methane_yield: float | None
    """Over the last seven days, in NL per kg of VS; without VS, of COD."""
    parts: list[PartStatus]


class LineStatus(Schema):
    """One pump of several. Its keys mean what they do for the whole reactor."""

    output: float | None
    plan: float | None
    plan_as_typed: str | None
    manual: float | None
    manual_as_typed: str | None
    dose: DoseStatus | None
    pump: PumpStatus


class FeedStatus(LineStatus):
    cut_first: bool
    parts: list[PartStatus]


class AdditiveStatus(LineStatus):
    what: Addition
    alkali_reason: str | None
    """Why alkali goes in, or does not."""


class ProgrammeStatus(Schema):
    status: programme.Status
    target: Literal["feed", "setpoint"]
    step: int
    """The present one, counted from 1; 0 before the first."""
    name: str | None
    """That step's."""
    of: int
    day: float
    """Days for which it has run."""
    waits_for: str


class Outline(Schema):
    outline: list[list[float]]
    """The corners of its line, as [day, value]: as it has gone, then as early as it can go on."""
    running: list[list[float]]
    """The running step's days on that line, as [from, to]."""


class ProgrammeView(ProgrammeStatus, Outline):
    steps: list[dict[str, Any]]
    """In canonical units, as a `PUT` takes them. Each has an `id`, which outlasts every edit."""
    as_typed: list[str | None]
    """Each step's feed as it was typed, if it came with a unit."""


class LawStatus(Schema):
    kind: str
    signal: str | None
    parameters: dict[str, Any]
    terms: dict[str, float | None]
    forecast: dict[str, list[float]]
    """The law's plan, if it makes one: `time` in days from its last step, `output`, and signals."""
    feed_factor: float
    """The pump's `plant_factor` for the law's own feeds. While its plan is in VS or COD, those are
    as they would be with the config's batch."""
    feed_key: str | None
    """The parameter that is its plan, if it feeds to one."""


class EstimateStatus(Schema):
    value: float
    unit: str
    deviation: float | None
    """One standard deviation, where the observer knows it."""


class AlarmStatus(Schema):
    name: str
    version: str
    held: bool
    """Its cause is gone, but came and went, so it stays for a while."""
    severity: Severity
    message: str
    active: bool
    acknowledged: bool
    priority: Priority
    area: Area
    rank: int
    """Its place in a list of alarms: the lowest comes first."""
    advice: str
    """What to do about it."""
    raised_at: str | None
    plant_time: float | None
    """When it was raised."""
    shelved_until: str | None


class SignStatus(Schema):
    """One signal's evidence, in that signal's unit."""

    signal: str
    value: float
    """The last result; of a probe, the mean of the last hours; of gas, of about the last day."""
    age: float
    """In days."""
    usual: float | None
    """This digester's own level; of methane, what the load should give. Null with no history."""
    low: float | None
    high: float | None
    """The usual range. With no history it has one end at most, a limit from the literature."""
    score: float
    """By how many of its scatters it is worse than usual."""
    is_odd: bool
    """The verdict rests on it."""


class ConditionStatus(Schema):
    verdict: Verdict
    reason: str
    certainty: Certainty
    """High: signs of two kinds agree. Low: it rests on one value, or on no history."""
    signs: list[SignStatus]
    cause: Cause | None
    explanation: str | None
    """The likely cause in words, or that the signs do not tell. Null while all is well."""
    advice: list[str]
    """What to do, the most urgent first."""
    plan_back_in: float | None
    """After a cut: the days until the plan is fed again, once the acid has gone."""


class Status(Schema):
    name: str
    title: str
    group: str | None
    version: str
    """It changes with each new mode, plan, set-point, law or programme, and with a restart."""
    mode: Mode
    stop_pending: bool
    """A stop has been given, and its zero has not yet been written to every pump."""
    has_heartbeat: bool
    """The PLC gets one, so its watchdog can take the pump."""
    today: TodayStatus | None
    state: State
    reason: str
    condition: ConditionStatus
    setpoint: float | None
    output: float | None
    """The feed last decided. In shadow, what would have been written."""
    limit: Limit | None
    """What keeps the output from the value asked for."""
    plan: float | None
    """The planned feed, where there is a plan."""
    plan_as_typed: str | None
    """The law's planned or usual feed as it was typed, if it came with a unit."""
    manual: float | None
    """In manual: the operator's feed, which the output may still be on its way to."""
    manual_as_typed: str | None
    dose: DoseStatus | None
    feeds: dict[str, FeedStatus]
    """Empty for a reactor with one feed. With several, `output`, `plan` and `pump` are sums."""
    additives: dict[str, AdditiveStatus]
    loading: LoadingStatus | None
    programme: ProgrammeStatus | None
    law: LawStatus
    signals: dict[str, SignalStatus]
    pump: PumpStatus
    estimates: dict[str, dict[str, EstimateStatus]]
    """By observer, then by name."""
    alarms: list[AlarmStatus]
    """Those that are active, the most urgent first. Shelved ones are among them."""
    cleared_alarms: list[AlarmStatus]
    """Those that have cleared, but that nobody has acknowledged."""
    shelved: dict[str, str]
    """By alarm, active or not: until when it is shelved."""
    shelved_messages: dict[str, str]
    plant_time: float
    """Days of plant time since the very first start."""
    scanned_at: str | None
    """When the plant was last read."""
    logbook_revision: int
    """It changes whenever the logbook has, and with it perhaps the past."""
    logbook_since: str | None
    """The time of the earliest entry."""
    scan: float
    period: float
    """Both in days."""
    model: str | None
    """The kind of the config's model, if it has one."""


class HistoryRow(BaseModel):
    """Also has each signal, and each estimate as `observer.name` and `observer.name.deviation`.

    Where they apply: `plan`, the `dose` that has ended since the row before, its
    `dose.number`, `fed_today`, `planned_today`, and the figures of the status's `loading`.
    `reactor.volume` in litres, and `batch.density`, `batch.vs` and `batch.cod` in grams a litre,
    are those of the row's own time. So are the `condition`, its `reason`, each sign's
    `usual_low.NAME` and `usual_high.NAME`, and `expected.methane`. Each of several feeds, and each
    additive, has `output.NAME`, `feed.NAME` and `plan.NAME`.
    """

    model_config = ConfigDict(extra="allow")
    time: str
    plant_time: float
    mode: Mode
    state: State
    controlled: str | None
    setpoint: float | None
    output: float | None
    feed: float | None
    limit: Limit | None


class DoseRow(Schema):
    time: str
    plant_time: float
    """Both are those of its schedule."""
    amount: float
    """In reactor volumes."""


class DayOfLine(Schema):
    """One feed's or additive's day."""

    planned_litres: float | None
    fed_litres: float | None
    planned_kg: float | None
    fed_kg: float | None
    fed_vs: float | None
    fed_cod: float | None
    doses: int | None
    feed: float | None


class DayRow(Schema):
    """What is not known for a day is null."""

    reactor: str
    date: str | None
    """In the reactor's time zone. A demo has only plant days."""
    day: int
    """Since the very first start."""
    hours: float
    """How much of the day was recorded."""
    is_whole: bool
    """All of its feed is known: it was recorded, or its doses are in the logbook."""
    planned: float | None
    fed: float | None
    """Both in volumes of the reactor as the config now has it."""
    planned_litres: float | None
    fed_litres: float | None
    planned_kg: float | None
    fed_kg: float | None
    fed_vs: float | None
    fed_cod: float | None
    """These two in kg. Only an entry about that day changes the last six."""
    doses: int | None
    plan: float | None
    feed: float | None
    """Both as mean rates."""
    loading_rate: float | None
    cod_loading_rate: float | None
    retention_time: float | None
    methane: float | None
    """Its mean flow, if both that and the feed are known for the whole day."""
    methane_yield: float | None
    """This day's methane over this day's feed."""
    weekly_yield: float | None
    """That of the last seven whole days before it."""
    feeds: dict[str, DayOfLine] = Field(default_factory=dict)
    additives: dict[str, DayOfLine] = Field(default_factory=dict)
    """By name, where there are any. Additives count only towards the retention time."""
    signals: dict[str, dict[str, float]]
    """The `mean`, `min` and `max` of each; for a lab signal, of that day's samples."""
    alarms: list[str]
    """Those that were raised."""
    notes: list[str]


class EventRow(Schema):
    id: int
    time: str
    plant_time: float
    kind: str
    subject: str | None
    severity: Severity | None
    message: str
    who: str | None
    """The token's name, for a change."""
    old: Any
    new: Any
    note: str | None


class Curve(Schema):
    series: dict[str, list[float]]
    """`dilution`, and each of the model's outputs, along its working steady states."""
    fold: float | None
    """The dilution rate at which they end: a fold, or washout."""


class About(Schema):
    version: str
    time: str
    caller: str | None
    """The name of the token that was sent."""
    rights: Literal["read", "operate"]
    demo: bool
    """Whether the plant is emulated and can be upset."""
    speed: float
    """Plant time per wall time, in a demo."""
