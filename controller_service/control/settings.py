"""Everything that a controller is built from, in canonical units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from controller_service.control.alarms.levels import LevelAlarmSettings
from controller_service.control.catalogue import Catalogue
from controller_service.control.commands import Mode
from controller_service.control.component import Context
from controller_service.control.feeding.additives import Additive
from controller_service.control.feeding.amounts import Amount, Basis, Scale
from controller_service.control.feeding.doses import Dosing
from controller_service.control.feeding.feedstock import Part
from controller_service.control.feeding.guard import GuardSettings
from controller_service.control.feeding.limits import Limits
from controller_service.control.feeding.programme import Plan
from controller_service.control.numerics import MINUTE
from controller_service.control.parameters import Parameters
from controller_service.control.signals.gas import GasMeter
from controller_service.control.signals.readings import SignalRules


@dataclass(frozen=True)
class ControllerSetup:
    """One reactor's control settings. Times are days of plant time."""

    catalogue: Catalogue = field(default_factory=Catalogue, kw_only=True)
    """It stands first so that a worker process loads the plug-ins before their settings."""
    context: Context
    limits: Limits
    signals: Mapping[str, SignalRules]
    law: str
    law_settings: Parameters
    observers: Mapping[str, Parameters] = field(default_factory=dict)
    guard: GuardSettings = field(default_factory=GuardSettings)
    alarms: Mapping[str, LevelAlarmSettings] = field(default_factory=dict)
    start_mode: Mode = "shadow"
    hold: float = 30 * MINUTE
    latch: bool = False
    transfer: float = 60 * MINUTE
    ramp: float = 7.0
    saturation_delay: float = 1.0
    readback_tolerance: float = 0.15
    readback_delay: float = 30 * MINUTE
    pump_obeys: bool = True
    """False in the replay of a log, whose feed was somebody else's."""
    is_attended: bool = True
    """False where nobody reads the alarms. Of the built-in ones, only failures of the law and the
    observers are then raised, and the condition is followed only if it is used."""
    dosing: Dosing | None = None
    feedstock: tuple[Part, ...] = ()
    scale: Scale = field(default_factory=Scale)
    """With the config's batch, as all the canonical feeds here are."""
    typed_law: Mapping[str, Amount] = field(default_factory=dict)
    typed_limits: Mapping[str, Amount] = field(default_factory=dict)
    """The feeds of `law_settings` and of `limits`, as the config writes them."""
    plan_is_programmes: bool = False
    """The law's table leaves out what the programme moves, and starts with its first step."""
    shown_basis: Basis | None = None
    """What the pump's own unit counts, if that is VS or COD."""
    programme: Plan | None = None
    utc_offset: Callable[[float], float] | None = None
    """Takes a Unix time, and returns the site's seconds east of UTC."""

    gas_meter: GasMeter = field(default_factory=GasMeter)
    """What turns an entry of the signal methane, which is as its meter shows it, into methane."""

    feeds: Mapping[str, "ControllerSetup"] = field(default_factory=dict)
    additives: Mapping[str, "ControllerSetup"] = field(default_factory=dict)
    """Each is the reactor as it would be with that pump alone. The reactor's own pump and
    feedstock are then the sum of its feeds, in the mix of their plans."""
    plan: Amount | None = None
    cut_first: bool = False
    additive: Additive | None = None
    """These three are of one of those."""

    @property
    def lines(self) -> dict[str, "ControllerSetup"]:
        return {**self.feeds, **self.additives}

    @property
    def is_fed_by_hand(self) -> bool:
        return all(s.dosing and s.dosing.by == "hand" for s in self.feeds.values() or [self])

    def with_each_pump(
        self, change: Callable[["ControllerSetup"], "ControllerSetup"]
    ) -> "ControllerSetup":
        """Return it with the same change for itself, its feeds and its additives."""
        return replace(
            change(self),
            feeds={name: change(each) for name, each in self.feeds.items()},
            additives={name: change(each) for name, each in self.additives.items()},
        )

    def check_result(self, name: str, value: float) -> None:
        """Raise `ValueError` if a signal cannot have this value, or a meter this total."""
        rules, label = self.signals[name], self.context.label(name)
        low = rules.low if rules.signed else max(rules.low, 0.0)
        if rules.counter and not 0 <= value <= 1e15:
            raise ValueError(f"a meter's total of {label} cannot be below zero, or so large")
        if not (rules.counter or low <= value <= rules.high):
            raise ValueError(f"{label} must be from {self.context.describe(name, low, rules.high)}")

    def for_study(self) -> "ControllerSetup":
        """Return it for a plant with no tags: each dose is taken as given."""

        def at_once(setup: ControllerSetup) -> ControllerSetup:
            if setup.dosing is None or setup.dosing.by == "plant":
                return setup
            return replace(setup, dosing=replace(setup.dosing, by="study"))

        return self.with_each_pump(at_once)

    def unattended(self) -> "ControllerSetup":
        """Return it for a run whose alarms nobody reads. It gives the same feeds, sooner."""
        return replace(self, is_attended=False)

    def for_flows(self) -> "ControllerSetup":
        """Return it for readings that are flows of methane already, as those of a log are."""
        signals = {n: replace(r, counter=False, meter=None) for n, r in self.signals.items()}
        return replace(self, signals=signals, gas_meter=GasMeter())
