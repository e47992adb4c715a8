"""Gathers one reactor's history, events and journal in memory, until the store takes them."""

import asyncio
from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import Any

from controller_service.config.common import seconds
from controller_service.config.service import ServiceSettings
from controller_service.control import Command, Controller
from controller_service.control.signals.readings import of_line
from controller_service.store.feeds import FeedBooks
from controller_service.store.records import Batch, EventRecord, JournalSegment, Saved, Scan
from controller_service.store.summary import BATCH, DOSE_NUMBER, EXPECTED_GAS, USUAL, VOLUME

_BACKLOG = 10_000
"""Items of each kind that wait for a failing disk. Beyond it the oldest are lost."""
_QUIET_SAVE = 600.0
"""Seconds between saves while no event or command comes. Each save rewrites about 50 kB of pages,
however little is new, and an SD card wears out."""
_MOST_ROWS, _MOST_ENTRIES = 500, 5000
"""A fast plant is saved sooner, when so much waits."""
_CHECKPOINT_EVERY = 3600.0
"""Seconds. A replay can begin only at a checkpoint."""


def history_row(controller: Controller) -> dict[str, Any]:
    view = controller.view
    connected = view.state != "connecting"
    row: dict[str, Any] = {
        "plant_time": view.now,
        "mode": view.mode,
        "state": view.state,
        "controlled": view.law.signal,
        "setpoint": view.law.setpoint,
        "output": view.output if connected else None,
        "feed": view.feed,
        "limit": view.limit if connected else None,
    }
    row |= view.pilot_figures(row["output"])
    for name, line in view.lines.items():
        row[of_line(name, "output")] = line.output if connected else None
        row[of_line(name, "feed")], row[of_line(name, "plan")] = line.feed, line.planned_feed
    for name, signal in view.signals.items():
        row[name] = signal.value if signal.quality == "good" else None
    for kind, estimates in controller.view.estimates.items() if connected else ():
        for name, (value, _, deviation) in estimates.items():
            row[f"{kind}.{name}"] = value
            if deviation is not None:
                row[f"{kind}.{name}.deviation"] = deviation
    return row


def add_condition(row: dict[str, Any], controller: Controller) -> None:
    """Add the verdict, its reason and the usual ranges. A signal of the same name comes first."""
    view = controller.view
    row.setdefault("condition", view.condition.verdict)
    row.setdefault("reason", view.condition.reason)
    for sign in view.signs:
        ends = zip(USUAL, (sign.low, sign.high), strict=True) if sign.usual is not None else ()
        row |= {f"{end}.{sign.signal}": float(f"{value:.4g}") for end, value in ends}
        if sign.signal == "methane" and sign.usual is not None:
            row[EXPECTED_GAS] = float(f"{sign.usual:.4g}")


class Recorder:
    """Never waits, and never grows past its bounds."""

    def __init__(
        self, name: str, settings: ServiceSettings, saved: Saved, continues: bool, books: FeedBooks
    ) -> None:
        self.name, self.books = name, books
        self.saved = saved
        """Kept up to date, but for its `controller`: that is the state at the last `take`."""
        self._every = seconds(settings.history_every)
        self._keeps_journal = settings.replay_retention > 0
        self._rows: deque[tuple[float, dict[str, Any]]] = deque(maxlen=_BACKLOG)
        self._events: deque[EventRecord] = deque(maxlen=_BACKLOG)
        self._entries: list[str] = []
        self._being_written: list[tuple[float, dict[str, Any]]] = []
        self._urgent = False
        self._news, self._news_taken, self._news_written = 1, 0, 0
        self._continues, self._has_gap = continues, False
        self._row_at = self._taken_at = self._checkpoint_at = 0.0

    def journal(self, entry: Scan | Command) -> None:
        if len(self._entries) >= 5 * _BACKLOG:
            self._entries, self._has_gap = [], True
        if self._keeps_journal:
            self._entries.append(JournalSegment.encode(entry))

    def row(self, now: float, controller: Controller, notable: bool) -> None:
        """Add a row of history, if the moment is notable or the last row is old."""
        view = controller.view
        doses = self.books.follow_doses(now)
        dose = doses.get("")
        if notable or any(doses.values()) or not 0 <= now - self._row_at < self._every:
            self._row_at, row = now, history_row(controller)
            if present := view.dose:
                row["dose"], row[DOSE_NUMBER] = (dose, present.number) if dose else (None, None)
            if view.law.feed_key:
                row["plan"] = row.get("plan", view.planned_feed)
            row[VOLUME] = view.scale.volume
            row |= {BATCH[key]: round(grams, 9) for key, grams in view.scale.contents.items()}
            asyncio.get_running_loop().call_soon(self._finish_row, now, row, controller)

    def _finish_row(self, now: float, row: dict[str, Any], controller: Controller) -> None:
        """To judge the condition takes a while, so the pump's write goes out first."""
        add_condition(row, controller)
        self._rows.append((now, row))
        if row.keys() - self.saved.columns:
            self.saved.columns = list(dict.fromkeys([*self.saved.columns, *row]))

    def event(self, event: EventRecord) -> None:
        self._events.append(event)

    def save_soon(self, is_news: bool = False) -> None:
        """`is_news`: a command may build on what has happened, so it must be on the disk first."""
        self._urgent = True
        self._news += is_news

    @property
    def has_news(self) -> bool:
        return self._news != self._news_written

    def unsaved_rows(self) -> list[tuple[float, dict[str, Any]]]:
        """Return the rows that the store may not have yet."""
        return [*self._being_written, *self._rows]

    def written(self, batch: Batch) -> None:
        """Note that the store has the last batch."""
        self.books.note_written(batch.feedings)
        self._being_written, self._news_written = [], self._news_taken

    def due(self, now: float) -> bool:
        full = len(self._rows) >= _MOST_ROWS or len(self._entries) >= _MOST_ENTRIES
        old = not 0 <= now - self._taken_at < _QUIET_SAVE and bool(self._rows or self._entries)
        return full or old or self._urgent or bool(self._events)

    def take(self, now: float, state: dict[str, Any]) -> Batch:
        """Hand over all that has gathered, which has led to the controller's `state`."""
        saved, segment = self.saved, None
        if self._entries and not self._has_gap:
            checkpoint: Mapping[str, Any] | None = None
            if not self._continues or not 0 <= now - self._checkpoint_at < _CHECKPOINT_EVERY:
                checkpoint, self._checkpoint_at = saved.controller, now
            segment = partial(JournalSegment.pack, self._entries, checkpoint, self._continues)
            self._continues = True
        if self._has_gap:
            self._continues = self._has_gap = False
        saved.controller, self._being_written, self._urgent = state, list(self._rows), False
        saved.feedings = self.books.last_entries()
        saved.feeding = saved.feedings.pop("", None)
        batch = Batch(
            reactor=self.name,
            time=now,
            saved=Saved(**vars(saved)),
            rows=self._being_written,
            events=list(self._events),
            feedings=self.books.copies(),
            segment=segment,
        )
        self._entries, self._taken_at, self._news_taken = [], now, self._news
        self._rows.clear()
        self._events.clear()
        return batch

    def give_back(self, batch: Batch) -> None:
        """Keep what the store could not take. The journal starts anew from a checkpoint."""
        self._rows = deque([*batch.rows, *self._rows], _BACKLOG)
        self._events = deque([*batch.events, *self._events], _BACKLOG)
        self._continues, self._urgent, self._being_written = False, True, []
