"""Scans in lockstep, with history and metrics on, against a bare asyncua loop."""

import asyncio
import statistics
import time

from asyncua import Client, ua

from benchmarks.performance.harness import judge, line, open_bench
from tests.live import LOCKSTEP, config_table

ROUNDS, SECONDS = 7, 3.0


async def bare(url: str) -> float:
    """Return the seconds per scan of the same requests, with nothing else done."""
    client = Client(url)
    client.session_timeout = 30_000
    async with client:
        ids = {name: ua.NodeId(name, 2) for name in ("Q", "VFA", "FeedSetpoint", "Time", "Alive")}
        reads = ua.ReadParameters(
            TimestampsToReturn=ua.TimestampsToReturn.Neither,
            NodesToRead=[ua.ReadValueId(node, ua.AttributeIds.Value) for node in ids.values()],
        )

        async def write(name: str, value: ua.Variant) -> None:
            item = ua.WriteValue(ua.NodeId(name, 2), ua.AttributeIds.Value)
            item.Value = ua.DataValue(value, StatusCode=None)
            (await client.uaclient.write(ua.WriteParameters([item])))[0].check()

        scans, began = 0, time.perf_counter()
        while time.perf_counter() - began < SECONDS:
            scans += 1
            await client.uaclient.read(reads)
            await write("FeedSetpoint", ua.Variant(0.65))
            await write("Heartbeat", ua.Variant(scans, ua.VariantType.UInt32))
        return (time.perf_counter() - began) / scans


def main() -> None:
    with open_bench() as bench:
        config = bench.write(config_table("balanced", LOCKSTEP, observers=None))
        url, pairs = bench.emulate(config).url, []
        for _ in range(ROUNDS):
            baseline = asyncio.run(bare(url))
            service = bench.run(config, "--endpoint", url)
            service.api.wait(state="auto")
            first, began = service.api.metric("digester_scans_total"), time.perf_counter()
            time.sleep(SECONDS)
            scans = service.api.metric("digester_scans_total") - first
            pairs.append((baseline, (time.perf_counter() - began) / scans))
            service.terminate()
            service.wait()
    ratio = statistics.median(ours / baseline for baseline, ours in pairs)
    baseline, ours = map(statistics.median, zip(*pairs, strict=True))
    line("scans per second", {"bare": 1 / baseline, "service": 1 / ours})
    judge((f"{ratio:.2f} times the bare loop's time (at most 1.3)", ratio <= 1.3))


if __name__ == "__main__":
    main()
