"""Time to the first write, against importing the two main libraries."""

import statistics
import subprocess
import sys
import threading
import time

from asyncua.common.callback import CallbackType

from benchmarks.performance.harness import judge, line, open_bench
from tests.live import config_table, environment


def timed(*command: str) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment())
    return time.perf_counter() - began


def main() -> None:
    with open_bench() as bench:
        table = config_table("plc", start_mode="auto", opcua={"endpoint": "opc.tcp://127.0.0.1"})
        plant, config, written = bench.plant(table), bench.write(table), threading.Event()
        plant.server.server.subscribe_server_callback(
            CallbackType.PreWrite, lambda event, _: event.is_external and written.set()
        )

        def first_write() -> float:
            written.clear()
            began = time.perf_counter()
            service = bench.spawn("run", config, "--endpoint", plant.url)
            assert written.wait(60), service.output()
            took = time.perf_counter() - began
            service.terminate()
            service.wait()
            return took

        rounds = [
            (timed(sys.executable, "-c", "import asyncua, fastapi"), first_write())
            for _ in range(9)
        ]
    imports, wrote = map(statistics.median, zip(*rounds, strict=True))
    line("seconds", {"imports": imports, "first write": wrote})
    ratio = wrote / imports
    judge((f"the first write takes {ratio:.2f} times the imports (2)", ratio <= 2))


if __name__ == "__main__":
    main()
