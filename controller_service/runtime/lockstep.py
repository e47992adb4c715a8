"""An emulator in lockstep moves only when it gets our heartbeat, and so can wait for a slow law.

The scan is then put off until the law's answer is there. That makes such a run the same as a
simulation, however long the law takes.
"""

from collections.abc import Mapping

from controller_service.config import Reactor
from controller_service.control import Controller, Reading, Time
from controller_service.runtime.law_worker import LawWorker


class Lockstep:
    """A plant is taken to wait if scans are back to back, until its clock is seen to run on."""

    def __init__(self, reactor: Reactor, worker: LawWorker) -> None:
        self._reactor, self._worker = reactor, worker
        self._plant_waits = not reactor.settings.scan
        self._put_off: Time | None = None

    def time_of_scan(
        self, controller: Controller, readings: Mapping[str, Reading], dt: float, time: Time
    ) -> Time | None:
        """Return the time to scan with, or None if the scan is to be put off."""
        put_off, self._put_off = self._put_off, None
        if put_off and put_off.plant != time.plant:
            self._plant_waits = False
        if not (self._plant_waits and controller.view.slow_parts) or time.plant is None:
            return time
        time = put_off or time
        if not self._worker.is_busy:
            # A copy goes through the scan first, and hands its task to the worker.
            copy = self._reactor.controller()
            copy.restore(controller.save())
            copy.step(readings, dt, time, self._worker.run)
            if not copy.view.awaits_answer:
                return time
        self._put_off = time
        return None
