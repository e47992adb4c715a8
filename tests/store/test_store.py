"""Restarts, a failing disk, and stores that must not be touched."""

import asyncio
import json
import random
import socket
import sqlite3
import threading
import time
from contextlib import closing

import httpx
import pytest
from asyncua.common.callback import CallbackType
from pytest import approx

from benchmarks.performance.disk import megabytes_a_day
from controller_service.errors import InputError
from controller_service.runtime.reconcile import reconcile
from controller_service.store import schema
from controller_service.store.archive import Archive
from controller_service.store.records import Scan
from controller_service.store.writer import Store
from tests.codigestion import table_of
from tests.configs import dosed_table
from tests.lab import R, days, enter, lab_table
from tests.live import DIGESTER, NOWHERE, PILOT, ROOT, STEADY, alarm_names, config_table, digester
from tests.plugins import CREEP
from tests.waiting import exit_status, until
from tests.web.test_feeds import RECIPE

KEPT = {"listen": "127.0.0.1:0", "history_retention": "99 yr"}
EMPTY = '{"controller": {}, "configured_law": {}}'


@pytest.mark.slow
def test_kill_9_loses_no_change_that_got_a_200_and_makes_no_bump(bench):
    kills = 50
    table = config_table("am2", STEADY, scan="0.005 s", emulator={"watchdog": 0})
    plant, config, chance = bench.plant(table), bench.write(table), random.Random(9)
    written = []

    def note(event, _):
        for write in event.request_params.NodesToWrite if event.is_external else ():
            if write.NodeId.Identifier == "FeedSetpoint":
                written.append(write.Value.Value.Value)

    plant.server.server.subscribe_server_callback(CallbackType.PreWrite, note)
    confirmed, in_flight, count = [20.0], None, 0
    for _ in range(kills + 1):
        count = len(written)
        service = bench.run(config, "--endpoint", plant.url)
        setpoint = service.api.wait(state="auto")["setpoint"]
        assert setpoint in (confirmed[-1], in_flight)
        until(lambda count=count: len(written) > count)
        if count:
            assert written[count] == approx(written[count - 1], rel=1e-5)
        killer = threading.Timer(chance.uniform(0.02, 0.8), service.kill)
        killer.start()
        confirmed.append(setpoint)
        try:
            while True:
                in_flight = chance.uniform(16, 24)
                service.api.change("setpoint", value=in_flight)
                confirmed.append(in_flight)
        except httpx.TransportError:
            service.wait()
        until(lambda: not plant.server.server.iserver.asyncio_transports)

    trail = Archive(bench.folder / "data" / "digester.db").events("pilot", 0, 1e12, 10**6, True)
    assert len(confirmed) > 3 * kills
    assert set(confirmed) - {20.0} <= {event["new"] for event in trail}


def test_a_service_that_died_before_saving_its_first_output_makes_no_bump(bench):
    table = config_table("am2", STEADY, law={"beta": 0.03})
    bench.service(table, NOWHERE).close()
    api = bench.service(table, bench.plant(table).url).api
    fed = until(lambda: [row for row in api.get(f"{PILOT}/history").json() if row["output"]])
    assert fed[0]["output"] == approx(0.777233)


def test_mode_tuning_learned_state_and_history_come_back(bench):
    plant, api = bench.pair(STEADY, law={"beta": 0.03})
    api.days(0.5)
    api.change("law", adaptation=0.4, note="calmer")
    api.change("mode", mode="manual", output=0.5)
    before = api.wait(state="manual")
    plant.service.close()

    api = bench.service(config_table("am2", STEADY, law={"beta": 0.03}), plant.url).api
    after = api.wait(state="manual")
    assert (after["output"], after["law"]) == (0.5, before["law"])
    assert after["law"]["terms"]["beta"] != approx(0.03, rel=0.01)
    assert api.get(f"{PILOT}/history").json()[0]["plant_time"] == 0
    retune, _ = api.get(f"{PILOT}/events?audit=true").json()[:2]
    assert (retune["who"], retune["note"]) == ("operator", "calmer")
    assert (retune["old"]["adaptation"], retune["new"]["adaptation"]) == (0.5, 0.4)


def law(kind="pi", **parameters):
    return {"kind": kind, "parameters": {"signal": "bod", "setpoint": 20, "gain": 1, **parameters}}


@pytest.mark.parametrize(
    ("config", "stored", "running", "verdict"),
    [
        (law(), law(), law(), None),
        (law(), law(setpoint=15), law(setpoint=15), "The store wins: setpoint = 15"),
        (law(setpoint=25), law(setpoint=15), law(setpoint=25), "The config wins"),
        (law(gain=2), law(setpoint=15), law(gain=2, setpoint=15), "edited: gain = 2. The store"),
        (law(signal="vfa"), law(setpoint=15), law(signal="vfa"), "now controls vfa"),
        (law("new"), law(setpoint=15), law("new"), "The config wins"),
        (law(), law("other"), law("other"), "The store wins"),
        (law(gain=2), law("other"), law(gain=2), "The config wins"),
        (law(added=3), law(added=3, setpoint=15), law(added=3, setpoint=15), "The store wins"),
    ],
)
def test_the_later_word_wins(config, stored, running, verdict):
    found, said = reconcile(law(), config, stored, dict.get)
    assert found == running
    assert verdict in said if verdict else said is None


def test_the_log_says_which_won(bench, caplog):
    caplog.set_level("INFO", "controller_service")

    def restart(**changes):
        service = bench.service(config_table("am2", **changes), NOWHERE)
        return service, service.api.status()

    service, _ = restart()
    service.api.change("setpoint", value=15)
    service.api.change("mode", mode="stop")
    service.close()
    service, status = restart(law={"adaptation": 0.25}, start_mode="manual")
    assert (status["mode"], status["setpoint"]) == ("stop", 15)
    assert status["law"]["parameters"]["adaptation"] == 0.25
    assert "edited: adaptation = 0.25. The store wins: setpoint = 15 mmol/L" in caplog.text
    service.close()
    _, status = restart(law={"adaptation": 0.25}, signals={"bod": {"setpoint_range": [18, 30]}})
    assert (status["mode"], status["setpoint"]) == ("stop", 20)
    assert "The config wins, as the stored law no longer fits it" in caplog.text


def test_a_second_service_on_the_same_folder_is_refused(bench):
    table = config_table("am2", opcua={"endpoint": NOWHERE})
    bench.service(table)
    done = digester("run", bench.write(table))
    assert done.returncode == 2
    assert "already running on the data folder" in done.stderr


def made_store(folder):
    Store(folder).close()
    with closing(sqlite3.connect(folder / "digester.db")) as database, database:
        database.executemany(
            "INSERT INTO history VALUES ('pilot', ?, '{}')", [(n,) for n in range(9000)]
        )
    return folder / "digester.db"


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def overwrite(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 5000)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda path: overwrite(path, 0), "damaged"),
        (lambda path: overwrite(path, 100_000), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-10]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:4096]), "damaged"),
        (lambda path: path.write_bytes(b""), "it is empty"),
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "newer release"),
        (lambda path: run_sql(path, "PRAGMA application_id = 5"), "other program"),
        (lambda path: run_sql(path, "INSERT INTO reactors VALUES ('pilot', '{')"), "damaged"),
        (
            lambda path: run_sql(path, f"INSERT INTO reactors VALUES ('pilot', '{EMPTY}')"),
            "damaged",
        ),
    ],
)
def test_a_damaged_or_newer_store_is_reported_and_left_alone(bench, harm, cause):
    path = made_store(bench.folder / "data")
    harm(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        bench.service(config_table(), NOWHERE)
    assert path.read_bytes() == before


def test_a_backup_that_fails_leaves_no_file(bench):
    made_store(bench.folder / "data")
    (bench.folder / "backups").mkdir()
    limited = ["sh", "-c", 'ulimit -f 100; exec "$@"', "sh", *DIGESTER]
    arguments = ("backup", bench.write(config_table()), "backups/copy.db")
    failed = bench.spawn(*arguments, program=limited)
    assert exit_status(failed) == 2
    assert "there is no backup" in failed.output()
    assert not list((bench.folder / "backups").iterdir())
    assert exit_status(bench.spawn(*arguments)) == 0
    assert [path.name for path in (bench.folder / "backups").iterdir()] == ["copy.db"]


def test_history_shows_rows_that_wait_for_the_next_quiet_save(bench):
    plant, api = bench.pair(STEADY)
    archive = plant.service.service.archive
    end = api.days(1)["plant_time"]
    rows = api.get(f"{PILOT}/history").json()
    assert len(list(archive.history("pilot", 0, 1e12))) < len(rows)
    times = [row["plant_time"] for row in rows if row["state"] == "auto"]
    assert times[:96] == approx([step / 96 for step in range(96)])
    thinned = api.get(f"{PILOT}/history?points=5").json()
    assert (len(thinned), thinned[0], thinned[-1]["plant_time"] >= end) == (5, rows[0], True)


def test_a_lab_result_of_format_1_gets_its_id_and_can_be_withdrawn(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/lab-in-format-1.sql").read_text()
    run_sql(bench.folder / "data" / "digester.db", dump)
    api = bench.service(config_table("lab-vfa"), NOWHERE).api
    (result,) = api.get(f"{PILOT}/samples").json()
    assert (result["value"], result["in_use"]) == (9, True)
    assert (
        api.post(f"{PILOT}/samples/{result['id']}/withdraw").json()["signals"]["vfa"]["value"]
        is None
    )


def test_a_migration_keeps_the_data_and_a_failed_one_changes_nothing(tmp_path):
    path = made_store(tmp_path)
    good = "ALTER TABLE history ADD COLUMN extra"
    with pytest.raises(InputError, match="cannot be prepared"):
        schema.open_for_writing(
            path, [*schema.MIGRATIONS, f"{good}; DELETE FROM history; nonsense"]
        )
    assert schema.check(path) == len(schema.MIGRATIONS)
    with closing(schema.open_for_writing(path, [*schema.MIGRATIONS, good])) as database:
        assert database.execute("SELECT count(*), count(extra) FROM history").fetchone() == (
            9000,
            0,
        )
        assert database.execute("PRAGMA user_version").fetchone()[0] == len(schema.MIGRATIONS) + 1


@pytest.mark.parametrize(
    "dump", sorted((ROOT / "tests/runtime/stores").glob("*.sql")), ids=lambda p: p.stem
)
def test_a_store_of_every_released_format_opens_whole(bench, dump):
    (bench.folder / "data").mkdir()
    run_sql(bench.folder / "data" / "digester.db", dump.read_text())
    api = bench.service(
        config_table(service={"history_retention": "99 yr", "replay_retention": "99 yr"}), NOWHERE
    ).api
    status = api.status()
    assert (status["mode"], status["setpoint"], status["output"]) == ("manual", 15, 0.5)
    assert status["law"]["parameters"]["adaptation"] == 0.4
    span = {"start": "2026-01-01T00:00:00Z", "end": "2027-01-01T00:00:00Z"}
    trail = api.get(f"{PILOT}/events", params={**span, "audit": True}).json()
    assert [event["kind"] for event in trail[:3]] == ["setpoint", "law", "mode"]
    assert api.get(f"{PILOT}/history", params=span).json()[0]["setpoint"] == 20
    first, *_ = Archive(bench.folder / "data" / "digester.db").journal("pilot")
    assert first.checkpoint["law"]["parameters"]["setpoint"] == 20


def test_a_format_1_store_replays_to_the_last_bit_and_goes_on_without_a_bump(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/stores/format-1.sql").read_text()
    run_sql(bench.folder / "data" / "digester.db", dump)
    table = config_table("am2", STEADY, observers={"ekf": {}})
    report = json.loads(
        digester("replay", bench.write(table), bench.folder / "data", "--json").stdout
    )
    assert (report["pilot"]["identical"], report["pilot"]["scans"] > 2) == (True, True)
    status = bench.service(table, bench.plant(table).url).api.wait(state="manual")
    assert status["output"] == 0.5


def format_5_table(bench):
    """Beside the usual reactor, one whose plant does not wait for its plug-in."""
    (bench.folder / "mine.py").write_text(CREEP)
    table = config_table("am2", STEADY, scan="0.2 s")
    slow = json.loads(json.dumps(table["reactors"]["pilot"]).replace("urn:plant", "urn:slow"))
    steps = [{"at": "06:00", "value": 20}, {"at": "18:00", "days": ["mon"], "value": 18}]
    law, emulator = {"kind": "creep", "signal": "bod"}, {**slow["emulator"], "speed": 2000}
    changes = {"law": law, "programme": {"steps": steps}, "emulator": emulator, "timezone": "UTC"}
    table["reactors"]["slow"] = slow | changes
    return {"plugins": ["mine.py"], **table}


def test_a_format_5_store_replays_its_late_answers_to_the_last_bit(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/stores/format-5.sql").read_text()
    run_sql(path := bench.folder / "data" / "digester.db", dump)
    entries = [entry for segment in Archive(path).journal("slow") for entry in segment.entries]
    assert {entry.law for entry in entries if isinstance(entry, Scan)} == {None, "waiting"}
    table = format_5_table(bench)
    options = bench.folder / "data", "--reactor", "slow", "--json"
    report = json.loads(digester("replay", bench.write(table), *options).stdout)
    assert report["slow"]["identical"]
    assert bench.service(table, NOWHERE).api.status("slow")["programme"]["status"] == "running"


def test_a_format_6_store_has_its_shelf_its_note_and_its_summary(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/stores/format-6.sql").read_text()
    run_sql(path := bench.folder / "data" / "digester.db", dump)
    assert list(Archive(path).saved("pilot").controller["shelved"]) == ["level.bod"]
    assert len(Archive(path).summaries("pilot", 0, 2e9, "whole")) == 1
    table = config_table(timezone="UTC", service={"history_retention": "99 yr"})
    span = {"start": "2026-12-01T00:00:00Z", "end": "2026-12-25T00:00:00Z"}
    first, second = bench.service(table, NOWHERE).api.get(f"{PILOT}/daily", params=span).json()[:2]
    assert (first["signals"]["bod"]["max"], second["notes"]) == (22, ["Foam"])


@pytest.fixture
def silent_plc():
    """While the service waits for its answer, no scan opens a new dose."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield {"endpoint": f"opc.tcp://127.0.0.1:{server.getsockname()[1]}", "timeout": "60 s"}


def test_a_format_6_store_goes_on_feeding_as_it_did(bench, silent_plc):
    """The figures are those that the release of format 6 showed."""
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/feeding-in-format-6.sql").read_text()
    run_sql(bench.folder / "data" / "digester.db", dump)
    steps = [{"value": "3 gVS/L/d", "ramp": "1 d", "hold": "9 d"}, {"value": "1 gVS/L/d"}]
    reactor = {
        "volume": "1000 L",
        "timezone": "UTC",
        "opcua": silent_plc,
        "signals": {"ph": {"node": "ns=2;s=ph"}},
        "feedstock": {"vs": "80 g/kg"},
        "pump": {"max": "80 L/d", "dosing": {"by": "hand", "at": ["08:00"], "unit": "L"}},
        "law": {"kind": "planned", "feed": "2 gVS/L/d", "start": "1.5 gVS/L/d"},
        "programme": {"steps": steps},
    }
    span = {"start": "2026-03-01T00:00:00Z", "end": "2026-03-03T00:00:00Z"}
    for volume, amended in ((1000, 20), (1000, 22), (2000, 22)):
        table = {"service": KEPT, "reactors": {"r": {**reactor, "volume": f"{volume} L"}}}
        service, route = bench.service(table), "/api/v1/reactors/r"
        status = service.api.status("r")
        if amended == 20:
            assert (status["mode"], status["plan_as_typed"]) == ("auto", "2.125 gVS/L/d")
            assert (status["plan"], status["dose"]["given"]) == approx((2.125 / 60, 0.024))
            assert (status["programme"]["step"], status["programme"]["day"]) == (1, approx(0.125))
            state = service.service.reactors["r"].controller.view.law.state
            assert state.tolerated_feed == approx(1.5 / 80)
            assert service.api.get(f"{route}/programme").json()["as_typed"][0] == "3 gVS/L/d"
        service.api.post(f"{route}/dose", json={"amount": f"{amended} L"}).raise_for_status()
        (day,) = service.api.get(f"{route}/daily", params=span).json()
        assert (day["fed_litres"], day["doses"]) == (approx(amended), 1)
        assert day["planned_litres"] == approx(59.7222222)
        # Old rows give the mean VS of the day, whose first seconds were of the batch before.
        assert day["fed_vs"] == approx(0.06 * amended, rel=1e-3)
        (dose,) = service.api.get(f"{route}/doses", params=span).json()
        assert dose["amount"] == approx(amended / volume)
        service.close()


def format_7_table():
    """Beside the usual reactor, one that is fed by hand."""
    table = config_table("am2", STEADY, service=KEPT)
    fed = json.dumps(dosed_table("hand") | {"emulator": {"speed": 1}})
    table["reactors"]["fed"] = json.loads(fed.replace("urn:plant", "urn:fed"))
    table["reactors"]["fed"]["opcua"]["endpoint"] = table["reactors"]["pilot"]["opcua"]["endpoint"]
    return table


def test_a_format_7_store_has_its_typed_amounts_and_what_was_fed(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/stores/format-7.sql").read_text()
    run_sql(bench.folder / "data" / "digester.db", dump)
    api, route = bench.service(format_7_table(), NOWHERE).api, "/api/v1/reactors/fed"
    status = api.status("fed")
    assert (status["plan_as_typed"], status["programme"]["name"]) == ("100 g/d", "low")
    assert api.get(f"{route}/programme").json()["as_typed"] == ["100 g/d", "3 gVS/L/d"]
    span = {"start": "2026-12-24T00:00:00Z", "end": "2026-12-25T12:00:00Z"}
    (day,) = (day for day in api.get(f"{route}/daily", params=span).json() if day["doses"])
    assert (day["planned_kg"], day["fed_kg"], day["fed_vs"]) == approx((0.04, 0.042, 0.0042))


def test_what_a_format_7_store_was_told_is_in_the_logbook_and_can_be_corrected(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/stores/format-7.sql").read_text()
    run_sql(bench.folder / "data" / "digester.db", dump)
    api, route = bench.service(format_7_table(), NOWHERE).api, "/api/v1/reactors/fed"
    entries = {row["kind"]: row for row in api.get(f"{route}/logbook").json()}
    assert (entries["batch"]["vs"], entries["dose"]["amount"]) == ("100 g/kg", "42 g")
    api.put(f"{route}/logbook/{entries['dose']['id']}", json={"amount": "30 g"}).raise_for_status()
    span = {"start": "2026-12-24T00:00:00Z", "end": "2026-12-25T12:00:00Z"}
    (day,) = (day for day in api.get(f"{route}/daily", params=span).json() if day["doses"])
    assert (day["doses"], day["fed_kg"], day["fed_vs"]) == approx((1, 0.03, 0.003))


def test_a_format_8_store_has_its_logbook_and_its_import(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/stores/format-8.sql").read_text()
    run_sql(bench.folder / "data" / "digester.db", dump)
    api = bench.service(lab_table()).api
    rows = api.get(f"{R}/logbook").json()
    assert (len(rows), len({row["kind"] for row in rows})) == (13, 7)
    assert [row["reason"] for row in rows if row["withdrawn"]] == ["Wrong reactor"]
    assert [each["amount"] for row in rows if row["kind"] == "dose" for each in row["earlier"]] == [
        "80 g"
    ]
    span = {"start": "2026-12-21T00:00:00Z", "end": "2026-12-23T23:00:00Z"}
    first, _, last = api.get(f"{R}/daily", params=span).json()
    assert (first["methane_yield"], last["fed_vs"]) == approx((300, 0.0225))
    assert api.post("/api/v1/imports/1/withdraw").json()["withdrawn"] == 6


def test_a_format_9_store_has_the_verdicts_of_its_history_and_their_alarm(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/stores/format-9.sql").read_text()
    run_sql(bench.folder / "data" / "digester.db", dump)
    api = bench.service(lab_table() | {"service": KEPT}).api
    span = {"start": "2026-12-25T00:00:00Z", "end": "2026-12-26T00:00:00Z"}
    rows = api.get(f"{R}/history", params=span).json()
    assert any(row.get("reason", "").startswith("the last FOS/TAC was 0.95") for row in rows)
    status = api.status("r")
    assert "condition.sour" in [
        each["name"] for each in status["alarms"] + status["cleared_alarms"]
    ]


def test_a_format_10_store_has_each_feeds_plan_and_doses(bench):
    (bench.folder / "data").mkdir()
    dump = (ROOT / "tests/runtime/stores/format-10.sql").read_text()
    run_sql(bench.folder / "data" / "digester.db", dump)
    api = bench.service({"service": KEPT, "reactors": {"co": table_of(RECIPE)}}).api
    assert api.status("co")["feeds"]["grease"]["plan_as_typed"] == "2 t/d"
    span = {"start": "2026-12-31T00:00:00Z", "end": "2026-12-31T23:00:00Z"}
    (day,) = api.get("/api/v1/reactors/co/daily", params=span).json()
    assert [day["feeds"][name]["fed_kg"] for name in ("sludge", "grease")] == [20_000, 2000]
    assert day["additives"]["soda"]["fed_litres"] == pytest.approx(550 / 50.04 * 500)


def test_a_gas_that_format_8_kept_in_grams_a_litre_is_in_ppm(bench):
    old, new = (
        lab_table(signals={"h2s": {"manual": True, "unit": unit}}) for unit in ("mg/L", "ppm")
    )
    service = bench.service(old)
    enter(service.api, "result", signal="h2s", value="250 mg/L")
    until(lambda: service.api.get(f"{R}/history").json()[-1]["h2s"])
    service.close()
    run_sql(
        bench.folder / "data" / "digester.db",
        """UPDATE reactors SET saved = json_set(saved, '$.meaning.tags.h2s.unit', 'ppm');
        UPDATE logbook SET data = json_remove(data, '$.unit', '$.factor');
        PRAGMA user_version = 8""",
    )
    api = bench.service(new).api
    signal = api.status("r")["signals"]["h2s"]
    assert (signal["value"], signal["unit"]) == (approx(250), "ppm")
    assert {row["h2s"] for row in api.get(f"{R}/history").json()} <= {None, 250}
    assert days(api)[0]["signals"]["h2s"]["mean"] == approx(250)


def test_an_alarm_from_before_format_6_gets_its_time_from_the_events(bench):
    service = bench.service(config_table(), NOWHERE)
    (before,) = service.api.wait(lambda status: status["alarms"])["alarms"]
    service.close()
    keys = ", ".join(f"'$.controller.{key}'" for key in ("shelved", "alarms.link.raised_at"))
    older = f"json_set(json_remove(saved, {keys}), '$.controller.version', 5)"
    run_sql(bench.folder / "data" / "digester.db", f"UPDATE reactors SET saved = {older}")
    (after,) = bench.service(config_table(), NOWHERE).api.status()["alarms"]
    assert after["raised_at"] == before["raised_at"]


def test_the_journal_holds_the_times_that_the_controller_was_told(bench):
    began = time.time()
    plant, api = bench.pair(STEADY)
    period = api.days(0.05)["period"]
    plant.service.close()
    segments = Archive(bench.folder / "data" / "digester.db").journal("pilot")
    scans = [entry for segment in segments for entry in segment.entries if isinstance(entry, Scan)]
    assert [scan.plant_time for scan in scans[:3]] == approx([0, period, 2 * period])
    assert all(began <= scan.calendar_time <= time.time() for scan in scans)


def test_a_full_disk_is_an_alarm_control_goes_on_and_stop_still_stops(bench):
    plant, api = bench.pair(STEADY)
    store = plant.service.service._store

    def room(pages):
        # SQLite's own way to fail as on a full disk.
        sql = f"PRAGMA max_page_count = {pages}"
        store._thread.submit(lambda: store._database.execute(sql).fetchall()).result()

    room(1)
    api.wait(lambda status: "disk" in alarm_names(status))
    began = api.status()["plant_time"]
    assert api.days(0.2)["state"] == "auto"

    def refused(route, **body):
        for _ in range(100):  # until the last free bytes of the events' page are gone too
            response = api.put(f"{PILOT}/{route}", json={**body, "note": "x" * 500})
            if response.status_code != 200:
                return response

    refused("setpoint", value=20)
    assert refused("setpoint", value=15).status_code == 507
    assert api.status()["setpoint"] == 20
    assert "HAS been stopped" in refused("mode", mode="stop").json()["detail"]
    until(lambda: plant.twin.command == 0)

    room(10**6)
    api.wait(lambda status: "disk" not in alarm_names(status))
    times = [row["plant_time"] for row in api.get(f"{PILOT}/history").json()]
    assert sum(began <= moment <= began + 0.2 for moment in times) >= 19


def test_a_hanging_disk_delays_neither_a_scan_nor_a_stop(bench):
    plant, api = bench.pair(STEADY)
    release = threading.Event()
    plant.service.service._store._thread.submit(release.wait)
    try:
        api.days(0.2)
        for body in ({"mode": "manual", "output": 1.0}, {"mode": "stop"}):
            with pytest.raises(httpx.ReadTimeout):
                api.put(f"{PILOT}/mode", json=body, timeout=0.5)
        until(lambda: plant.twin.command == 0)
    finally:
        release.set()
    api.change("setpoint", value=15)  # comes after both
    assert api.status()["mode"] == "stop"


def test_a_change_that_waits_too_long_for_the_disk_is_refused_and_never_lands(bench):
    service = bench.service(config_table(), NOWHERE)
    store, release = service.service._store, threading.Event()
    store.timeout = 0.2
    store._thread.submit(release.wait)
    try:
        assert service.api.put(f"{PILOT}/setpoint", json={"value": 15}).status_code == 507
    finally:
        release.set()
    store.timeout = 60
    assert service.api.change("mode", mode="stop")["setpoint"] == 20
    assert [e["kind"] for e in service.api.get(f"{PILOT}/events?audit=true").json()] == ["mode"]


def test_manual_is_stored_with_the_feed_that_it_keeps(bench):
    _, api = bench.pair(STEADY)
    api.change("mode", mode="manual")
    (stored,) = api.get(f"{PILOT}/events?audit=true").json()
    assert stored["new"] == {"mode": "manual", "output": approx(0.777233, rel=1e-4)}


def test_retention_drops_old_history_and_keeps_the_audit_trail_and_the_days(bench, monkeypatch):
    monkeypatch.setattr("controller_service.runtime.flusher.PRUNE_EVERY", 0.0)
    monkeypatch.setattr("controller_service.runtime.summariser._LOOK_EVERY", 0.1)
    path, now = made_store(bench.folder / "data"), time.time()
    saved = bench.service(config_table(), NOWHERE)
    saved.close()
    run_sql(
        path,
        f"""DELETE FROM history; INSERT INTO history VALUES ('pilot', 5, '{{}}');
        INSERT INTO history VALUES ('pilot', {now - 86400}, '{{}}');
        INSERT INTO events (reactor, time, plant_time, kind, message, who) VALUES
        ('pilot', 1, 0, 'link', 'old', NULL), ('pilot', 1, 0, 'mode', 'kept', 'anna'),
        ('pilot', 2, 0, 'alarm', 'in the daily table', NULL);
        INSERT INTO events (reactor, time, plant_time, kind, subject, message) VALUES
        ('pilot', 3, 0, 'alarm_cleared', 'feed', 'its end'), ('pilot', 3, 0, 'state', '', 'a stop'),
        ('pilot', 4, 0, 'programme', '', 'a phase'), ('pilot', 4, 0, 'dose', 'missed', 'a gap'),
        ('pilot', 4, 0, 'dose', 'given', 'as planned');""",
    )
    bench.service(config_table(service={"history_retention": "2 d"}), NOWHERE)
    archive = Archive(path)
    until(lambda: not list(archive.history("pilot", 0, 1000)))
    assert len(list(archive.history("pilot", 0, now - 1000))) == 1
    kept = {event["message"] for event in archive.events("pilot", 0, 10, 10, False)}
    assert kept == {"kept", "in the daily table", "its end", "a stop", "a phase", "a gap"}


def test_history_pages_through_equal_times_and_thins_evenly(tmp_path):
    path = made_store(tmp_path)
    run_sql(path, "INSERT INTO history SELECT reactor, 1999, data FROM history LIMIT 2500")
    archive = Archive(path)
    assert len(list(archive.history("pilot", 0, 8999))) == 11500
    assert [moment for moment, _ in archive.evenly("pilot", -50, 8000, 5)] == [
        0,
        2000,
        4000,
        6000,
        8000,
    ]


@pytest.mark.slow
def test_replay_reproduces_every_decision_across_commands_and_a_crash(bench):
    noisy = {
        "scan": "0.01 s",
        "emulator": {"speed": 21600, "noise": 0.02},
        "observers": {"ekf": {}},
    }
    noisy |= {"signals": {"methane": {"filter": "10 min"}}, "pump": {"rate_limit": 3}}
    table = config_table("am2", noisy)
    plant, config = bench.plant(table), bench.write(table)
    service = bench.run(config, "--endpoint", plant.url)
    api = service.api
    api.wait(state="auto")
    for route, body in (
        ("setpoint", {"value": 15}),
        ("mode", {"mode": "manual", "output": 0.4}),
        ("mode", {"mode": "auto"}),
        ("law", {"kind": "pi", "gain": 0.01, "integral_time": "1 d"}),
    ):
        api.days(0.2)
        api.change(route, **body)
    service.kill()
    service.wait()
    service = bench.run(config, "--endpoint", plant.url)
    service.api.wait(state="auto")
    service.api.days(0.3)
    assert digester("backup", config, bench.folder / "copy.db").returncode == 0
    service.terminate()
    service.wait()

    for source in ("data", "copy.db"):
        done = digester("replay", config, bench.folder / source, "--json")
        report = json.loads(done.stdout)["pilot"]
        assert (done.returncode, report["identical"], report["largest_difference"]) == (0, True, 0)
        assert report["law"] == "pi"
        assert report["days_in"]["manual"] > 0.1

    # The check can fail: under another limit, the same readings lead elsewhere.
    other = bench.write(config_table("am2", noisy, pump={"rate_limit": 0.5}), "other.toml")
    assert digester("replay", other, bench.folder / "data").returncode == 1
    other = bench.write(
        config_table("am2", noisy, law={"kind": "constant", "output": 0.3}), "if.toml"
    )
    report = json.loads(digester("replay", other, bench.folder / "data", "--json").stdout)["pilot"]
    assert (report["identical"], report["output"]["last"]) == (None, approx(0.3, abs=0.05))


@pytest.mark.slow
@pytest.mark.parametrize("rattling", [False, True])
def test_a_reactor_writes_less_than_30_mb_a_day(tmp_path, rattling):
    calls, _ = asyncio.run(megabytes_a_day(tmp_path, rattling, hours=12))
    assert 1 < calls <= 30  # five noisy 32-bit readings a second hold more than 1
