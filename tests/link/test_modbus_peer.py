"""Against libmodbus, over TCP and over RTU on two pseudo-terminals. See tests/peer/skid.c."""

import asyncio
import subprocess
from itertools import product

import pytest
from pytest import approx

from controller_service.config.modbus import ModbusSettings
from controller_service.link import Write
from controller_service.link.modbus.link import ModbusDevice
from plant_tags import Register
from tests.live import ROOT, checked, free_port
from tests.waiting import until

pytestmark = pytest.mark.external


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("peer") / "skid"
    subprocess.run(["cc", ROOT / "tests/peer/skid.c", "-o", path, "-lmodbus"], check=True)
    return path


class Skid:
    def __init__(self, bench, program, kind):
        self._bench, self._program, self._kind = bench, program, kind
        self._where = free_port() if kind == "tcp" else bench.folder / "theirs"
        self.keys = {"modbus": f"tcp://127.0.0.1:{self._where}", "unit_id": 7}
        if kind == "rtu":  # a pseudo-terminal has no parity
            self.keys |= {"modbus": f"rtu://{bench.folder}/ours", "parity": "none"}
        self.plug_in()

    def plug_in(self):
        self._processes = []
        if self._kind == "rtu":
            ends = [f"pty,raw,echo=0,link={self._bench.folder / end}" for end in ("ours", "theirs")]
            self._processes.append(self._bench.spawn("-d", "-d", *ends, program=["socat"]))
            self._processes[0].find("starting data transfer")
        self._processes.append(self._bench.spawn(self._kind, self._where, program=[self._program]))
        self._processes[-1].find("READY")

    def unplug(self):
        for process in reversed(self._processes):
            process.terminate()
            process.wait()


@pytest.fixture(params=["tcp", "rtu"])
def skid(request, bench, program):
    return Skid(bench, program, request.param)


def test_each_table_type_and_order(skid):
    orders = product(("high_first", "low_first"), repeat=2)
    expected = {
        Register("input", 10 + 2 * n, "float32", words, order, 7): 123456
        for n, (order, words) in enumerate(orders)
    }
    numbers = {
        (18, "int16"): -2,
        (18, "uint16"): 65534,
        (19, "int32"): -2,
        (19, "uint32"): 2**32 - 2,
    }
    expected |= {Register("input", *place, unit_id=7): x for place, x in numbers.items()}
    expected |= {Register("discrete", n, "bit", unit_id=7): n == 9 for n in (0, 8, 9)}
    written = {Register("coil", 3, "bit", unit_id=7): True}
    written[Register("holding", 0, "int32", unit_id=7)] = -70000
    beyond = Register("input", 21, unit_id=7)

    async def talk():
        settings = ModbusSettings(**skid.keys, timeout=60 / 86400)
        link = ModbusDevice(settings, list(expected)).new_link()
        await link.connect()
        kinds = await link.types(list(written))
        writes = [Write(*item, kind) for item, kind in zip(written.items(), kinds, strict=True)]
        assert await link.write(writes) == [None, None]
        values = await link.read([*expected, *written, beyond])
        await link.close()
        return values

    *values, missing = asyncio.run(talk())
    assert values == [(x, "good") for x in (expected | written).values()]
    assert missing.quality == "no_such_tag"


def test_it_closes_the_loop_and_comes_back_after_the_plug_is_pulled(bench, skid):
    sulphate = {"input": 0, "type": "float32", "unit": "mg/L", "valid": {"discrete": 9}}
    pump = {"holding": 0, "type": "float32", "words": "low_first", "unit": "L/h", "max": "6 L/h"}
    reactor = {
        "volume": "100 L",
        "scan": "0 s",
        "period": "1 h",
        "start_mode": "auto",
        "plc": {"heartbeat": {"holding": 2}, "clock": {"input": 2, "type": "uint32", "unit": "h"}},
        "signals": {"sulphate": sulphate},
        "pump": {"device": "skid", **pump},
        "law": {"kind": "linearizing", "signal": "sulphate", "setpoint": 2.5, "influent": 5.25},
    }
    table = {
        "service": {"listen": "127.0.0.1:0"},
        "devices": {"skid": {**skid.keys, "timeout": "5 s"}},
        "reactors": {"pilot": reactor},
    }
    report = checked(bench, table)
    assert (report.problems, report.tags["sulphate"].value) == ([], approx(5000))

    api = bench.service(table).api
    status = api.wait(lambda status: status["plant_time"] > 20)
    assert status["signals"]["sulphate"]["value"] == approx(2.5, rel=0.005)
    assert status["output"] == approx(24 * 0.025735, rel=0.02)
    assert api.metric("digester_opcua_errors_total") == 0

    skid.unplug()
    assert "No link to" in api.wait(lambda status: status["alarms"], state="connecting")["reason"]
    skid.plug_in()
    api.wait(state="auto")
    api.change("mode", mode="stop")
    until(lambda: api.status()["signals"]["sulphate"]["value"] < 0.1)  # unfed, it is used up
