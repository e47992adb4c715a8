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
def bench(tmp_path, monkeypatch):
    from asyncua.server.internal_server import InternalServer

    from tests.address_space import load_quickly
    from tests.live import Bench

    monkeypatch.setattr(InternalServer, "load_standard_address_space", load_quickly)
    bench = Bench(tmp_path)
    yield bench
    bench.close()


@pytest.fixture(params=["opcua", "modbus"])
def link(request):
    """Runs a test over each protocol."""
    return request.param


@pytest.fixture
def with_alarms(monkeypatch):
    """Makes `simulate` raise every alarm, as the service would."""
    from controller_service.control.settings import ControllerSetup

    monkeypatch.setattr(ControllerSetup, "unattended", lambda setup: setup)
