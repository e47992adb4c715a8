import logging
import os
import sys

import pytest

# Test workers and their subprocesses share few cores; a thread pool in each only slows them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A service in a thread would otherwise keep the test waiting 5 ms at each system call.
sys.setswitchinterval(0.0005)
# It logs each of the thousands of nodes that a server starts with.
logging.getLogger("asyncua").setLevel(logging.ERROR)


@pytest.fixture
def bench(tmp_path):
    from tests.live import Bench

    bench = Bench(tmp_path)
    yield bench
    bench.close()
