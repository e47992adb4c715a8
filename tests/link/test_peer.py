"""The loop against node-opcua, a stack that shares no code with ours. See tests/peer/plc.js."""

import asyncio
import json
import shutil

import pytest
from asyncua import Client, ua
from pytest import approx

from tests.live import ROOT, checked, digester, free_port
from tests.waiting import until

pytestmark = pytest.mark.external


def reactor(name, opcua, **pump):
    def node(tag):
        return f"nsu=urn:peer;s={name}.{tag}"

    clock = {"node": node("Hours"), "unit": "h"}
    return {
        "volume": "100 L",
        "scan": "0 s",
        "period": "1 h",
        "start_mode": "auto",
        "opcua": {**opcua, "heartbeat": node("Heartbeat"), "clock": clock},
        "signals": {"sulphate": {"node": node("Sulphate"), "unit": "mg/L"}},
        "pump": {"node": node("Pump"), "max": "6 L/h", **pump},
        "law": {"kind": "linearizing", "signal": "sulphate", "setpoint": 2.5, "influent": 5.25},
    }


@pytest.mark.parametrize("security", ["none", "sign", "encrypt"])
def test_it_closes_the_loop_on_float_and_integer_tags(bench, security, monkeypatch):
    port = free_port()
    peer = bench.spawn(port, bench.folder / "pki", program=["node", ROOT / "tests/peer/plc.js"])
    shutil.copy(peer.find(r"READY (\S+)"), bench.folder / "peer.pem")
    opcua = {"endpoint": f"opc.tcp://127.0.0.1:{port}", "security": security, "timeout": "20 s"}
    if security != "none":
        monkeypatch.setenv("PEER_PASSWORD", "secret")
        opcua |= {"server_certificate": "peer.pem", "username": "control"}
        opcua["password_env"] = "PEER_PASSWORD"
    reactors = {
        "real": reactor("real", opcua, unit="L/h"),
        "counts": reactor("counts", opcua, unit="mL/h"),
    }
    table = {"service": {"listen": "127.0.0.1:0"}, "reactors": reactors}

    done = digester("check", bench.write(table), "--json")
    assert done.returncode == 0, done.stdout
    assert [r["tags"]["pump"]["type"] for r in json.loads(done.stdout).values()] == [
        "Float",
        "Int16",
    ]

    api = bench.service(table).api
    for name in reactors:
        status = api.wait(lambda s: s["plant_time"] > 20, name)
        assert status["signals"]["sulphate"]["value"] == approx(2.5, rel=0.005)
        assert status["output"] == approx(24 * 0.025735, rel=0.02)
    assert api.metric("digester_opcua_errors_total") == 0
    assert api.metric("digester_opcua_sessions_total") == 1

    reactors["real"]["signals"]["level"] = {
        "node": "nsu=urn:peer;s=Level",
        "unit": "cm",
        "range": [0, 300],
    }
    warnings = json.loads(digester("check", bench.write(table), "--json").stdout)["real"][
        "warnings"
    ]
    assert "level: the server gives its unit as %, the config as cm" in warnings
    assert "level: the config's range exceeds the server's, 0 to 100" in warnings


def test_elements_members_text_and_a_subtype_of_float(bench):
    port = free_port()
    peer = bench.spawn(port, bench.folder / "pki", program=["node", ROOT / "tests/peer/plc.js"])
    peer.find("READY")

    def tag(name, **keys):
        return {"node": f"nsu=urn:peer;s={name}", **keys}

    def pumping(feed, **pump):
        fault = tag("Probe", member="Fault", when=False)
        return {
            "volume": "100 L",
            "scan": "0.05 s",
            "start_mode": "auto",
            "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{port}", "timeout": "20 s"},
            "signals": {
                "ph": tag("Ph"),
                "temperature": tag("Probe", member="Values[1]", unit="degC", valid=fault),
            },
            "pump": {"unit": "L/h", "max": "9 L/h", **pump},
            "law": {"kind": "constant", "output": f"{feed} L/h"},
        }

    async def held(name):
        async with Client(f"opc.tcp://127.0.0.1:{port}", timeout=20) as client:
            node = ua.NodeId(name, await client.get_namespace_index("urn:peer"))
            return (await client.get_node(node).read_data_value()).Value

    reactors = {"pilot": pumping(5, **tag("Pumps", element=1)), "real": pumping(6, **tag("Speed"))}
    table = {"service": {"listen": "127.0.0.1:0"}, "reactors": reactors}
    assert checked(bench, table).problems == []
    signals = bench.service(table).api.wait(state="auto")["signals"]
    assert [signals[name]["value"] for name in ("ph", "temperature")] == [7.25, 36.5]
    until(lambda: asyncio.run(held("Pumps")).Value == [1, 5, 3])
    until(lambda: asyncio.run(held("Speed")) == ua.Variant(6.0, ua.VariantType.Float))
