"""Alarms: raised, cleared and acknowledged, with an event on each change only.

An alarm that returns within 30 minutes rattles. It then stays on until its cause has been gone five
times as long as between two returns, or for 30 minutes. Control still follows every scan.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controller_service.control.numerics import MINUTE

Severity = Literal["warning", "trip"]
Priority = Literal["high", "medium", "low"]

_RATTLE = 30 * MINUTE
"""An alarm that returns within this time rattles."""
_QUIET = 5.0
"""It then stays until its cause has been gone this many times as long as between two returns."""
_OUTAGES = "link", "plant_heartbeat"
"""Each return of these is on record, even while the alarm stays."""


class Event(NamedTuple):
    """Something that an operator would want in the log."""

    kind: Literal["state", "alarm", "alarm_cleared", "dose", "programme", "outage"]
    subject: str
    message: str
    severity: Severity | None = None


@dataclass(slots=True)
class Alarm:
    """One alarm. It is forgotten once it has both cleared and been acknowledged."""

    severity: Severity
    message: str
    active: bool = True
    acknowledged: bool = False
    plant_time: float | None = None
    raised_at: float | None = None
    """When it was raised: in plant time, and in Unix time, which the service fills in."""


@dataclass(slots=True)
class Shelf:
    """An operator has set an alarm aside. It calls nobody, but a trip still acts on the feed."""

    until: float
    """Unix time."""
    severity: Severity
    """What it was then. A warning that turns into a trip comes off the shelf."""
    was_told: bool = True
    """The receivers take it to be active, so they are still told when it clears."""
    message: str = ""


@dataclass(slots=True)
class Recent:
    """An alarm that has lately cleared or eased. Times are in days."""

    gone_at: float | None
    """When its cause went; None while that is back."""
    linger: float = 0.0
    has_only_eased: bool = False


def _is_outage(name: str) -> bool:
    return name.partition(".")[0] in _OUTAGES


class Alarms:
    """One reactor's alarm list."""

    def __init__(self) -> None:
        self.listed: dict[str, Alarm] = {}
        self.recent: dict[str, Recent] = {}
        self.shelved: dict[str, Shelf] = {}
        self.events: list[Event] = []
        self.now = 0.0

    def set(self, name: str, message: str | None, severity: Severity = "warning") -> None:
        """Raise an alarm, or clear it if `message` is None. Repeating either changes nothing."""
        alarm = self.listed.get(name)
        if not (alarm and alarm.active):
            if message is not None:
                self._raise(name, message, severity)
        elif message is None:
            was_held = self.is_held(name)
            if not self._lingers(name):
                self._clear(name)
            elif _is_outage(name) and not was_held:
                self.events.append(Event("outage", name, f"Over for now: {alarm.message}"))
            self.recent[name].has_only_eased = False
        elif severity == "trip" and alarm.severity == "warning":
            self._raise(name, message, severity)
        elif severity != alarm.severity:
            if not self._lingers(name):
                alarm.severity, alarm.message = severity, message
                self.recent[name].linger = 0.0
            self.recent[name].has_only_eased = True
        elif _is_outage(name) and self.is_held(name):
            self._note_outage(name, alarm, message)
        else:
            alarm.message = message
            if self.rattles(name):
                self._note_return(name)

    def _note_outage(self, name: str, alarm: Alarm, message: str) -> None:
        """Whoever has acknowledged the last one is called again."""
        if alarm.acknowledged and name not in self.shelved:
            self._raise(name, message, alarm.severity)
        else:
            alarm.message = message
            self._note_return(name)
            self.events.append(Event("outage", name, f"Again: {message}"))

    def _raise(self, name: str, message: str, severity: Severity) -> None:
        if name in self.shelved and severity == "trip" != self.shelved[name].severity:
            del self.shelved[name]
        is_shelved = name in self.shelved
        self.listed[name] = Alarm(severity, message, acknowledged=is_shelved, plant_time=self.now)
        self._note_return(name)
        again = ". It comes and goes, so this alarm stays until that ends" * self.rattles(name)
        self.events.append(Event("alarm", name, message + again, severity))

    def _clear(self, name: str) -> None:
        alarm = self.listed[name]
        alarm.active = False
        self.events.append(Event("alarm_cleared", name, f"Cleared: {alarm.message}"))
        if alarm.acknowledged:
            del self.listed[name]

    def _note_return(self, name: str) -> None:
        if (recent := self.recent.get(name)) and recent.gone_at is not None:
            gap, recent.gone_at = self.now - recent.gone_at, None
            recent.linger = min(max(recent.linger, _QUIET * gap), _RATTLE)

    def _lingers(self, name: str) -> bool:
        """Note that an alarm's cause has gone, and tell whether it must stay nevertheless."""
        recent = self.recent.setdefault(name, Recent(self.now))
        if recent.gone_at is None:
            recent.gone_at = self.now
        return self.now - recent.gone_at < recent.linger

    def rattles(self, name: str) -> bool:
        return name in self.recent and self.recent[name].linger > 0 and self.is_active(name)

    def is_held(self, name: str) -> bool:
        """Tell whether its cause is gone, and it stays only in case that returns."""
        recent = self.recent[name] if self.rattles(name) else None
        return recent is not None and recent.gone_at is not None and not recent.has_only_eased

    def advance(self, now: float, watched: Container[str]) -> None:
        """End what has stopped rattling, but for the `watched` alarms, which each scan sets."""
        self.now = now
        for name, recent in list(self.recent.items()) if self.recent else ():
            gone_for = -1.0 if recent.gone_at is None else now - recent.gone_at
            if self.rattles(name) and gone_for >= recent.linger and name not in watched:
                self._clear(name)
            if gone_for >= _RATTLE * (1 - 1e-9):
                del self.recent[name]

    def is_active(self, name: str) -> bool:
        return name in self.listed and self.listed[name].active

    def acknowledge(self, name: str) -> None:
        if alarm := self.listed.get(name):
            alarm.acknowledged = True
            if not alarm.active:
                del self.listed[name]

    def shelve(self, name: str, until: float | None) -> None:
        """Set an alarm aside, which acknowledges it; or with None, take it back."""
        alarm, shelf = self.listed.get(name), self.shelved.get(name)
        if until is None:
            if self.shelved.pop(name, None) and alarm and alarm.active:
                alarm.acknowledged = False
                self.events.append(Event("alarm", name, alarm.message, alarm.severity))
        elif shelf:
            shelf.until = until
        else:
            severity = alarm.severity if alarm else "warning"
            self.shelved[name] = Shelf(
                until, severity, self.is_active(name), alarm.message if alarm else ""
            )
            self.acknowledge(name)

    def note_announced(self, name: str, raised_at: float | None) -> None:
        """Note that the service has made known that an alarm was raised, or has cleared."""
        if alarm := self.listed.get(name):
            alarm.raised_at = alarm.raised_at or raised_at
        if shelf := self.shelved.get(name):
            shelf.was_told = False

    def take_events(self) -> tuple[Event, ...]:
        events, self.events = self.events, []
        return tuple(events)

    def clear_unless(self, prefix: str, standing: Mapping[str, object]) -> None:
        """Clear the alarms named `prefix` + something, where that something no longer stands."""
        for name in list(self.listed):
            if name.startswith(prefix) and name[len(prefix) :] not in standing:
                self.set(name, None)
