"""A site: its service, its PLC and its computer, and all that befalls them."""

import json
import shutil
import tempfile
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from controller_service.config import ConfigError, load_config
from controller_service.store.archive import Archive
from tests.simulation.clock import DAY, HOUR, MINUTE, Clock
from tests.simulation.judge import Judge
from tests.simulation.orders import Orders
from tests.simulation.plc import Plc
from tests.simulation.process import Process, by_the_clock
from tests.simulation.settings import TOKENS, config_text
from tests.simulation.timetable import ZONE, day_of, written

_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


def start_of(setup):
    return datetime.fromisoformat(setup.start).replace(tzinfo=ZONE).timestamp()


@dataclass
class Disk:
    is_full: bool = False
    since: float | None = None
    orders: Orders | None = None
    """As they stood when it filled up."""


class Site:
    def __init__(self, setup, config):
        self.setup, self.config, self.clock = setup, config, Clock(start_of(setup))
        self.story, self.totals = [], Counter()
        self.plc, self.disk = Plc(setup, self.clock), Disk()
        self.judge = self.plc.witness = Judge(setup, config, self.clock, self.plc, self.tell)
        self.folder = Path(tempfile.mkdtemp(prefix="digester-", dir=_MEMORY))
        (self.folder / "colleague.token").write_text(TOKENS["colleague"])
        self.process = self.backup = None
        self.when_due = lambda: None
        self._saved_until = self._out_of_reach_at = self.clock.now
        self.tell(f"{setup}\n{config_text(setup, config)}")

    @property
    def orders(self):
        return self.judge.orders

    def tell(self, text, routine=False):
        self.story.append(f"{written(self.clock.now)}  {'    ' * routine}{text}")

    def close(self):
        if self.process:
            self.process.kill()
        shutil.rmtree(self.folder)
        self.totals.update(runs=1, days=self.clock.elapsed / DAY, doses=self.judge.doses_judged)

    def get(self, route=""):
        answer = self.process.finish(self.process.send("GET", route))
        self.judge.check(answer.code == 200, "a read fails", f"GET {route}: {answer}")
        self.raise_fault()
        return answer.text if "format=csv" in route else answer.json()

    def raise_fault(self):
        if self.judge.fault:
            raise self.judge.fault

    # Time.

    def wait(self, seconds):
        end = self.clock.elapsed + seconds
        while (left := end - self.clock.elapsed) > 1e-3:
            self._finish_scan()
            self._run(min(left, 10 * MINUTE))
        self._finish_scan()

    def wait_into_dose(self, turns):
        """Wait for the scan of the next dose, and stop at one of its `await`s."""
        next_in = (self.get()["dose"] or {}).get("next_in") or 0
        if self.plc.reachable and self.setup.dosing != "plant":
            self.wait(min(next_in * DAY, DAY) - 2 * MINUTE)
        for _ in range(3 if self.plc.reachable else 0):
            if not self.judge.is_in_scan:
                self._run(self.setup.scan)
        if self.judge.is_in_scan:
            self.process.run(0.9, turns)
            self.tell(f"in the middle of a scan, after {turns} turns:")

    def _run(self, seconds):
        if self.process:
            self.process.run(seconds)
            if not self.plc.reachable:
                self.process.loop.stir(0)
        else:
            self.clock.elapsed += seconds
        needs_link = self.setup.dosing != "hand" or self.setup.plc_clock
        if not self.process or (needs_link and not self.plc.reachable):
            self._out_of_reach_at = self.clock.now
        silence = self.clock.now - max(self._out_of_reach_at, self.judge.scanned_at)
        is_awake = silence < 2 * self.setup.scan + 2 * MINUTE
        self.judge.check(is_awake, "no scan", f"for {silence / MINUTE:.0f} min")
        self.raise_fault()

    def _finish_scan(self):
        if self.judge.is_in_scan:
            end = self.clock.elapsed + 1.5
            while self.clock.elapsed < end - 1e-3:
                self._run(end - self.clock.elapsed)
            by_hand = self.setup.dosing == "hand"
            self.judge.scan_ended(self.get()["dose"] if by_hand else None)
            self.raise_fault()
            if by_hand and self.setup.feeds_at_once:
                self.when_due()

    # The service.

    def start(self, before_first_scan=lambda: None):
        path = self.folder / "plant.toml"
        path.write_text(config_text(self.setup, self.config))
        self.tell("the service starts")
        self.process = Process(path, self.clock, self.plc, self.disk)
        before_first_scan()
        self.judge.restarted(self._saved_until)
        self.judge.change(self._take_config)
        self.process.begin()

    def _take_config(self, orders):
        old, feeds_before = orders.config, orders.feeds()
        status = self.get()
        programme = status["programme"] or {}
        is_paused = (programme.get("status"), programme.get("step")) == ("paused", 0)
        orders.take_config(self.config, is_paused)
        if programme.get("status") == "paused" and old != self.config and orders.has_step_above_max:
            orders.steer_programme("pause", self.clock.now - self.judge.scanned_at)
        allowed = {orders.mode}
        if old.basis.volume != self.config.basis.volume and orders.mode != "stop":
            steps = orders.programme.steps if orders.programme else ()
            others = [*feeds_before, self.config.max, *(step.value for step in steps)]
            if any(feed.is_per_litre for feed in [*orders.feeds(), *others]):
                allowed.add("shadow")
            is_known = old.plan == self.config.plan and not self.judge.programme_is_adrift
            if is_known and all(feed.is_per_litre for feed in orders.feeds()):
                allowed = {"shadow"}
        found = status["mode"]
        self.judge.check(found in allowed, "wrong mode at the start", f"{found}, not {allowed}")
        orders.mode = found

    def end(self, kill):
        now, process = self.clock.now, self.process
        self.tell("the service is killed" if kill else "the service is ended")
        self._saved_until = now - self.setup.unsaved * kill
        if self.disk.since:
            self._saved_until = self.disk.since - self.setup.unsaved
            self.judge.ledger.forget_since(self._saved_until - self.setup.scan)
        if not kill:
            self._finish_scan()
        if self.disk.since:
            self.orders.fall_back_to(self.disk.orders)
        self.judge.interrupted(lost=self.setup.unsaved if kill or self.disk.since else 0)
        self.process = None
        process.kill() if kill else process.end()
        self.totals["kills"] += kill

    def restart(self, kill, downtime, clock_step=None):
        self.end(kill)
        self.wait(downtime)
        if clock_step is not None:
            self.step_clock(clock_step, on_plc=False)
        self.start()

    def beside_service(self, work, downtime):
        """Run a command on the data folder: with no downtime, while the service runs."""
        if downtime:
            self.end(kill=False)
            self.wait(downtime)
        with by_the_clock(self.clock):
            result = work(load_config(self.folder / "plant.toml"))
        self.start() if downtime else self.process.loop.stir(3)
        return result

    def restart_with(self, config, kill):
        """Edit the config. One that is refused is taken back."""
        self.free_disk()
        draft = self.folder / "draft.toml"
        draft.write_text(config_text(self.setup, config))
        try:
            load_config(draft)
        except ConfigError:
            return
        edits = [f"{k} to {v}" for k, v in config._asdict().items() if v != getattr(self.config, k)]
        if config.steps != self.config.steps:
            edits = [f"the programme to {json.dumps([step.typed for step in config.steps])}"]
        self.tell(f"the config is edited: {'; '.join(edits)}")
        is_possible = config.plan.litres(config.basis) <= config.max.litres(config.basis) * 1.001
        self.judge.check(is_possible, "a plan above the maximum is taken", "in the config")
        self.config = config
        self.restart(kill, 5)

    # The disk.

    def fill_disk(self):
        self.tell("the disk is full")
        self.disk.is_full, self.disk.since = True, self.clock.now
        self.disk.orders = deepcopy(self.orders)

    def free_disk(self):
        if self.disk.is_full:
            self.tell("the disk has room again")
            self.disk.is_full = False
            self.process.loop.stir(70)
            self.wait(70)
            self.disk.since = None

    def back_up(self):
        self.free_disk()
        self.tell("a backup is made")
        (self.folder / "backup.db").unlink(missing_ok=True)
        Archive.find(self.folder / "data").copy_to(self.folder / "backup.db")
        self.backup = self.clock.now, deepcopy(self.orders), self.judge.covered_until

    def restore(self):
        made_at, orders, covered_until = self.backup
        old = orders.config
        if (old.steps, old.plan) != (self.config.steps, self.config.plan) and orders.programme:
            return  # the rules do not say which step such an edit finds
        self.free_disk()
        self.end(kill=False)
        self.tell(f"the backup of {written(made_at)} is restored")
        for file in (self.folder / "data").glob("digester.db*"):
            file.unlink()
        shutil.copy(self.folder / "backup.db", self.folder / "data" / "digester.db")
        judge, self._saved_until = self.judge, made_at - self.setup.unsaved
        judge.orders, judge.covered_until = deepcopy(orders), covered_until
        judge.orders.mode = "stop" if orders.mode == "stop" else "shadow"
        judge.orders.awaits_decision = True
        judge.store_went_back(self._saved_until)
        self.start()

    # The PLC and the clocks.

    def cut_link(self):
        if not self.setup.has_plc:
            return
        self.tell("the link to the PLC is lost")
        self.plc.reachable = False
        self.plc.drop_links()
        self.judge.interrupted()

    def mend_link(self):
        if not self.plc.reachable:
            self.tell("the link is back")
            step = self.plc.clock_error - self.plc.known_error
            if step or (self.plc.was_restarted_unseen and self.setup.dosing == "hand"):
                self.judge.clock_stepped(self.plc.known_error, step, on_plc=True)
            self.plc.reachable = True
            self.process.loop.stir(6)

    def restart_plc(self, downtime):
        self.tell("the PLC restarts")
        self.plc.reachable = False
        self.judge.plc_restarted()
        self.plc.restart(self.setup.retentive)
        self.wait(downtime)
        self.mend_link()

    def step_clock(self, error, on_plc):
        """Make a clock wrong by so many seconds, or with none put it right."""
        self.plc.meter()
        was = self.plc.clock_error if on_plc else self.clock.error
        if error == was or (on_plc and not self.setup.plc_clock):
            return
        if on_plc and self.setup.plc_clock == "run time" and self.plc.time < was - error:
            return
        how = f"is wrong by {error / HOUR:+g} h" if error else "is put right"
        self.tell(f"the {'PLC' if on_plc else 'computer'}'s clock {how}")
        if on_plc:
            self.plc.clock_error = error
        else:
            self.clock.error = error
        self.judge.clock_stepped(was, error - was, on_plc)

    # The records.

    def past(self, route):
        return self.get(
            f"{route}start={self.clock.start - 400 * DAY}&end={self.clock.now + 400 * DAY}"
        )

    def audit_trail(self):
        events = sorted(self.past("events?audit=true&limit=10000&"), key=lambda event: event["id"])
        return [event["note"] or event["message"].partition(", ")[0] for event in events]

    def lab_results(self):
        """Return those that were entered as they came."""
        rows = [row for row in self.get("samples?limit=1000") if row["who"] != "importer"]
        late = self.orders.entries
        rows = [r for r in rows if datetime.fromisoformat(r["sampled_at"]).timestamp() not in late]
        return sorted(rows, key=lambda row: row["id"])

    def check_records(self):
        judge, orders = self.judge, self.orders
        self.plc.meter()
        lost = set(orders.notes) - set(self.audit_trail())
        judge.check(not lost, "a confirmed entry is lost", sorted(lost))
        found = [[round(row["value"], 6), row["withdrawn"]] for row in self.lab_results()]
        entered = list(orders.lab_results.values())
        judge.check(found == entered, "wrong lab results", f"{found}, not {entered}")
        judge.check_table(self.past("daily?"))
        over = (self.disk.since or self.clock.now) - self.setup.longest_interval - 2 * HOUR
        is_settled = self.plc.reachable and judge.scanned_at > self.clock.now - HOUR
        closed_before = day_of(over if is_settled else self.clock.start)
        for change in judge.ledger.changes(self.past("daily?format=csv&"), closed_before):
            judge.check(False, "the past changes", change)
        self.raise_fault()
