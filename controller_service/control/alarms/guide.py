"""Each alarm's priority, and what to do about it, after ISA-18.2.

High: act now, also at night. Medium: act today. Low: see to it this week.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

from controller_service.control.alarms.levels import LevelAlarmSettings
from controller_service.control.alarms.listing import Priority

Area = Literal["process", "equipment", "housekeeping"]


class Guide(NamedTuple):
    priority: Priority
    area: Area
    advice: str


GUIDES: Mapping[str, Guide] = {
    "level.NAME": Guide(
        "medium",
        "process",
        "Check the reading with a fresh sample. If it is true, lower the feed and look for the "
        "cause: the feedstock, the temperature, the mixer.",
    ),
    "failsafe": Guide(
        "high",
        "process",
        "The plan is not being fed. Mend the cause that the other alarms name, or feed in manual.",
    ),
    "condition.sour": Guide(
        "high",
        "process",
        "See that it is not fed. Measure the acids and pH, and follow the advice under Condition.",
    ),
    "condition.strained": Guide(
        "medium",
        "process",
        "See that it is fed less. Measure the acids today, and follow the advice under Condition.",
    ),
    "condition.watch": Guide(
        "low", "process", "Take a sample as soon as you can, and follow the advice under Condition."
    ),
    "ekf.souring": Guide(
        "high", "process", "Lower the feed now, and measure the acids and pH to confirm it."
    ),
    "feed": Guide(
        "medium",
        "process",
        "Measure the acids today, and check the feedstock, the temperature and the gas line. "
        "The feed comes back by itself.",
    ),
    "guard": Guide(
        "medium",
        "process",
        "Check the reading with a fresh sample, and look for the cause. Do not raise the feed.",
    ),
    "alkali.NAME": Guide(
        "medium",
        "process",
        "Measure alkalinity and pH in a fresh sample, and look at the alkali's pump and tank.",
    ),
    "restart": Guide(
        "medium", "process", "Measure the acids and pH. If they are sound, feed a little in manual."
    ),
    "dose": Guide(
        "medium", "process", "Find out why. Do not add what was missed to the next dose."
    ),
    "saturation": Guide(
        "low",
        "process",
        "Check the signal or the batch, then move the set-point, the plan or the pump's limit.",
    ),
    "link": Guide(
        "high",
        "equipment",
        "Check the PLC and the network, and look at the pump. `digester check` names the fault.",
    ),
    "plant_heartbeat": Guide(
        "high", "equipment", "See that the PLC's program runs, and look at the pump."
    ),
    "heartbeat": Guide(
        "high",
        "equipment",
        "The PLC's watchdog will take the pump. Let this service write the heartbeat's tag.",
    ),
    "second_writer": Guide("high", "equipment", "Find the other service, and end one of the two."),
    "law": Guide(
        "high", "equipment", "Feed in manual or choose another law, and report the message."
    ),
    "pump": Guide(
        "medium",
        "equipment",
        "Look at the pump: is it blocked, dry or in local? Is the feed tank empty?",
    ),
    "signal.NAME": Guide(
        "medium",
        "equipment",
        "Check the sensor and its wiring. For a lab value, enter a new result.",
    ),
    "device": Guide("medium", "equipment", "Check that device's power and cable."),
    "doubt.NAME": Guide(
        "medium",
        "equipment",
        "Compare it with the lab's sheet. Then confirm, correct or withdraw it under Results.",
    ),
    "config": Guide(
        "medium", "equipment", "Check that the feed is what you meant, then choose a mode."
    ),
    "restored": Guide(
        "high",
        "equipment",
        "Nothing new is fed. Enter again what has changed since the backup, then choose a mode.",
    ),
    "ekf.mismatch": Guide(
        "low", "equipment", "Check that sensor. If it is right, fit the model again."
    ),
    "OBSERVER.NAME": Guide(
        "low", "equipment", "Do not rely on this observer's estimates until it clears."
    ),
    "disk": Guide(
        "medium",
        "housekeeping",
        "Free space on the disk, or replace it. Until then, changes may be refused.",
    ),
    "sample.NAME": Guide("low", "housekeeping", "Take a sample, and enter its result."),
    "clock": Guide(
        "low", "housekeeping", "Check this computer's clock, and the ages of the lab results."
    ),
    "overrun": Guide(
        "low", "housekeeping", "Lengthen `scan`, or take load off the computer or the network."
    ),
    "certificate": Guide("low", "housekeeping", "Renew the certificate before it ends."),
}
"""By an alarm's name, where NAME is that of a signal or a level."""

CAUSES: Mapping[str, str] = {
    "level.NAME": "One of your levels has been crossed for its delay.",
    "failsafe": "The pump is at its safe or trip value.",
    "condition.sour": "So much acid has built up that the digester bears no feed.",
    "condition.strained": "Acid has built up, and the digester bears less than its feed.",
    "condition.watch": "A sign is far from what is usual for this digester, or several agree.",
    "ekf.souring": "The estimator expects souring. On solids, only if the condition agrees.",
    "feed": "planned or a ramp gives under 90 % of the plan, or predictive hands over or cuts.",
    "guard": "The guard cuts the feed back.",
    "alkali.NAME": "Alkali is lacking, but its signal or one of its limits holds it back.",
    "restart": "A law that follows methane has stalled for want of gas.",
    "dose": "A dose was missed. It clears with the next. Of a named feed it is dose.NAME.",
    "saturation": "A law has long asked for a pump's limit, or a feed lies past it.",
    "link": "The plant is out of reach, or refuses the pump's value.",
    "plant_heartbeat": "The PLC's heartbeat or clock stands still.",
    "heartbeat": "The PLC refuses our heartbeat.",
    "second_writer": "Another service writes our heartbeat.",
    "law": "The law has failed, or has not answered in time.",
    "pump": "The pump delivers another feed, or something else writes its tag. Also pump.NAME.",
    "signal.NAME": "A signal is bad, or a lab result has expired.",
    "device": "A further device is out of reach, or an OPC UA server is not Running.",
    "doubt.NAME": "A lab result is far from the last ones.",
    "config": "An edit of the config has changed what the stored state means.",
    "restored": "The store is a backup, or another older copy.",
    "ekf.mismatch": "A sample or a signal is far from the model, or the model from the condition.",
    "OBSERVER.NAME": "An observer has failed, or warns.",
    "disk": "The store cannot be written, or has under 200 MB left.",
    "sample.NAME": "Three quarters of a lab result's life have passed, or none was ever entered.",
    "clock": "Plant time has jumped, or this computer's clock was set.",
    "overrun": "A quarter of the recent scans were skipped.",
    "certificate": "An OPC UA certificate ends within 30 days.",
}
"""For the reference. The running service has each alarm's own message."""

_PRIORITIES, _AREAS = get_args(Priority), get_args(Area)
"""Each the most urgent first."""


def guide_to(name: str, severity: str | None, levels: Mapping[str, LevelAlarmSettings]) -> Guide:
    """Return an alarm's. A trip is always high, and a level alarm may have words of its own."""
    family, _, own = name.partition(".")
    known = (name, f"{family}.NAME", family, "OBSERVER.NAME")
    guide = next(GUIDES[key] for key in known if key in GUIDES)
    if family == "level" and (level := levels.get(own)):
        guide = Guide(level.priority, guide.area, level.advice or guide.advice)
    return guide._replace(priority="high") if severity == "trip" else guide


def rank(guide: Guide) -> int:
    """Return its place in a list: by priority and then by area, but all housekeeping last."""
    place = 3 * _PRIORITIES.index(guide.priority) + _AREAS.index(guide.area)
    return place + 9 * (guide.area == "housekeeping")
