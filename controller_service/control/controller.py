"""The one controller that the service, the simulator, the verifier and the replay all drive."""

from collections.abc import Callable, Mapping
from typing import Any

from controller_service.control.alarms.listing import Event
from controller_service.control.commands import Command, CommandError
from controller_service.control.core import operating
from controller_service.control.core.loop import Decision, Loop
from controller_service.control.core.timebase import Time
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.readings import Reading
from controller_service.control.stepping.strategy import Runner, Strategy
from controller_service.control.view import View


class Controller:
    """Supervisor, observers, law, guard and limits for one reactor.

    It does no I/O and reads no clock. Only a scan or a command changes it, and `view` shows it.
    """

    def __init__(self, setup: ControllerSetup) -> None:
        self.setup = setup
        self._parts = Loop(setup)
        self.view = View(self._parts)

    def step(
        self,
        readings: Mapping[str, Reading],
        dt: float,
        time: Time | None = None,
        runner: Runner = Strategy.run,
    ) -> Decision:
        """Take one scan's readings, `dt` days of plant time after the last scan.

        Beside the signals, `readings` may hold "pump" (the set-point tag) and "feed" (the
        readback); of a named feed or additive, "pump.NAME" and "feed.NAME". The law steps at the
        first scan and whenever a period has passed. The service gives a `runner` that may answer
        some scans later; until then the last demand stands.
        """
        return self._parts.scan(readings, dt, time, runner)

    def apply(self, command: Command) -> None:
        """Carry out a command, or raise `CommandError` and change nothing."""
        self.prepare(command)()

    def prepare(self, command: Command) -> Callable[[], None]:
        """Check a command now, and return the call that carries it out."""
        try:
            return operating.prepare(self._parts, command)
        except ValueError as error:
            raise CommandError(str(error)) from None

    def take_events(self) -> tuple[Event, ...]:
        """Return what commands have caused since the last scan. Else the next scan returns it."""
        return self._parts.alarms.take_events()

    def save(self) -> dict[str, Any]:
        """Return the whole state as JSON values. `restore(save())` changes no later decision."""
        return self._parts.save()

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take up a saved state. Raise `ValueError` if its law does not fit this reactor."""
        self._parts.restore(saved)
