"""When `planned` cuts on real digesters' daily records: python -m benchmarks.real_records FOLDER

The readings do not answer the law's feed, so this shows when it speaks, and not how well it steers.

The folder has a CSV for each digester, with the columns day, feed (m3/d), and any of gas (m3/d),
ph and vfa (mg/L). Its records.toml has a table for each, under the file's name:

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
}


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

    def shares(self, spoil: Callable[[Log], Log]) -> dict[int, float]:
        """Return each day's share of the plan, which is the median of what was fed."""
        log = read_records(self.reactor(0.05), self.path)
        plan = float(np.nanmedian(log.values[FEED]))
        columns = replay_log(self.reactor(plan), spoil(log), False, lambda _: None).columns
        rows = zip(columns["time"], columns["output"], strict=True)
        return {round(log.first_day + day): output / plan for day, output in rows}


def twice_a_week(log: Log) -> Log:
    """Keep the first VFA result from each Monday and each Thursday on."""
    vfa, halves = log.values["vfa"].copy(), np.floor(log.time / 3.5)
    known = np.flatnonzero(~np.isnan(vfa))
    vfa[known[1:][np.diff(halves[known]) == 0]] = np.nan
    return replace(log, values={**log.values, "vfa": vfa})


def lab_alone(log: Log) -> Log:
    return replace(log, values={name: log.values[name] for name in (FEED, "vfa")})


def with_outliers(log: Log) -> Log:
    """One VFA result in twenty is three times too high, or as much too low."""
    factors = np.random.default_rng(1).choice([1, 3, 1 / 3], len(log.time), p=[0.95, 0.025, 0.025])
    return replace(log, values={**log.values, "vfa": log.values["vfa"] * factors})


WAYS: dict[str, Callable[[Log], Log]] = {
    "as recorded": lambda log: log,
    "VFA twice a week": twice_a_week,
    "VFA alone": lab_alone,
    "with outliers": with_outliers,
}


class Score(NamedTuple):
    sound_days: int
    withheld: float
    cuts_a_year: float
    days_to_cut: list[float]
    most_while_sour: list[float]
    """For each souring."""


def score(results: Sequence[tuple[dict[int, float], Sequence[Souring]]]) -> Score:
    """Take each record's shares of the plan, with its sourings."""
    sound, cuts, days_to_cut, most = list[float](), 0, [], []
    for shares, sourings in results:
        own = [
            share
            for day, share in shares.items()
            if day >= min(shares) + _LEARNING
            and not any(each.first_sign <= day < each.sound_again for each in sourings)
        ]
        sound += own
        cuts += sum(now < _CUT <= before for before, now in pairwise([1.0, *own]))
        for first, start, end, over in sourings:
            cut = (day for day, share in shares.items() if first <= day < over and share < _CUT)
            days_to_cut.append(next(cut, math.inf) - first)
            most.append(max(share for day, share in shares.items() if start <= day <= end))
    withheld = sum(max(1 - share, 0.0) for share in sound) / len(sound)
    return Score(len(sound), withheld, 365 * cuts / len(sound), days_to_cut, most)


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
    scores = [
        score([(each.shares(way), each.sourings) for each in records]) for way in WAYS.values()
    ]
    rows: dict[str, Callable[[Score], str]] = {
        "Sound days": lambda s: f"{s.sound_days:,}",
        "Feed withheld on those": lambda s: f"{100 * s.withheld:.1f} %",
        "Cuts a year on those": lambda s: f"{s.cuts_a_year:.1f}",
        "Days from the first sign to a cut": lambda s: ", ".join(f"{d:g}" for d in s.days_to_cut),
        "Most of the plan fed while sour": lambda s: f"{100 * max([0, *s.most_while_sour]):.0f} %",
    }
    print(markdown(["", *WAYS], [[label, *map(write, scores)] for label, write in rows.items()]))


if __name__ == "__main__":
    main()
