"""What a site is like, and the text of its config."""

from dataclasses import dataclass
from typing import NamedTuple

import tomlkit

from tests.simulation.amounts import Amount, Basis
from tests.simulation.clock import DAY, HOUR, MINUTE
from tests.simulation.timetable import WEEK

TOKENS = {"operator": "the-operators-token", "colleague": "the-colleagues-token"}


@dataclass(frozen=True)
class Setup:
    """What stays the same through a run. Times are in seconds."""

    start: str
    dosing: str
    """amount, switch, plant, hand, or continuous."""
    every: int
    at: tuple[str, ...]
    """If there are any, these times of day stand in place of `every`."""
    days: tuple[str, ...]
    law: str
    scan: int
    period: int
    plc_clock: str | None
    dose_unit: str
    density: float
    fades: bool
    """Whether `transfer` is left at its default."""
    ramps_back: bool
    """Whether `pump.ramp` is."""
    states_flow: bool
    feeds_at_once: bool
    """Whether a dose by hand is fed as soon as it is due."""
    retentive: bool
    has_plc: bool = True

    @property
    def takes_a_rate(self):
        return self.dosing in ("continuous", "plant")

    @property
    def flow(self):
        """The L/d of a dosing pump while it runs."""
        return 200.0 if self.dosing == "switch" else 1200.0

    @property
    def patience(self):
        """That of the PLC's watchdog."""
        return 2.5 * self.scan

    @property
    def per_litre(self):
        return self.density if self.dose_unit == "kg" else 1.0

    @property
    def longest_interval(self):
        return (DAY if self.days == WEEK else 3 * DAY) + HOUR if self.at else self.every

    @property
    def unsaved(self):
        """How much of the past a kill may lose."""
        return 10 * MINUTE + self.scan


class Config(NamedTuple):
    """The keys that get edited."""

    basis: Basis
    plan: Amount
    max: Amount
    steps: tuple = ()


def _node(name):
    return f"ns=2;s={name}"


def config_text(setup, config):
    basis = config.basis
    opcua = {"endpoint": "opc.tcp://plc.example:4840"}
    pump = {"unit": "L/d", "max": config.max.typed} | ({} if setup.ramps_back else {"ramp": 0})
    if setup.dosing != "hand":
        pump["node"], opcua["heartbeat"] = _node("pump"), _node("beat")
    if setup.dosing != "continuous":
        pump["dosing"] = _dosing(setup)
    if setup.plc_clock:
        opcua["clock"] = {"node": _node("clock"), "unit": "s"}
    reactor = {
        "volume": f"{basis.volume} L",
        "timezone": "Europe/Berlin",
        "scan": f"{setup.scan} s",
        "period": f"{setup.period} s",
        "start_mode": "auto",
        **({} if setup.fades else {"transfer": 0}),
        "opcua": opcua,
        "signals": {"ph": {"node": _node("ph")}, "vfa": {"manual": True, "unit": "mg/L"}},
        "feedstock": {
            "vs": f"{basis.vs} g/kg",
            "cod": f"{basis.cod} g/kg",
            "density": basis.density,
        },
        "pump": pump,
        "law": {"kind": setup.law, plan_key(setup): config.plan.typed},
    }
    if not setup.has_plc:
        del reactor["opcua"], reactor["signals"]["ph"]
    if config.steps:
        reactor["programme"] = {"steps": [step.typed for step in config.steps]}
    service = {"tokens": {"colleague": {"rights": "operate", "file": "colleague.token"}}}
    return tomlkit.dumps({"service": service, "reactors": {"r": reactor}})


def plan_key(setup):
    return "feed" if setup.law == "planned" else "output"


def _dosing(setup):
    dosing = {"by": setup.dosing, "unit": setup.dose_unit}
    if setup.at:
        dosing |= {"at": list(setup.at), "days": list(setup.days)}
    else:
        dosing["every"] = f"{setup.every} s"
    if setup.dosing == "amount":
        dosing["start"] = _node("start")
    if setup.dosing == "switch" or (setup.dosing == "amount" and setup.states_flow):
        dosing["flow"] = f"{setup.flow} L/d"
    return dosing
