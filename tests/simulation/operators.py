"""What the people at a site do: their requests, and their edits of the config."""

import json
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from tests.simulation.amounts import Amount
from tests.simulation.clock import HOUR
from tests.simulation.programme import Step
from tests.simulation.settings import plan_key
from tests.simulation.timetable import WEEK, day_of

_ACETIC_ACID = 60.052
"""In g/mol."""


class Request(NamedTuple):
    method: str
    route: str
    body: dict
    apply: Callable
    """What it does to the orders, once it is confirmed."""
    is_sound: bool = False
    """Only a full disk is a reason to refuse it."""
    may_repeat: bool = True


def make_steps(drafts, weekly, basis, now, has_dates, keys):
    """Return steps from drafts of (L/d, unit, how it is timed, hours). No two are alike."""
    steps, hours_so_far = [], 0
    for number, (litres, unit, timing, hours) in enumerate(drafts):
        key = next(keys)
        step = Step(key, Amount.of(min(litres, 80) * (1 + key / 1000), unit or "1/d", basis))
        hours_so_far += hours
        if weekly and has_dates:
            at = ("07:00", "19:00", "08:00", "00:00")[number]
            step = step._replace(weekly=at, days=WEEK[:5] if timing == "ramp" else WEEK)
        elif timing == "date" and has_dates:
            step = step._replace(date=(math.ceil(now / HOUR) + hours_so_far) * HOUR)
        elif timing in ("date", "day"):
            step = step._replace(after=hours_so_far * HOUR)
        else:
            step = step._replace(**{timing: hours * HOUR})
        if steps and not (step.date or step.after or step.weekly or steps[-1].ramp):
            steps[-1] = steps[-1]._replace(hold=steps[-1].hold or hours * HOUR)
        steps.append(step)
    return tuple(steps)


class Operators:
    """Each method that returns a `Request` leaves the sending to `send` and its like."""

    def __init__(self, site, keys):
        self._site, self._keys, self._notes = site, keys, count(1)
        self._has_plan_route = self._takes_names = None
        site.when_due = lambda: self._is_due() and self.send(self.feed_by_hand(None))

    # Sending.

    def send(self, request, twice=False):
        """`twice`: as by a client that has missed the answer."""
        if request:
            request = self._with_note(request)
            for _ in range(2 if twice and request.may_repeat else 1):
                self._take(request, self._site.process.finish(self._post(request)))

    def send_together(self, first, second):
        """Two people at once. The audit trail says whose change came first."""
        site = self._site
        site.free_disk()
        requests = [self._with_note(request) for request in (first, second) if request]
        site.tell("at once:")
        tasks = [
            self._post(*each) for each in zip(requests, ("operator", "colleague"), strict=False)
        ]
        answers = [site.process.finish(task) for task in tasks]
        order = {note: place for place, note in enumerate(site.audit_trail())}
        pairs = zip(requests, answers, strict=True)
        for request, answer in sorted(pairs, key=lambda pair: order.get(pair[0].body["note"], 0)):
            self._take(request._replace(is_sound=False), answer)

    def send_and_kill(self, request, turns, retry):
        """Kill the service in the middle of a request. That counts wholly or not at all."""
        site = self._site
        if not request or site.disk.is_full:
            return
        request = self._with_note(request)
        task = self._post(request)
        site.process.run(0, turns)
        if is_answered := task.done():
            self._take(request, task.result())
        else:
            site.tell(f"{self._describe(request)}: no answer")
        site.end(kill=True)

        def find_out():
            if not is_answered and request.body["note"] in site.audit_trail():
                site.tell("the audit trail has that change")
                self._apply(request)

        site.start(before_first_scan=find_out)
        if retry and request.may_repeat:
            self.send(request._replace(is_sound=False))

    def _with_note(self, request):
        return request._replace(body={"note": f"entry {next(self._notes)}"} | request.body)

    def _post(self, request, who="operator"):
        return self._site.process.send(request.method, request.route, request.body, who)

    def _describe(self, request):
        return f"{request.method} {request.route} {json.dumps(request.body)}"

    def _take(self, request, answer):
        site, judge = self._site, self._site.judge
        refusal = "" if answer.code == 200 else answer.text
        site.tell(f"{self._describe(request)}: {answer.code} {refusal}")
        allowed = {200} | ({507} if site.disk.is_full else set())
        allowed |= set() if request.is_sound else {422}
        judge.check(answer.code in allowed, "a sound request is refused", refusal)
        if answer.code == 200:
            self._apply(request)
        elif answer.code == 507 and request.body.get("mode") == "stop":
            judge.change(request.apply)
        site.raise_fault()

    def _apply(self, request):
        self._site.judge.change(request.apply)
        self._site.orders.notes.append(request.body["note"])

    def _code_for(self, method, route, body):
        """Ask without changing anything: an earlier release lacks some routes and keys."""
        process = self._site.process
        return process.finish(process.send(method, route, body)).code

    # The feed.

    def _feed(self, litres, unit):
        basis = self._site.orders.basis
        return Amount.of(litres, unit, basis).sent(basis)

    def _check_maximum(self, feed):
        orders = self._site.orders
        is_possible = feed.litres(orders.basis) <= orders.max * 1.001
        self._site.judge.check(is_possible, "a plan above the maximum is taken", feed.typed)

    def _programme_is_in_doubt(self):
        programme, judge = self._site.orders.programme, self._site.judge
        return programme and (judge.programme_is_adrift or not programme.place_is_known)

    def set_plan(self, litres, unit, route, confirm):
        site, orders = self._site, self._site.orders
        if self._programme_is_in_doubt():
            return None
        if self._code_for("PUT", "plan", {}) in (404, 405):
            route = "law"
        # For `PUT law`, as for a step, a bare number is in the terms of the plan that it replaces.
        feed = self._feed(litres, unit or ("1/d" if route == "law" else ""))
        is_steep = litres > 1.501 * max(each.litres(orders.basis) for each in orders.plan)
        must_ask = route == "plan" and is_steep and not confirm
        basis = orders.basis

        def apply(orders):
            if orders.programme_status == "running":
                # The plan that is in force may be sent again. That changes nothing.
                is_idle = route == "law" or any(map(feed.is_typed_as, orders.plan))
                return site.judge.check(is_idle, "a plan is taken beside a programme", "")
            is_new = feed.typed not in [each.typed for each in orders.plan]
            if is_new and orders.basis == basis:  # a colleague's batch may have come between
                self._check_maximum(feed)
                is_asked = not must_ask or orders.plan != plan
                site.judge.check(is_asked, "a steep rise is taken unconfirmed", feed.typed)
            return orders.set_plan(feed)

        plan = orders.plan
        body = {
            "value" if route == "plan" else plan_key(site.setup): feed.typed,
            "confirm": confirm,
        }
        is_sound = confirm and litres < orders.max * 0.999 and orders.programme_status != "running"
        return Request("PUT", route, body, apply, is_sound)

    def set_mode(self, mode, litres, unit):
        feed = self._feed(litres, unit) if mode == "manual" else None
        body = {"mode": mode} | ({"output": feed.typed, "confirm": True} if feed else {})
        is_sound = not feed or litres < self._site.orders.max * 0.999
        return Request("PUT", "mode", body, lambda orders: orders.set_mode(mode, feed), is_sound)

    def enter_batch(self, key, content):
        body = {key: f"{content} g/kg", "confirm": True}
        return Request("PUT", "feedstock", body, lambda o: o.enter_batch(**{key: content}), True)

    def _is_due(self):
        due = self._site.judge.due
        return due and not due[1].is_booked and not self._site.disk.is_full

    def feed_by_hand(self, share, in_logbook=False):
        """Feed what the page asks for, or amend it to a share of that."""
        site = self._site
        due, status = site.judge.due, site.get()["dose"]
        if not due or status["number"] != due[0] or status["status"] not in ("due", "given"):
            return None
        litres = status["amount"] * site.orders.basis.volume
        if not (litres and math.isclose(litres, due[1].ordered)):
            return None
        route, body = "dose", {"number": due[0]}
        in_logbook &= not site.judge.clocks_were_wrong and day_of(site.clock.now) in due[1].days
        if share is not None or status["status"] == "given":
            kilograms = round(litres * site.setup.density * (1 if share is None else share), 3)
            body["amount"], litres = f"{kilograms} kg", kilograms / site.setup.density
        if (
            in_logbook
            and "amount" in body
            and status["status"] == "due"
            and status["next_in"] > 0.26
        ):
            route, body = "logbook", {"kind": "dose", "amount": body["amount"], "confirm": True}
        return Request("POST", route, body, lambda _: site.judge.fed_by_hand(litres))

    # The lab and the logbook.

    def enter_result(self, milligrams):
        """Sent again, it is still one result."""
        note = f"entry {next(self._notes)}"
        body = {"value": milligrams / _ACETIC_ACID, "confirm": True, "note": note}

        def apply(orders):
            orders.lab_results.setdefault(note, [round(body["value"], 6), False])

        return Request("PUT", "signals/vfa", body, apply, is_sound=True)

    def correct_result(self, which, milligrams):
        """With no value, withdraw it."""
        if not (rows := self._site.lab_results()):
            return None
        place = which % len(rows)
        route, value = f"samples/{rows[place]['id']}", milligrams and milligrams / _ACETIC_ACID

        def apply(orders):
            result = list(orders.lab_results.values())[place]
            result[:] = [round(value, 6), False] if value else [result[0], True]

        if value:
            return Request("PUT", route, {"value": value, "confirm": True}, apply)
        return Request("POST", f"{route}/withdraw", {}, apply)

    def write_note(self):
        return Request("POST", "notes", {}, lambda _: None, is_sound=True)

    # Programmes.

    def _steps(self, drafts, weekly, named):
        site = self._site
        has_dates = site.setup.plc_clock != "run time"
        steps = make_steps(drafts, weekly, site.orders.basis, site.clock.now, has_dates, self._keys)
        with_name = {"steps": [{"value": "1 L/d", "name": "trial"}]}
        if self._takes_names is None:
            self._takes_names = self._code_for("POST", "outline", with_name) == 200
        return (
            tuple(s._replace(name=f"step {s.key}") for s in steps)
            if named and self._takes_names
            else steps
        )

    def write_programme(self, drafts, weekly, named, start):
        if self._programme_is_in_doubt():
            return
        if self._site.orders.programme_status in ("running", "paused"):
            self.send(self.steer_programme("end"))
        if self._site.orders.programme_status in ("running", "paused"):
            return
        steps = self._steps(drafts, weekly, named)
        body = {"steps": [step.typed for step in steps], "confirm": True}
        self.send(Request("PUT", "programme", body, lambda orders: orders.load_programme(steps)))
        if start:
            self.send(self.steer_programme("start"))

    def steer_programme(self, action):
        site = self._site
        programme = site.orders.programme
        may_be_done = (
            programme and programme.early.index == len(programme.steps) > programme.late.index
        )
        if not programme or site.judge.programme_is_adrift or (may_be_done and action != "end"):
            return None
        since_scan = site.clock.now - site.judge.scanned_at
        return Request(
            "POST",
            f"programme/{action}",
            {},
            lambda o: o.steer_programme(action, since_scan),
            may_repeat=False,
        )

    def _edited(self, steps, how, which, draft):
        steps, place = list(steps), which % len(steps)
        (new,) = self._steps([(*draft[:2], "hold", draft[3])], False, bool(steps[0].name))
        if how == "delete" and len(steps) > 1:
            del steps[place]
        elif how == "insert" and not steps[0].weekly:
            steps.insert(place, new)
        elif how != "go to":
            steps[place] = steps[place]._replace(value=new.value)
        return tuple(steps)

    def edit_programme(self, how, which, draft, with_ids):
        site = self._site
        programme = site.orders.programme
        if not programme or self._programme_is_in_doubt():
            return None
        steps = self._edited(programme.steps, how, which, draft)
        shown = zip(programme.steps, site.get("programme")["steps"], strict=True)
        ids = {step.key: {"id": row["id"]} for step, row in shown if with_ids and "id" in row}
        body = {"steps": [step.typed | ids.get(step.key, {}) for step in steps], "confirm": True}
        if how == "go to" and not programme.is_weekly:
            body["step"] = which % len(steps) + 1

        def apply(orders):
            if "step" in body:
                programme.status = "paused" if programme.status == "paused" else "running"
                programme.go_to(body["step"] - 1)
            elif not programme.is_under_way:
                orders.load_programme(steps)
            elif programme.present and programme.present.key not in [step.key for step in steps]:
                site.judge.check(False, "an edit loses the present step", "and it is taken")
            else:
                programme.edit(steps)

        return Request("PUT", "programme", body, apply, may_repeat=False)

    # The config.

    def edit_config(self, key, choice, draft, kill):
        site = self._site
        config, status = site.config, site.orders.programme_status
        site.free_disk()
        litres, unit = draft[:2]
        if key in ("vs", "cod", "volume"):
            values = {"vs": (60, 75, 90), "cod": (85, 100, 120), "volume": (400, 480, 600)}[key]
            config = config._replace(basis=config.basis._replace(**{key: values[choice % 3]}))
        elif key == "max":
            unit = "L/d" if site.setup.dosing == "switch" or unit == "d" else unit
            config = config._replace(max=Amount.of((40, 70, 100)[choice % 3], unit, config.basis))
        elif key == "plan" and status != "running":
            config = config._replace(plan=Amount.of(litres, unit, config.basis))
        elif key != "plan" and config.steps and status != "ready":
            programme = site.orders.programme
            is_other_kind = programme and programme.is_weekly != bool(config.steps[0].weekly)
            if not (self._programme_is_in_doubt() or (is_other_kind and programme.is_under_way)):
                config = config._replace(steps=self._edited(config.steps, key, choice, draft))
        if config != site.config:
            site.restart_with(config, kill)
