"""What one scrape of 200 reactors costs, against prometheus-client writing the same samples.

Run it as `python -m benchmarks.metrics`.
"""

import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from controller_service.config import parse_config
from controller_service.config.examples import examples
from controller_service.testing import running
from controller_service.web import metrics
from controller_service.web.site import Site

REACTORS = 200


def cpu_ms(job, repeats=15):
    times = []
    for _ in range(repeats):
        began = time.thread_time()
        job()
        times.append(time.thread_time() - began)
    return 1000 * sorted(times)[repeats // 2]


def main():
    (table,) = tomllib.loads(examples()["compose"].read_text(encoding="utf-8"))["reactors"].values()
    del table["opcua"]
    for tag in (table["pump"], *table["signals"].values()):
        del tag["node"]
    reactors = {f"reactor-{number}": table for number in range(REACTORS)}
    with running(parse_config({"reactors": reactors}, Path.cwd())) as digester:
        digester.wait_days(0.05)
        service = digester._pair.host.service
    statuses = [view.values() for view in Site(service).views.values()]

    text = metrics.render(service, statuses)
    families = list(text_string_to_metric_families(text.decode()))
    series = sum(len(family.samples) for family in families)
    ours = cpu_ms(lambda: metrics.render(service, statuses))
    library = cpu_ms(lambda: generate_latest(SimpleNamespace(collect=lambda: families)))
    print(f"{REACTORS} reactors: {series} series, {len(text) / 1e6:.2f} MB")
    print(f"render {ours:.0f} ms of CPU; generate_latest alone {library:.0f} ms")
    print(f"ratio {library / ours:.1f}")


if __name__ == "__main__":
    main()
