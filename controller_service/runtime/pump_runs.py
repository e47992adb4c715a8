"""Enters what the pumps of a reactor's additives have given in its logbook."""

import time
from contextlib import suppress

from controller_service.config import Reactor
from controller_service.control.feeding.additive_line import Run
from controller_service.runtime.clerk import Clerk
from controller_service.store.entries import Entry
from controller_service.store.writer import StoreError

_UPDATE_EVERY = 0.25
"""Days. So often the entry of alkali that is still running gets its new amount."""


class PumpRuns:
    """Alkali is entered as soon as it runs, as the condition must know. The rest when it ends."""

    def __init__(self, clerk: Clerk) -> None:
        self._clerk = clerk
        self._entered: dict[str, dict[float, Run]] = {}
        """By additive and by start: each run as it was when it was last entered."""

    async def enter(self) -> None:
        live = self._clerk.live
        for name, additive in live.reactor.additives.items():
            runs, before = live.controller.view.lines[name].runs, self._entered.get(name, {})
            entered = self._entered[name] = {
                r.start: before[r.start] for r in runs if r.start in before
            }
            for run in runs:
                if _is_due(additive, run, entered.get(run.start)):
                    with suppress(StoreError):
                        await self._clerk.enter_run(_entry(additive, run))
                        entered[run.start] = run


def _is_due(additive: Reactor, run: Run, entered: Run | None) -> bool:
    if run.is_over:
        return run != entered and (entered is not None or run.amount > 0)
    is_alkali = bool(additive.control.additive and additive.control.additive.alkali)
    return is_alkali and (entered is None or run.last - entered.last >= _UPDATE_EVERY)


def _entry(additive: Reactor, run: Run) -> Entry:
    assert additive.control.additive
    volume = additive.units.volume or 1.0
    litres = run.amount * volume
    return Entry(
        kind="addition",
        at=time.time() if run.at is None else run.at,
        subject=additive.control.additive.what,
        typed=f"{litres:.5g} L" if litres >= 1 else f"{1000 * litres:.4g} mL",
        additive=additive.line,
        value=litres,
        volume=volume,
        contents=additive.units.feed_contents,
        plant_time=run.start,
        is_dated=True,
        is_emulated=run.at is None,
        is_pumped=True,
        who="service",
        key=f"pumped {additive.line} {run.start:.6f}",
    )
