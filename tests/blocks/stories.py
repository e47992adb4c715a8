"""Random lives of each block: the service's orders, a meter's faults, and restarts.

Each takes a block and a seed, and yields its cycles.
"""

import math
import random
from types import SimpleNamespace
from zlib import crc32

CYCLE, LONGEST, MAX_DOSE = 20, 600, 20.0
"""Times are in milliseconds."""
_CYCLES = 500


class _Plc:
    """A restart clears any of the block's variables and of the tags, and perhaps the clock."""

    def __init__(self, block, seed, **tags):
        self.random, self.tags = random.Random(seed), tags
        self._block, self._now = block, 0
        self._restarts = self.pick(0, 0.01, 0.05)

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *choices):
        """Only `random()` gives the same numbers in every version of Python."""
        return choices[int(self.random.random() * len(choices))]

    def may_restart(self):
        if not self.chance(self._restarts):
            return False
        share = self.pick(0.0, 0.2, 0.5, 1.0)
        self._block.clear([name for name in self._block.types if self.chance(share)])
        self.tags |= {name: 0 for name in self.tags if self.chance(share)}
        self._now = self.pick(0, self._now, self._now + 5000)
        return True

    def cycle(self, is_ordered, is_restarted, **inputs):
        self._now += CYCLE
        variables = self._block.cycle(self._now, **self.tags, **inputs)
        return SimpleNamespace(is_ordered=is_ordered, is_restarted=is_restarted, **variables)


def _next_number(number):
    return number + 1 if 0 < number < 32767 else 1


def dose_by_amount(block, seed):
    plc, motor = _Plc(block, seed, Number=0, Amount=5.0), False
    plc.tags["Number"] = plc.pick(0, 1, 7, 32765, -3)
    meter = plc.pick([1.0], [0.0], [1.0, 0.0, -1.0, -5000.0, math.nan, 1e-30], [1.0, math.inf])
    for count in range(_CYCLES):
        is_restarted = plc.may_restart()
        if is_ordered := bool(count) and not is_restarted and plc.chance(0.02):
            amount = plc.pick(3.0, 10.5, 500.0, math.inf)
            plc.tags = {"Number": _next_number(plc.tags["Number"]), "Amount": amount}
        elif plc.chance(0.02):
            plc.tags["Amount"] = plc.pick(0.0, -1.0, math.nan, 15.0)
        metered = plc.pick(*meter) if motor or len(meter) > 2 else 0.0
        cycle = plc.cycle(
            is_ordered, is_restarted, Metered=metered, MaxDose=MAX_DOSE, LongestDose=LONGEST
        )
        motor = cycle.Motor
        yield cycle


def dose_by_switch(block, seed):
    plc, silent = _Plc(block, seed, PumpOn=seed % 2), False
    for count in range(_CYCLES):
        is_restarted, was_on = plc.may_restart(), plc.tags["PumpOn"]
        if count and not is_restarted and plc.chance(0.03):
            plc.tags["PumpOn"] = not was_on
        silent ^= plc.chance(0.2 if silent else 0.01)
        is_ordered = plc.tags["PumpOn"] and not was_on
        yield plc.cycle(is_ordered, is_restarted, Silent=silent, LongestDose=LONGEST)


def watchdog(block, seed):
    plc, is_alive = _Plc(block, seed, Heartbeat=0), False
    plc.tags["Heartbeat"] = plc.pick(0, 1, 900, 32760)
    for count in range(_CYCLES):
        is_restarted = plc.may_restart()
        is_alive ^= plc.chance(0.02)
        if beats := bool(count) and is_alive and not is_restarted and plc.chance(0.3):
            plc.tags["Heartbeat"] = _next_number(plc.tags["Heartbeat"])
        yield plc.cycle(beats, is_restarted, Patience=LONGEST)


def feed_by_rate(block, seed):
    plc, silent = _Plc(block, seed, Setpoint=0.0), True
    for _ in range(_CYCLES):
        is_restarted = plc.may_restart()
        if is_ordered := plc.chance(0.1):
            plc.tags["Setpoint"] = plc.pick(0.0, 1.0, 10.0, 90.0, -4.0, math.nan, math.inf)
        silent ^= plc.chance(0.05)
        limits = {"LocalFeed": 7.0, "SafeFeed": 2.0, "MaxFeed": 40.0}
        asked, remote = plc.tags["Setpoint"], plc.chance(0.98)
        cycle = plc.cycle(is_ordered, is_restarted, Silent=silent, Remote=remote, **limits)
        cycle.asked, plc.tags["Setpoint"] = asked, cycle.Setpoint
        yield cycle


STORIES = {
    "DoseByAmount": dose_by_amount,
    "DoseBySwitch": dose_by_switch,
    "Watchdog": watchdog,
    "FeedByRate": feed_by_rate,
}
SEEDS = range(60)


def checksum(make_block, name):
    """Of every variable in every cycle of a block's stories."""
    cycles = (cycle for seed in SEEDS for cycle in STORIES[name](make_block(name), seed))
    return crc32(repr([sorted(vars(cycle).items()) for cycle in cycles]).encode())
