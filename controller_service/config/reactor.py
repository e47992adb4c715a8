"""One reactor's validated settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import AfterValidator, Field, field_validator

from controller_service.config.bare_numbers import BareNumbers
from controller_service.config.common import Timeout, WallTime, seconds
from controller_service.config.emulator import EmulatorSettings, names_a_plant
from controller_service.config.feedstock import FeedstockSettings
from controller_service.config.log import LogSettings
from controller_service.config.model import ModelSettings
from controller_service.config.tags import PumpSettings, SignalSettings, Tag
from controller_service.config.units import Units
from controller_service.config.verify import VerifySettings
from controller_service.config.wiring import OWN, DeviceSettings, Wiring
from controller_service.config.zone import Zone, check_zone
from controller_service.control.commands import Mode
from controller_service.control.controller import Controller
from controller_service.control.numerics import MINUTE, SECOND
from controller_service.control.parameters import Conversion, Delay, Duration, Parameters, Unit
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import FEED, PUMP
from controller_service.errors import InputError
from plant_emulator.scenario import Scenario
from plant_tags import Address

Volume = Annotated[float, Field(gt=0), Unit("L")]


class ReactorSettings(Parameters):
    """The keys that stand directly under `[reactors.<name>]`."""

    title: str | None = Field(default=None, max_length=200)
    """What the page calls it. By default its name."""
    group: str | None = Field(default=None, min_length=1, max_length=64)
    """Replicates share a group. The page chooses them together, and draws their mean."""
    without: tuple[str, ...] = ()
    """The keys of `[defaults]` that it does not take, such as ["signals.ph"]."""
    volume: Volume | None = None
    """The liquid volume. Needed only where a unit requires it."""
    timezone: Annotated[str, AfterValidator(check_zone)] | None = None
    """Such as "Europe/Berlin", for times of day and dates. By default this computer's."""
    scan: WallTime = SECOND
    """Wall time between reads, checks and heartbeats. "0 s": back to back."""
    period: Duration = 10 * MINUTE
    """Plant time between steps of the law."""
    start_mode: Mode = "shadow"
    """The mode at the very first start. After that the stored one stands."""
    hold: Delay = 30 * MINUTE
    """Plant time for which the last output stands when a needed signal is bad."""
    latch: bool = False
    """Stay in failsafe until an operator chooses a mode again."""
    transfer: Delay | None = None
    """Plant time over which the law takes the feed over. By default six periods; with doses, 0."""
    law_timeout: Timeout = 20 * SECOND
    """Wall time in which `predictive`, or a plug-in, must answer. If not, the law has failed."""

    # Tables, which are validated one by one.
    opcua: Any = None
    plc: Any = None
    signals: Any = None
    pump: Any = None
    feedstock: Any = None
    feeds: Any = None
    additives: Any = None
    law: Any = None
    programme: Any = None
    observers: Any = None
    guard: Any = None
    alarms: Any = None
    model: Any = None
    emulator: Any = None
    log: Any = None
    verify: Any = None

    @field_validator("period")
    @classmethod
    def _plausible(cls, period: float) -> float:
        if not 1e-3 * SECOND <= period <= 2:
            raise ValueError(
                'must be from 1 ms to 2 d; a bare number is in days, so write "10 min"'
            )
        return period


@dataclass(frozen=True)
class Reactor:
    """All that the config says of one reactor, in canonical units."""

    name: str
    settings: ReactorSettings
    units: Units
    signals: Mapping[str, SignalSettings]
    pump: PumpSettings
    tags: Mapping[str, Tag]
    """Each signal's, the pump's under "pump", and its readback's under "feed" if it has one."""
    control: ControllerSetup
    wiring: Wiring
    model: ModelSettings | None
    emulator: EmulatorSettings
    scenario: Scenario
    log: LogSettings
    verify: VerifySettings
    feedstock: tuple[FeedstockSettings, ...] = ()
    feeds: Mapping[str, "Reactor"] = field(default_factory=dict)
    additives: Mapping[str, "Reactor"] = field(default_factory=dict)
    """Each is the reactor as it would be with that pump alone. With feeds, the reactor's own
    `pump` and `feedstock` are their sum, which has no tag."""
    line: str = ""
    """The name of one of those."""

    @property
    def lines(self) -> dict[str, "Reactor"]:
        return {**self.feeds, **self.additives}

    @property
    def pumps(self) -> dict[str, "Reactor"]:
        """The same for every pump that it really has. Its own has no name."""
        return self.lines if self.feeds else {"": self, **self.additives}

    @property
    def feed_pumps(self) -> dict[str, "Reactor"]:
        """Those of them that are no additive's."""
        return dict(self.feeds) or {"": self}

    @property
    def key(self) -> str:
        """Where its `pump` table stands in the config."""
        kind = "additives" if self.control.additive else "feeds"
        return f"reactors.{self.name}" + f".{kind}.{self.line}" * bool(self.line)

    @property
    def plant_is_named(self) -> bool:
        """Whether the config says which plant it is. If not, the emulator's is our guess."""
        return self.model is not None or names_a_plant(self.settings.emulator or {})

    @property
    def opcua(self) -> DeviceSettings | None:
        """Its own OPC UA server, if it uses one."""
        return self.wiring.devices.get(OWN)

    @property
    def addresses(self) -> list[Address]:
        """Of all its tags."""
        wiring = self.wiring
        others = (wiring.dose_start, wiring.clock, wiring.plant_heartbeat, wiring.heartbeat)
        own = [*(a for tag in self.tags.values() for a in tag.addresses), *filter(None, others)]
        of_lines = (a for line in self.lines.values() for a in line.addresses if a not in own)
        return [*own, *of_lines]

    @property
    def zone(self) -> Zone:
        return Zone(self.settings.timezone)

    @property
    def pump_tag(self) -> Tag:
        """The pump's tag as it is written: a flow, a dose's amount, or a switch."""
        tag, dosing = self.tags[PUMP], self.control.dosing
        if dosing is None or dosing.by == "plant":
            return tag
        if dosing.by == "switch":
            return Tag(tag.address, "", dosing.flow or 1.0)
        return replace(tag, unit=dosing.unit, factor=dosing.factor)

    @property
    def period(self) -> float:
        """Days between steps of the law."""
        return self.settings.period

    @property
    def plant_timeout(self) -> float:
        """Seconds for which the PLC's heartbeat may stand still."""
        given = self.wiring.plant_timeout
        return seconds(given) if given else max(5 * seconds(self.settings.scan), 5.0)

    @property
    def methane_percent_signal(self) -> str | None:
        """The signal that measures methane's percentage of a flow of biogas, if a tag does."""
        percent = self.signals["methane"].methane_percent if "methane" in self.signals else None
        meter = self.control.signals["methane"].meter if percent else None
        in_controller = meter and percent in meter.signals
        return percent if isinstance(percent, str) and not in_controller else None

    @property
    def bare_numbers(self) -> BareNumbers:
        return BareNumbers(self.units, self.control.context.plant_units, self.pump.max)

    def controller(self) -> Controller:
        """Return a controller at its very first start."""
        return Controller(self.control)

    def conversion(self, signal: str | None = None) -> Conversion:
        """Return the validation context that reads units as this reactor does."""
        return Conversion(self.units.convert, signal)


def require_nodes(reactors: Iterable[Reactor]) -> None:
    """Raise `InputError` unless these reactors have all that they need to reach a plant."""
    missing = []
    for reactor in reactors:
        key = f"reactors.{reactor.name}"
        needed = {address.device for address in reactor.addresses}
        pumps = [each for each in reactor.pumps.values() if each.pump.way != "hand"]
        needed |= {reactor.wiring.main} if pumps else set()
        if needed - reactor.wiring.devices.keys():
            missing.append(f"{key}.opcua.endpoint")
        for name, signal in reactor.signals.items():
            if not (reactor.tags[name].address or signal.manual):
                missing.append(f"{key}.signals.{name}.node")
        for each in pumps:
            for name, table in ((PUMP, "pump"), (FEED, "pump.readback")):
                if name in each.tags and not each.tags[name].address:
                    missing.append(f"{each.key}.{table}.node")
    if missing:
        instead = (
            "(over Modbus: a table under [devices], and device and a register for each tag. "
            'With no PLC: manual = true for each signal, and dosing.by = "hand")'
        )
        raise InputError(
            "\n  ".join(["to reach a plant, the config also needs:", *missing, instead])
        )


def devices_of(reactors: Iterable[Reactor]) -> dict[str, DeviceSettings]:
    """Return the settings for each endpoint that these reactors use."""
    return {d.endpoint: d for reactor in reactors for d in reactor.wiring.devices.values()}
