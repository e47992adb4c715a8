"""A site with two feeds, water and alkali. The rules are checked on what its pumps really do."""

import random
import shutil
import tempfile
from pathlib import Path

import tomlkit

from controller_service.link import Value
from tests.simulation.clock import DAY, HOUR, MINUTE, Clock
from tests.simulation.judge import FaultError
from tests.simulation.process import Process
from tests.simulation.several_plc import SWITCH_FLOW, Pump, SeveralPlc
from tests.simulation.site import Disk

FEEDS = "sludge", "grease"
SCAN, ROUND = 5 * MINUTE, 6 * HOUR
START = 1_799_971_200 + 7 * HOUR + 20
"""Twenty seconds past seven, UTC."""
WATER, MOST_SODA, LOW = 0.25, 6.0, 2500
"""Litres for each of feed, litres a day, and mg/L."""
_SLACK = 1.001
_PROBE_FAULTS = 0.0, 16.7, -3.5, float("inf"), Value(7.2, "bad")
"""A gateway's zero, an analogue card's two ends, and what a server marks itself."""


def _pump(name, way):
    node, dosing = (
        f"nsu=urn:plant;s={name}",
        {"by": way, "at": ["00:00", "06:00", "12:00", "18:00"]},
    )
    tables = {
        "rate": {"node": node, "unit": "L/d"},
        "far": {"node": node, "unit": "L/d", "device": "drive"},
        "amount": {"node": node, "dosing": dosing | {"unit": "L", "start": f"{node}_start"}},
        "switch": {"node": node, "dosing": dosing | {"flow": f"{SWITCH_FLOW} L/d"}},
        "hand": {"dosing": dosing | {"unit": "L"}},
    }
    return {"max": "100 L/d", **tables[way], **({"ramp": 0} if name in FEEDS else {})}


def config_of(ways, plans):
    pumps = {name: _pump(name, way) for name, way in ways.items()}
    feeds = {
        name: {"feedstock": {"vs": vs}, "pump": pumps[name], "plan": f"{plans[name]} L/d"}
        for name, vs in zip(FEEDS, ("3 %", "15 %"), strict=True)
    }
    feeds["grease"]["cut_first"] = True
    soda = {"strength": "1 mol/L", "alkalinity_low": f"{LOW} mg/L", "daily_max": f"{MOST_SODA} L"}
    reactor = {
        **{"volume": "1000 L", "timezone": "UTC", "start_mode": "auto", "transfer": 0},
        **{"scan": f"{SCAN} s", "period": f"{SCAN} s", "law": {"kind": "planned"}},
        "opcua": {"endpoint": "opc.tcp://plc.example:4840", "heartbeat": "nsu=urn:plant;s=beat"},
        "signals": {
            "ph": {"node": "nsu=urn:plant;s=ph"},
            "alkalinity": {"manual": True, "unit": "mg/L", "expires": "2 d"},
        },
        "guard": {"ph_low": 6.6},
        "feeds": feeds,
        "additives": {
            "water": {"what": "water", "pump": pumps["water"], "per_feed": f"{100 * WATER} %"},
            "soda": {"what": "alkali", "pump": pumps["soda"], **soda},
        },
    }
    devices = {"drive": {"endpoint": "opc.tcp://drive.example:4840"}}
    return {"service": {"data_dir": "data"}, "devices": devices, "reactors": {"r": reactor}}


class Site:
    def __init__(self, seed):
        random.seed(seed)
        self.dice = dice = random.Random(seed)
        self.clock, self.disk, self.story, self.fault = Clock(START), Disk(), [], None
        ways = "rate", "rate", "far", "amount", "hand"
        self.ways = {name: dice.choice([*ways, "switch"]) for name in FEEDS}
        self.ways |= {name: dice.choice(ways) for name in ("water", "soda")}
        self.pumps = {name: Pump(name, way) for name, way in self.ways.items()}
        on = {
            is_far: {n: p for n, p in self.pumps.items() if (p.way == "far") == is_far}
            for is_far in (False, True)
        }
        self.plc = SeveralPlc("plc.example", on[False], self.clock, self, patience=3 * SCAN)
        self.drive = SeveralPlc("drive.example", on[True], self.clock, self)
        self.devices = [self.plc, *[self.drive] * bool(on[True])]
        self.plans, self.manual, self.mode = {"sludge": 40, "grease": 8}, {}, "auto"
        self.most = dict(self.plans)
        """What may be fed. Until a change has had its scan, that is the more of old and new."""
        self.changed_at = self.upset_at = self.clock.now
        self.low_until, self.has_soured, self.was_calm = 0.0, False, True
        self.rounds, self.is_in_scan, self.process = {}, False, None
        self.folder = Path(tempfile.mkdtemp(prefix="digester-"))
        (self.folder / "plant.toml").write_text(tomlkit.dumps(config_of(self.ways, self.plans)))
        self.tell(str(self.ways))

    def tell(self, text):
        self.story.append(f"{(self.clock.now - START) / HOUR:8.3f} h  {text}")

    def check(self, holds, kind, detail=""):
        if not holds and not self.fault:
            self.fault = FaultError(kind, str(detail))

    def close(self):
        if self.process:
            self.process.kill()
        shutil.rmtree(self.folder)

    # What the devices tell.

    def scan_began(self, is_blind=False):
        self.is_in_scan = True

    def _most_of(self, name):
        if name == "soda":
            return 100 * (self.mode == "auto" and self.clock.now < self.low_until)
        return WATER * sum(self.most.values()) if name == "water" else self.most[name]

    @property
    def _is_settled(self):
        return self.clock.now > self.changed_at + 1

    def written(self, pump, value):
        if value and self._is_settled:
            self.check(
                self.mode not in ("stop", "shadow"), f"a pump is run in {self.mode}", pump.name
            )
            if pump.way in ("rate", "far"):
                self.check(
                    value <= self._most_of(pump.name) * _SLACK, "too much", (pump.name, value)
                )

    def dose_began(self, pump, litres):
        self.tell(f"a dose of {pump.name} begins: {litres:.4g} L")
        number = (self.clock.now + 2 * MINUTE) // ROUND
        self.check(self.rounds.get(pump.name) != number, "a dose is given twice", pump.name)
        self.rounds[pump.name] = number
        most = self._most_of(pump.name) * ROUND / DAY * _SLACK
        self.check(litres <= most or not self._is_settled, "too large a dose", (pump.name, litres))

    # The service.

    def ask(self, method, route="", body=None):
        answer = self.process.finish(self.process.send(method, route, body))
        if method != "GET":
            self.tell(f"{method} {route} {body}: {answer.code}")
        self.check(answer.code == 200, "a request fails", answer)
        return answer.json()

    def start(self):
        self.tell("the service starts")
        config, others = self.folder / "plant.toml", self.devices[1:]
        self.process = Process(config, self.clock, self.plc, self.disk, *others)
        self.process.begin()
        self.upset_at = self.clock.now

    def wait(self, seconds):
        end = self.clock.elapsed + seconds
        while (left := end - self.clock.elapsed) > 1e-3 and not self.fault:
            if self.process is None:
                self.clock.elapsed = end
            elif self.is_in_scan:
                self._run(1.5)
                self.is_in_scan = False
                self._judge(self.ask("GET"))
            else:
                self.process.run(min(left, SCAN))
                if not all(device.reachable for device in self.devices):
                    self.process.loop.stir(0)
        for device in self.devices:
            device.meter()

    def _run(self, seconds):
        end = self.clock.elapsed + seconds
        self.process.loop.stir(seconds)
        while self.clock.elapsed < end - 1e-3:
            self.process.run(end - self.clock.elapsed)

    def _reaches(self, pump):
        device = self.drive if pump.way == "far" else self.plc
        return pump.way != "hand" and device.reachable and not pump.refuses

    def _judge(self, status):
        """After each scan."""
        now, lines = self.clock.now, status["feeds"] | status["additives"]
        outputs = {name: 1000 * (line["output"] or 0) for name, line in lines.items()}
        self.check(status["mode"] == self.mode, "wrong mode", status["mode"])
        if now > self.changed_at + 2 * SCAN and status["state"] != "connecting":
            self.most = self.manual if self.mode == "manual" else dict(self.plans)
        is_quiet = now > max(self.changed_at, self.upset_at) + 2 * SCAN + 10
        is_quiet &= all(self._reaches(p) or p.way == "hand" for p in self.pumps.values())
        is_quiet &= self.plc.reachable
        if status["state"] == "auto" and is_quiet:
            is_whole = outputs["sludge"] >= self.plans["sludge"] / _SLACK
            self.check(is_whole or not outputs["grease"], "grease is not cut first", outputs)
        if is_quiet and (self.mode == "manual" or (self.mode == "auto" and not self.has_soured)):
            wanted = self.most | {"water": WATER * sum(self.most.values())}
            for name, flow in wanted.items():
                pump = self.pumps[name]
                found = pump.tag if pump.way in ("rate", "far") else outputs[name]
                self.check(abs(found - flow) < 1e-3, "not what was asked", (name, found, flow))
        if is_quiet and status["state"] == "failsafe":
            self.check(not any(outputs.values()), "feed in failsafe", outputs)
        soda = self.pumps["soda"]
        if self.was_calm or soda.way != "far":  # nothing ends a far one while nobody reaches it
            pumped = soda.since(now - (22 * HOUR if soda.way == "hand" else DAY - 2 * SCAN))
            self.check(pumped <= MOST_SODA * 1.2, "alkali above its daily_max", pumped)
        for name, line in lines.items():
            dose = line["dose"]
            if self.ways[name] == "hand" and dose["status"] == "due" and dose["amount"]:
                self._feed_by_hand(name, dose)

    def _feed_by_hand(self, name, dose):
        self.dose_began(self.pumps[name], 1000 * dose["amount"])
        self.pumps[name].given.append((self.clock.now, 1000 * dose["amount"]))
        self.ask("POST", "dose", {"feed": name, "number": dose["number"]})

    def _check_at_rest(self, pumps, when):
        for pump in filter(self._reaches, pumps):
            self.check(not pump.flow, f"a pump runs {when}", pump.name)

    # What happens.

    def _note_change(self, wanted):
        self.most = {name: max(self.most[name], wanted[name]) for name in FEEDS}
        self.changed_at = self.clock.now

    def change_plan(self):
        name, litres = self.dice.choice(FEEDS), self.dice.choice([0, 4, 10, 30, 60])
        if name == "sludge":
            litres = litres or 20
        self.plans[name] = litres
        self._note_change(self.plans)
        self.ask("PUT", "plan", {"feeds": {name: f"{litres} L/d"}, "confirm": True})

    def change_mode(self):
        self.mode = self.dice.choice(["auto", "auto", "auto", "stop", "manual", "shadow"])
        body = {"mode": self.mode}
        if self.mode == "manual":
            self.manual = {name: self.dice.choice([0, 5, 30]) for name in FEEDS}
            body["feeds"] = {name: f"{litres} L/d" for name, litres in self.manual.items()}
        self._note_change(self.manual if self.mode == "manual" else self.plans)
        self.ask("PUT", "mode", body)
        if self.mode == "stop" and self.clock.now > self.upset_at + 10:
            self._run(2)
            self._check_at_rest(self.pumps.values(), "after a stop")
        if self.mode == "shadow" and self.plc.reachable:
            self.wait(2 * SCAN)
            self._check_at_rest([self.pumps["soda"]] * (self.ways["soda"] != "amount"), "in shadow")

    def enter_batch(self):
        body = {"kind": "batch", "feed": "grease", "vs": f"{self.dice.uniform(12, 18):.3f} %"}
        self.ask("POST", "logbook", body)
        self.changed_at, self.has_soured = self.clock.now, True  # more VS may rightly be held back

    def enter_alkalinity(self):
        value = self.dice.choice([1900, 2200, 2400, 2700]) + self.dice.randrange(50)
        self.low_until = self.clock.now + (2 * DAY if value < LOW else 0) + 2 * SCAN
        self.changed_at, self.has_soured = self.clock.now, True
        body = {"kind": "result", "signal": "alkalinity", "value": f"{value} mg/L", "confirm": True}
        self.ask("POST", "logbook", body)

    def move_ph(self):
        self.plc.tags["ph"] = self.dice.choice([7.2, 7.2, 6.85, 6.5, float("nan")])
        self.tell(f"the pH is {self.plc.tags['ph']}")
        self.changed_at, self.has_soured = self.clock.now, True

    def break_probe(self):
        """A sensor's fault is named, raises no feed, and leaves a healthy digester its plan."""
        was, before = self.plc.tags["ph"], self.ask("GET")
        self.plc.tags["ph"] = self.dice.choice(_PROBE_FAULTS)
        self.tell(f"the pH probe fails, and shows {self.plc.tags['ph']}")
        is_steady, has_soured = self.clock.now > self.changed_at + 2 * SCAN, self.has_soured
        self.has_soured = True
        self.wait(self.dice.choice([3 * SCAN, 2 * HOUR]))
        status = self.ask("GET")
        alarms = [alarm["name"] for alarm in status["alarms"] if alarm["active"]]
        self.check("signal.ph" in alarms, "no alarm names the sensor", alarms)
        if is_steady and before["state"] == "auto":
            outputs = before["output"], status["output"]
            self.check(outputs[1] <= outputs[0] * _SLACK, "more feed on a failed sensor", outputs)
        self.has_soured = has_soured
        self._mend(lambda: self.plc.tags.update(ph=was))

    def restart(self):
        is_kill = self.dice.random() < 0.7
        if is_kill and self.dice.random() < 0.6:  # in the middle of the scan of a round
            self.wait(max(-self.clock.now % ROUND - 1, 0))
            self.process.run(SCAN)
            self.process.run(0.9, self.dice.randrange(1, 30))
        self.tell("the service is killed" if is_kill else "the service is ended")
        process, self.process, self.is_in_scan, self.was_calm = self.process, None, False, False
        process.kill() if is_kill else process.end()
        if not is_kill and self.mode != "shadow" and self.clock.now > self.upset_at + 10:
            self._check_at_rest(
                (p for p in self.pumps.values() if p.way != "amount"), "after the end"
            )
        self.wait(self.dice.choice([5, 20 * MINUTE, 7 * HOUR]))
        self.start()

    def outage(self):
        device = self.dice.choice(self.devices)
        self.tell(f"{device.endpoint} is lost")
        device.reachable = self.was_calm = False
        device.drop_links()
        self.wait(lasts := self.dice.choice([20, 30 * MINUTE, 7 * HOUR]))
        if device is self.plc and lasts > 4 * SCAN and self.mode != "shadow":
            self._check_at_rest(self.drive.pumps.values(), "with nobody in control")
        if self.dice.random() < 0.5:
            self.change_mode()
        self._mend(lambda: setattr(device, "reachable", True))

    def refuse(self):
        pump = self.dice.choice(list(self.pumps.values()))
        self.tell(f"the tag of {pump.name} refuses writes")
        pump.refuses, self.was_calm = True, False
        self.wait(self.dice.choice([12 * MINUTE, 7 * HOUR]))
        if self.dice.random() < 0.5:
            self.change_mode()
            self.wait(6 * SCAN)
        if (
            self.mode == "stop"
            and pump.way == "rate"
            and self.clock.now > self.changed_at + 5 * SCAN
        ):
            self.check(not pump.flow, "the heartbeat vouches for a pump that runs on", pump.name)
        self._mend(lambda: setattr(pump, "refuses", False))

    def _mend(self, repair):
        self.tell("that is mended")
        repair()
        self.upset_at = self.clock.now + SCAN
        self._run(8)

    def check_records(self):
        """With no outage, the table and the logbook have what each pump has given."""
        span = f"start={START - DAY}&end={self.clock.now + DAY}"
        self.mode = "stop"
        self.changed_at = self.clock.now
        self.ask("PUT", "mode", {"mode": "stop"})
        self.wait(3 * HOUR)
        days, entries = self.ask("GET", f"daily?{span}"), self.ask("GET", f"logbook?{span}")
        for name, pump in self.pumps.items() if self.was_calm else ():
            booked = [sum((d["feeds"] | d["additives"])[name]["fed_litres"] or 0 for d in days)]
            if name not in FEEDS:
                booked += [1000 * sum(e["canonical"] for e in entries if e["additive"] == name)]
            slack = 0.03 * pump.since() + (4 if pump.way == "switch" else 1)
            for litres in booked:
                self.check(
                    -slack < litres - pump.since() < slack + pump.cut_off,
                    "wrongly booked",
                    (name, litres, pump.since()),
                )


def run(seed, steps=14):
    """Return the plant days. A broken rule raises `FaultError`, with the story as its note."""
    site = Site(seed)
    usual = [site.change_plan, site.change_mode, site.enter_alkalinity]
    upsets = [site.restart, site.restart, site.outage, site.refuse] * (seed % 3 > 0)
    happenings = [*usual, *usual, site.enter_batch, site.move_ph, site.break_probe, *upsets]
    try:
        site.start()
        for happening in [*site.dice.choices(happenings, k=steps), site.check_records]:
            site.wait(site.dice.choice([3, 20 * MINUTE, 2 * HOUR, 7 * HOUR]))
            if not site.fault:
                happening()
    finally:
        site.close()
    if site.fault:
        site.fault.add_note("\n".join(site.story))
        raise site.fault
    return site.clock.elapsed / DAY
