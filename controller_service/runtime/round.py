"""Scans a reactor that is fed by hand while it has no link: the round needs no PLC."""

import asyncio
import time
from collections.abc import Sequence

from controller_service.common.waiting import wait
from controller_service.config.common import seconds
from controller_service.control.signals.readings import PUMP, of_line
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.pump import UNREACHED
from controller_service.runtime.schedule import Schedule

_SHORTEST = 0.05
"""Seconds between scans, where the config asks for them back to back."""


class Round:
    """`run` must be running."""

    def __init__(self, live: LiveReactor, is_cut_off: bool) -> None:
        self.live, self.is_cut_off = live, is_cut_off
        self._interval = max(seconds(live.reactor.settings.scan), _SHORTEST)
        tags = (name for name, tag in live.reactor.tags.items() if tag.address)
        lines = live.reactor.lines.items()
        pumps = (of_line(name, PUMP) for name, each in lines if each.pump.way != "hand")
        self._readings = dict.fromkeys([*tags, *pumps], UNREACHED)
        self._wanted = asyncio.Event()
        self.turned_at = time.monotonic()
        live.on_news = self._wanted.set

    @property
    def is_possible(self) -> bool:
        """A plant's clock can be done without only if it keeps the calendar's pace."""
        live = self.live
        is_known = live.controller.view.keeps_calendar and live.recorder.saved.clock is not None
        return live.reactor.wiring.clock is None or is_known

    def cut_off(self) -> None:
        if not self.is_cut_off:
            self.is_cut_off = True
            self._wanted.set()

    async def run(self) -> None:
        while True:
            self._wanted.clear()
            self.turned_at = time.monotonic()
            if self.is_cut_off:
                self._scan()
            await wait(self._wanted, self._interval)

    def _scan(self) -> None:
        try:
            self.live.scan_alone(self._readings, self.turned_at)
        except Exception as error:
            self.live.fail(error)


class RoundLoop:
    """Stands in for a scan loop, for the reactors that are on no device at all."""

    endpoint = ""

    def __init__(self, reactors: Sequence[LiveReactor]) -> None:
        self.reactors, self._rounds = reactors, [Round(live, True) for live in reactors]
        self.schedule = Schedule(seconds(reactors[0].reactor.settings.scan))
        self._ending = asyncio.Event()

    @property
    def stalled(self) -> bool:
        longest = 3 * self.schedule.interval + 10
        return any(time.monotonic() - each.turned_at > longest for each in self._rounds)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(each.run()) for each in self._rounds]
            await self._ending.wait()
            for task in tasks:
                task.cancel()
        await asyncio.gather(*(live.worker.close() for live in self.reactors))

    def end(self) -> None:
        self._ending.set()
