"""Bytes written in a day by one reactor at a 1 s scan: the real controller, flusher and store.

The clock is simulated, and the readings are a noisy plant's at rest. The second day is measured,
when old records are dropped as fast as new ones come.
"""

import asyncio
import random
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil

from benchmarks.performance.harness import judge, line
from controller_service.config import parse_config
from controller_service.control import Reading
from controller_service.runtime.flusher import PRUNE_EVERY
from controller_service.runtime.service import Service
from tests.live import config_table

LEVELS = {"methane": 25.0, "ch4": 62.0, "vfa": 5.0, "ph": 7.1}


def written() -> np.ndarray:
    """Return the bytes of this process's write calls, and those that reached the block layer."""
    counters = psutil.Process().io_counters()
    return np.array([counters.write_chars, counters.write_bytes])


async def megabytes_a_day(folder: Path, rattling: bool, hours: int = 24) -> np.ndarray:
    kept = f"{hours} h"
    service = {"history_retention": kept, "replay_retention": kept}
    table = config_table("plc", service=service, start_mode="auto", observers={"ekf": {}})
    now, dice, length = 1.8e9, random.Random(1), hours * 3600
    with patch("time.time", lambda: now), patch.object(Service, "_make_loops"):
        running = Service(parse_config(table, folder), lambda _: [])
        live, output = running.reactors["pilot"], 0.5
        for second in range(2 * length):
            now = 1.8e9 + second + dice.uniform(0.002, 0.02)
            values = {**LEVELS, "feed": output}
            readings = {
                name: Reading(float(np.float32(value * dice.gauss(1, 0.002))) / 1.003)
                for name, value in values.items()
            }
            if rattling and dice.random() < 0.5:
                readings["vfa"] = Reading(-1.0)
            output = live.scan({**readings, "pump": Reading(output)}, None, float(second)).output
            await running.flusher.flush()
            if not second % PRUNE_EVERY:
                await running.flusher._prune()
            if second == length:
                before = written()
        used = written() - before
        running.close()
    return used / 1e6 * 24 / hours


def main() -> None:
    most = 0.0
    for name, rattling in (("quiet", False), ("rattling", True)):
        with tempfile.TemporaryDirectory(dir=".") as folder:  # /tmp may be in memory
            calls, blocks = asyncio.run(megabytes_a_day(Path(folder), rattling))
        line(name, {"MB a day in write calls": calls, "at the block layer": blocks})
        most = max(most, calls, blocks)
    judge((f"at most {most:.1f} MB a day (30)", most <= 30))


if __name__ == "__main__":
    main()
