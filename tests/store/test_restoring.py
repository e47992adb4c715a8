"""Restored backups, a disk that is full at the start, and records that cannot be stored."""

import asyncio
import math
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from controller_service.store import schema
from controller_service.store.archive import Archive
from controller_service.store.records import EventRecord
from controller_service.store.writer import Store
from tests.live import NOWHERE, PILOT, STEADY, alarm_names, config_table
from tests.runtime.test_dosing import REAL_TIME, table_of
from tests.waiting import until


def put_back(bench, copy):
    for file in (bench.folder / "data").glob("digester.db*"):
        file.unlink()
    shutil.copy(copy, bench.folder / "data" / "digester.db")


@pytest.mark.parametrize("how", ["a backup", "a backup in a new folder", "a plain copy"])
@pytest.mark.parametrize(("mode", "after"), [("auto", "shadow"), ("stop", "stop")])
def test_an_older_store_feeds_nothing_until_a_mode_is_chosen(bench, how, mode, after):
    data, copy = bench.folder / "data", bench.folder / "copy.db"
    service = bench.service(config_table(), NOWHERE)
    service.api.change("mode", mode=mode)
    service.close()
    shutil.copy(data / "digester.db", copy) if "copy" in how else Archive.find(data).copy_to(copy)
    service = bench.service(config_table(), NOWHERE)
    service.api.change("mode", mode="stop", note="foaming")
    service.close()
    put_back(bench, copy)
    if "new folder" in how:
        (data / "latest.json").unlink()
    for _ in range(2):
        service = bench.service(config_table(), NOWHERE)
        status = service.api.post(f"{PILOT}/alarms/restored/ack").json()
        assert (status["mode"], "restored" in alarm_names(status)) == (after, True)
        service.close()
    service = bench.service(config_table(), NOWHERE)
    service.api.change("mode", mode="auto")
    service.close()
    status = bench.service(config_table(), NOWHERE).api.status()
    assert (status["mode"], "restored" in alarm_names(status)) == ("auto", False)


def test_a_dose_that_was_due_in_a_backup_is_not_asked_for_again(bench):
    plant = bench.plant(table := table_of("hand", REAL_TIME))
    service = bench.service(table, plant.url)
    service.api.wait(lambda status: status["dose"]["status"] == "due")
    service.close()
    Archive.find(bench.folder / "data").copy_to(bench.folder / "copy.db")
    put_back(bench, bench.folder / "copy.db")
    api = bench.service(table, plant.url).api
    api.change("mode", mode="auto")
    assert api.wait(state="auto")["dose"]["status"] == "none"


def test_a_store_that_is_moved_away_is_no_restored_one(bench):
    service = bench.service(config_table(), NOWHERE)
    service.api.change("setpoint", value=15)
    service.close()
    (bench.folder / "data" / "digester.db").unlink()
    for _ in range(2):
        service = bench.service(config_table(), NOWHERE)
        assert "restored" not in alarm_names(service.api.status())
        service.close()


@pytest.fixture
def disk(monkeypatch):
    """While it is full, the store cannot be opened for writing."""

    class Disk:
        is_full = False

    def migrate(*arguments, real=schema._migrate):
        if Disk.is_full:
            raise schema.NoRoomError("database or disk is full")
        return real(*arguments)

    monkeypatch.setattr(schema, "_migrate", migrate)
    return Disk


@pytest.mark.parametrize("has_run", [False, True])
def test_it_starts_on_a_full_disk_and_stores_what_has_gathered_later(bench, disk, has_run):
    plant = bench.plant(table := config_table("am2", STEADY))
    if has_run:
        service = bench.service(table, NOWHERE)
        service.api.change("setpoint", value=18)
        service.close()
    disk.is_full = True
    service = bench.service(table, plant.url)
    status = service.api.wait(lambda status: "disk" in alarm_names(status), state="auto")
    assert status["setpoint"] == (18 if has_run else 20)
    assert service.api.put(f"{PILOT}/setpoint", json={"value": 15}).status_code == 507
    disk.is_full = False
    service.api.wait(lambda status: "disk" not in alarm_names(status))
    assert "disk" in [event["subject"] for event in service.api.get(f"{PILOT}/events").json()]


def test_a_stop_that_a_full_disk_refuses_outlasts_restarts_until_a_mode_is_chosen(bench, disk):
    bench.service(config_table(), NOWHERE).close()
    disk.is_full = True
    service = bench.service(config_table(), NOWHERE)
    answer = service.api.put(f"{PILOT}/mode", json={"mode": "stop"})
    assert (answer.status_code, answer.json()["detail"][-16:]) == (507, "HAS been stopped")
    for disk.is_full in (True, False):
        service.close()
        service = bench.service(config_table(), NOWHERE)
        assert service.api.status()["mode"] == "stop"
    service.api.change("mode", mode="auto")
    service.close()
    assert bench.service(config_table(), NOWHERE).api.status()["mode"] == "auto"


@pytest.mark.parametrize(("error", "left"), [(0, 500), (-100_000, 600)])
def test_a_dose_that_was_not_stored_is_known_after_a_restart(tmp_path, error, left):
    began = time.time() - 100 - error
    with closing(Store(tmp_path)) as store:
        asyncio.run(store.remember_dose("pilot", [began, began + 600]))
    with closing(Store(tmp_path)) as store:
        assert store.unsaved_dose_until("pilot") - time.time() == pytest.approx(left, abs=30)
        assert store.unsaved_dose_until("another") is None


def test_a_reader_needs_no_room_and_sees_what_a_kill_has_left_in_the_log(bench, monkeypatch):
    service = bench.service(config_table(), NOWHERE)
    service.api.change("setpoint", value=18)
    left = bench.folder / "left"
    left.mkdir()
    for name in ("digester.db", "digester.db-wal"):
        shutil.copy(bench.folder / "data" / name, left)
    (left / "digester.db-shm").mkdir()  # so SQLite cannot make its shared index
    monkeypatch.setattr(schema, "lacks_room", lambda error: isinstance(error, sqlite3.Error))
    (event,) = Archive(left / "digester.db").events("pilot", 0, 1e12, 10, audit=True)
    assert event["new"] == 18


def test_a_record_that_cannot_be_stored_holds_up_no_other(bench):
    service = bench.service(config_table(), NOWHERE)
    recorder = service.service.reactors["pilot"].recorder
    for moment, text in ((1e9, "m\udce4rz.csv"), (math.nan, "no time"), (1e9, "after it")):
        bench.call(recorder.event, EventRecord(moment, 0.0, "note", text, who="anna"))
    archive = service.service.archive
    stored = until(lambda: (found := archive.events("pilot", 0, 1e9, 10, True))[1:] and found)
    assert [event["message"] for event in stored] == ["m\\udce4rz.csv", "after it"]
    assert "disk" not in alarm_names(service.api.status())
