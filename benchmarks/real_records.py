"""The condition on real digesters' daily records: python -m benchmarks.real_records FOLDER

A replay is not a closed loop. The readings do not answer the feed that `planned` asks for, so this
shows when it warns and cuts, and not how well it steers.

The folder has a CSV for each digester, with the columns day, feed (m3/d), and any of gas (m3/d),
ph, vfa (mg/L), alkalinity (mg/L) and temperature (C). Its records.toml has a table for each, under
the file's name:

    [pilot]
    volume = "2 m3"
    sourings = [{ first_sign = 100, sour_from = 105, sour_to = 115, sound_again = 140 }]
"""

import argparse
import math
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.trials import markdown
from controller_service.config import Reactor, parse_config
from controller_service.control.signals.readings import FEED
from controller_service.logs.records import read_records
from controller_service.logs.types import Log
from controller_service.studies.replay import replay_log

_CUT = 0.9
"""Below this share of the plan, the feed counts as cut."""
_LEARNING = 7
"""The days at the start of a record that are not scored."""
_SIGNALS = {
    "methane": {"column": "gas", "unit": "m3/d", "methane_percent": 60},
    "ph": {},
    "vfa": {"unit": "mg/L"},
    "alkalinity": {"unit": "mg/L"},
    "temperature": {},
}
_LAB = ("vfa", "alkalinity")


class Judged(NamedTuple):
    """One day."""

    share: float
    """Of the plan, which is the median of what was fed."""
    warns: bool


class Souring(NamedTuple):
    """In the record's days."""

    first_sign: int
    sour_from: int
    sour_to: int
    sound_again: int


@dataclass(frozen=True)
class Record:
    path: Path
    volume: str
    sourings: Sequence[Souring] = ()

    def reactor(self, plan: float) -> Reactor:
        """With no tuning. A signal that has expired leaves the plan."""
        headings = self.path.read_text("utf-8").partition("\n")[0].split(",")
        columns = {heading.split()[0] for heading in headings}
        table = {
            "volume": self.volume,
            "period": "1 d",
            "hold": "3 d",
            "log": {"time": "day", "time_unit": "d"},
            "signals": {
                name: {**keys, "manual": True, "expires": "10 d"}
                for name, keys in _SIGNALS.items()
                if keys.get("column", name) in columns
            },
            "pump": {"unit": "m3/d", "max": f"{6 * plan} 1/d", "safe": f"{plan} 1/d"},
            "law": {"kind": "planned", "feed": f"{plan} 1/d"},
        }
        return parse_config({"reactors": {"r": table}}, self.path.parent).reactors["r"]

    def days(self, spoil: Callable[[Log], Log]) -> dict[int, Judged]:
        log = read_records(self.reactor(0.05), self.path)
        plan = float(np.nanmedian(log.values[FEED]))
        columns = replay_log(self.reactor(plan), spoil(log), False, lambda _: None).columns
        rows = zip(columns["time"], columns["output"], columns["condition"], strict=True)
        return {
            round(log.first_day + day): Judged(
                output / plan, output < _CUT * plan or verdict not in ("unknown", "sound")
            )
            for day, output, verdict in rows
        }


def twice_a_week(log: Log) -> Log:
    """Keep the lab's first results from each Monday and each Thursday on."""
    values, halves = dict(log.values), np.floor(log.time / 3.5)
    for name in values.keys() & _LAB:
        known, values[name] = np.flatnonzero(~np.isnan(values[name])), values[name].copy()
        values[name][known[1:][np.diff(halves[known]) == 0]] = np.nan
    return replace(log, values=values)


def only(*names: str) -> Callable[[Log], Log]:
    def spoil(log: Log) -> Log:
        return replace(log, values={n: x for n, x in log.values.items() if n in (FEED, *names)})

    return spoil


def with_outliers(log: Log) -> Log:
    """One VFA result in twenty is three times too high, or as much too low."""
    factors = np.random.default_rng(1).choice([1, 3, 1 / 3], len(log.time), p=[0.95, 0.025, 0.025])
    return replace(log, values={**log.values, "vfa": log.values["vfa"] * factors})


WAYS: dict[str, Callable[[Log], Log]] = {
    "as recorded": lambda log: log,
    "lab twice a week": twice_a_week,
    "with outliers": with_outliers,
    "lab alone": only(*_LAB),
    "no alkalinity": only("methane", "ph", "vfa", "temperature"),
    "VFA alone": only("vfa"),
    "gas and pH alone": only("methane", "ph"),
}


class Score(NamedTuple):
    sound_days: int
    withheld: float
    cuts_a_year: float
    warned: float
    days_to_warning: list[float]
    days_to_cut: list[float]
    most_while_sour: list[float]
    """These three for each souring."""


def score(results: Sequence[tuple[dict[int, Judged], Sequence[Souring]]]) -> Score:
    """Take each record's days, with its sourings."""
    sound, cuts, to_warning, to_cut, most = list[Judged](), 0, [], [], []
    for days, sourings in results:
        own = [
            judged
            for day, judged in days.items()
            if day >= min(days) + _LEARNING
            and not any(each.first_sign <= day < each.sound_again for each in sourings)
        ]
        sound += own
        cuts += sum(b < _CUT <= a for a, b in pairwise([1.0, *(each.share for each in own)]))
        for first, start, end, over in sourings:
            during = {day - first: judged for day, judged in days.items() if first <= day < over}
            to_warning.append(min((d for d, x in during.items() if x.warns), default=math.inf))
            to_cut.append(min((d for d, x in during.items() if x.share < _CUT), default=math.inf))
            most.append(max(each.share for day, each in days.items() if start <= day <= end))
    count, withheld = len(sound), sum(max(1 - each.share, 0.0) for each in sound)
    warned = sum(each.warns for each in sound)
    return Score(
        count, withheld / count, 365 * cuts / count, warned / count, to_warning, to_cut, most
    )


def records_in(folder: Path) -> list[Record]:
    tables = tomllib.loads((folder / "records.toml").read_text("utf-8"))
    return [
        Record(folder / f"{name}.csv", t["volume"], [Souring(**s) for s in t.get("sourings", ())])
        for name, t in tables.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    records = records_in(parser.parse_args().folder)
    rows = []
    for name, way in WAYS.items():
        found = score([(each.days(way), each.sourings) for each in records])
        delays = (
            ", ".join(f"{days:g}" for days in each).replace("inf", "never")
            for each in (found.days_to_warning, found.days_to_cut)
        )
        quiet = f"{found.withheld:.2%}", f"{found.cuts_a_year:.1f}", f"{found.warned:.1%}"
        rows.append([name, *quiet, *delays, f"{max([0, *found.most_while_sour]):.0%}"])
    header = [f"{found.sound_days:,} sound days", "feed withheld", "cuts a year", "days warned"]
    print(markdown([*header, "days to a warning", "days to a cut", "fed while sour"], rows))


if __name__ == "__main__":
    main()
