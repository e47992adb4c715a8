"""What the benchmarks share. Servers and services come from the tests' own bench."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.configs import reactor_table
from tests.live import Api, Bench


@contextmanager
def open_bench() -> Iterator[Bench]:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        try:
            yield bench
        finally:
            bench.close()


def judge(*targets: tuple[str, bool]) -> None:
    """Print whether each target is met, and end with status 1 if one is not."""
    for text, met in targets:
        print(f"{'met   ' if met else 'MISSED'} {text}")
    sys.exit(not all(met for _, met in targets))


def megabytes(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 1e6


def cpu_seconds(pid: int) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2])


def fleet_reactor(name: str, endpoint: str) -> dict[str, Any]:
    """A reactor as a site would run it: real time, a 1 s scan, a 1 min period, noisy signals."""

    def node(tag: str) -> str:
        return f"nsu=urn:site;s={name}.{tag}"

    return reactor_table(
        "balanced",
        scan="1 s",
        period="1 min",
        observers=None,
        signals={"methane": {"node": node("Q")}, "vfa": {"node": node("VFA")}},
        pump={"node": node("Pump")},
        opcua={
            "endpoint": endpoint,
            "heartbeat": node("Heartbeat"),
            "plant_heartbeat": node("Alive"),
            "clock": None,
        },
        emulator={"speed": 1},
    )


class Timings:
    """The scan histograms of one endpoint, and one reactor's overruns, at a moment."""

    def __init__(self, api: Api, endpoint: str, reactor: str) -> None:
        self.values = {
            (sample.name, sample.labels.get("le")): sample.value
            for family in text_string_to_metric_families(api.get("/metrics").text)
            for sample in family.samples
            if sample.name.startswith("digester_scan")
            and (sample.labels.get("server") == endpoint or sample.labels.get("reactor") == reactor)
        }

    def since(self, earlier: "Timings") -> dict[str, float]:
        gained = {key: value - earlier.values[key] for key, value in self.values.items()}
        scans = gained["digester_scan_lateness_seconds_count", None]
        within = (
            float(bound)
            for (name, bound), count in gained.items()
            if name == "digester_scan_lateness_seconds_bucket" and bound and count >= 0.99 * scans
        )
        return {
            "scans": scans,
            "missed": gained["digester_scan_overruns_total", None],
            "p99 lateness, ms at most": 1000 * min(within),
            "mean scan, ms": 1000 * gained["digester_scan_duration_seconds_sum", None] / scans,
        }


def line(label: str, figures: dict[str, float]) -> None:
    print(
        f"{label}: " + "; ".join(f"{key} {value:.4g}" for key, value in figures.items()), flush=True
    )
