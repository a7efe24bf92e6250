"""Disks that fail, state that must be refused, and settings that change."""

import json
import resource
import sqlite3
import subprocess
from contextlib import closing, contextmanager

import pytest

from harness import Wearline, command
from harness.comparison import timeless
from load import SETTINGS, Load, audit, posting_to, step_events, wait_until_seen

RARE_CHECKPOINTS = {"archive": {"flush_interval": "1h"}}


def worn_belt(steps=range(1, 32)):
    """It has passed `maintain_at` by step 28."""
    return [event for step in steps for event in step_events(["press"], step) if "element" in event]


def open_rules(instance):
    return {alert["rule"]: alert["id"] for alert in instance.get("/api/alerts").json()}


@contextmanager
def writes_refused(instance, _disk):
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(instance.process.pid, resource.RLIMIT_FSIZE, (0, unlimited))
    yield
    resource.prlimit(instance.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))


@contextmanager
def disk_filled(_instance, disk):
    with pytest.raises(OSError, match="No space"), (disk / "ballast").open("wb", buffering=0) as ballast:
        while True:
            ballast.write(bytes(4096))
    yield
    (disk / "ballast").unlink()


@pytest.fixture
def disk(request, tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    if request.node.callspec.params["fault"] is not disk_filled:
        yield folder
        return
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder], check=False).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize("fault", [writes_refused, disk_filled])
def test_a_failing_disk_gives_back_pressure_and_then_recovery(wearline, disk, fault):
    instance = wearline(SETTINGS, {"data_dir": str(disk / "data")})
    with Load("http", posting_to(instance)) as load:
        load.advance(30)
        with fault(instance, disk):
            instance.wait_until(lambda: instance.post("/api/events", load.events[:1]).status == 503, "a refusal")
            instance.wait_until(lambda: "Check that its disk has room" in instance.get("/readyz").text)
            assert instance.get("/healthz").status == 200
        load.advance(30)
        instance.wait_until(instance.is_ready)
    wait_until_seen(instance, load)
    assert instance.stop() == 0
    audit(instance, load)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_second_process_on_one_data_dir_is_refused(server, wearline):
    first = wearline(SETTINGS)
    second = server(Wearline, SETTINGS, {"data_dir": str(first.data_dir)})
    assert second.start(wait=False).wait() == 1
    assert "in use by another Wearline process" in second.log()
    first.send(worn_belt())
    assert first.stop() == 0


def sql(statement):
    def run(path):
        with closing(sqlite3.connect(path)) as database:
            database.executescript(statement)

    return run


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(b"not a database" * 999), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (sql("UPDATE state SET value = zeroblob(99) WHERE key LIKE 'shard/%'"), "fails its checksum"),
        (sql("DELETE FROM state WHERE key LIKE 'shard/%'"), "has 0 entries"),
        (sql("DELETE FROM state"), "checkpoint is gone"),
        (sql("PRAGMA user_version = 99"), "newer release"),
    ],
)
def test_damaged_or_newer_state_is_refused_untouched(wearline, harm, message):
    instance = wearline(SETTINGS)
    instance.send(worn_belt())
    assert instance.stop() == 0
    harm(instance.data_dir / "wearline.db")
    before = contents(instance.data_dir)
    assert instance.start(wait=False).wait() == 1
    assert message in instance.log()
    assert contents(instance.data_dir) == before


def test_the_embedded_log_is_trimmed_once_archived(wearline):
    instance = wearline(SETTINGS)
    instance.send(worn_belt())
    assert instance.stop() == 0
    with closing(sqlite3.connect(instance.data_dir / "wearline.db")) as database:
        assert database.execute("SELECT count(*) FROM log").fetchall() == [(0,)]
    assert instance.archive.count("readings") == 31


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_changed_settings_keep_history_and_open_alerts(wearline, backend, ending):
    instance = wearline(SETTINGS, backend, RARE_CHECKPOINTS)
    instance.send(worn_belt())
    before = instance.wait_until(lambda: open_rules(instance).get("maintenance_level"))
    getattr(instance, ending)()

    belt = instance.settings["parameter"][0]
    instance.settings["parameter"] = [{**belt, "limit": 6.5}, {**belt, "name": "heat"}]
    instance.start()
    assert open_rules(instance)["maintenance_level"] == before
    instance.send([*worn_belt(range(32, 35)), {**worn_belt([34])[0], "parameter": "heat", "value": 1.0}])
    instance.wait_until(lambda: "limit_reached" in open_rules(instance))
    instance.wait_until(lambda: len(instance.machine("press")["elements"][0]["parameters"]) == 2)
    assert instance.machine("press")["reliability"]["failures"] == 3
    assert instance.stop() == 0
    raised = [row["id"] for row in instance.archive.rows("alerts") if row["state"] == "raised"]
    assert raised.count(before) == 1


def test_a_replay_of_the_archive_rebuilds_the_projections(wearline, backend):
    instance = wearline(SETTINGS, backend)
    with Load("http", posting_to(instance)) as load:
        load.advance(60)
    wait_until_seen(instance, load)
    live = instance.get("/api/machines").json()
    assert instance.stop() == 0
    replayed = command("replay", instance.archive.folder, "--json", "--config", instance.write_settings()).stdout
    projections = [line for line in map(json.loads, replayed.splitlines()) if line["type"] == "projection"]
    assert timeless(projections) == timeless(live)


def test_a_whole_history_sent_twice_is_archived_once(wearline, backend):
    """Far more uneven times than a machine's state remembers exactly, so the archive has to tell."""
    instance = wearline(SETTINGS, backend)
    events = worn_belt(range(1, 600))
    late = {**events[100], "time": "2026-01-05T23:00:45.123456Z"}
    for batch in (events, [*events, late], [late, *events]):
        instance.send(batch)
        assert instance.stop() == 0
        instance.start()
    # A running service may merge files under the reader.
    assert instance.stop() == 0
    for table, kind in [("readings", "reading"), ("stops", "stop"), ("maintenance", "maintenance")]:
        assert instance.archive.count(table) == sum(event["type"] == kind for event in [*events, late])


def test_a_low_limit_on_payloads_loses_nothing_that_was_acknowledged(wearline, backend):
    """An event is longer in the log than it came, and several share a record."""
    events = [{"machine": "m", "time": 1767592800 + second, "value": 1} for second in range(20)]
    instance = wearline({"limits": {"payload_bytes": len(json.dumps(events))}}, backend)
    instance.send(events)
    assert instance.stop() == 0
    assert (instance.archive.count("usage"), instance.archive.count("rejects")) == (20, 0)


def test_the_last_version_of_a_stop_wins_across_an_import_and_restarts(server, backend, tmp_path):
    def version(element):
        return {"machine": "press", "id": "7", "start": "2026-01-05T06:00:00Z", "element": element}

    instance = server(Wearline, backend)
    (tmp_path / "old.json").write_text(json.dumps(version("imported")))
    command("replay", tmp_path / "old.json", "--archive", instance.archive.folder)
    for elements in (["first", "second"], ["third"]):
        instance.start().send([version(element) for element in elements])
        assert instance.stop() == 0
    versions = instance.archive.query("SELECT element FROM stops ORDER BY sequence")
    assert [row["element"] for row in versions] == ["imported", "first", "second", "third"]
