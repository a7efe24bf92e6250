"""`wearline backup`, and a service that starts from one."""

import json
import shutil
import sqlite3
import subprocess
import threading
from contextlib import closing

from harness.server import wait_until
from harness.wearline import binary, command
from small_plant import (
    SETTINGS,
    archived_readings,
    each_once,
    notices,
    open_alerts,
    readings,
    wait_for_catch_up,
    worn_out,
)

ARCHIVE = {"archive": {"path": "archive", "flush_interval": "1h"}}


def back_up(service, target, expect=0):
    return command("backup", target, "--config", service.write_settings(), expect=expect)


def restore(service, backup):
    shutil.rmtree(service.data_dir)
    shutil.copytree(backup, service.data_dir)
    service.start()


def test_a_backup_under_traffic_restores_machines_and_alerts_and_doubles_no_row(wearline, tmp_path):
    service = wearline(SETTINGS, ARCHIVE)
    service.send(worn_out("old") + readings("busy", 5))
    service.wait_until(lambda: ("old", "limit_reached") in open_alerts(service) and service.machine("busy"), "alerts")
    alerts, sent, done = open_alerts(service), [5], threading.Event()

    def send():
        while not done.is_set():
            service.send(readings("busy", 5, first=sent[0]))
            sent[0] += 5

    traffic = threading.Thread(target=send)
    traffic.start()
    try:
        service.wait_until(lambda: sent[0] > 20, "traffic")
        back_up(service, tmp_path / "backup")
    finally:
        done.set()
        traffic.join()
    service.send(readings("later", 3))
    archived = archived_readings(service)
    files = {file: file.read_bytes() for file in service.archive.files("readings")}
    with closing(sqlite3.connect(tmp_path / "backup/wearline.db")) as database:
        modes = [database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("journal_mode", "auto_vacuum")]
    assert modes == ["wal", 2]

    restore(service, tmp_path / "backup")
    wait_for_catch_up(service, lambda: service.machine("later"))
    assert "caught_up" in notices(service)
    assert alerts.items() <= open_alerts(service).items()
    service.send(readings("later", 4) + readings("busy", sent[0]))
    assert archived_readings(service) == sorted([*archived, ("later", 3)])
    assert all(file.read_bytes() == content for file, content in files.items() if file.exists())


def test_a_backup_of_a_stopped_service_is_not_behind_and_overwrites_nothing(wearline, tmp_path):
    service, backup = wearline(SETTINGS), tmp_path / "new/backup"
    service.send(readings("press", 3))
    assert service.stop() == 0
    aliases = "sources/plant/sparkplug-node.json"
    (service.data_dir / aliases).parent.mkdir(parents=True)
    (service.data_dir / aliases).write_text("{}")
    assert "To restore" in back_up(service, backup).stdout
    names = {str(file.relative_to(backup)) for file in backup.rglob("*") if file.is_file()}
    assert names == {"backup.json", "wearline.db", "instance", "archive-path", aliases}
    assert "exists already" in back_up(service, backup, expect=1).stderr

    shutil.move(service.data_dir / "archive", backup)
    restore(service, backup)
    service.send(readings("press", 2, first=3))
    assert archived_readings(service) == each_once("press", 5)
    assert "has not seen" not in service.log()

    manifest = service.data_dir / "backup.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 2}))
    assert "a newer release" in command("run", "--config", service.write_settings(), expect=1).stderr


def test_a_backup_that_fails_or_is_killed_leaves_no_folder(wearline, tmp_path):
    service, parent = wearline(SETTINGS), tmp_path / "backups"
    assert service.stop() == 0
    database = service.data_dir / "wearline.db"
    # The lock holds the backup up once it has begun.
    with closing(sqlite3.connect(database)) as blocker:
        blocker.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;")
        with subprocess.Popen([binary(), "backup", parent / "killed", "--config", service.write_settings()]) as backup:
            wait_until(lambda: list(parent.glob(".killed.unfinished-*")), "the unfinished folder")
            backup.kill()
    database.write_bytes(b"not a database" * 100)
    assert "wearline.db" in back_up(service, parent / "failed", expect=1).stderr
    assert [folder.name.rpartition("-")[0] for folder in parent.iterdir()] == [".killed.unfinished"]


def test_on_kafka_it_says_what_lives_in_the_topics(wearline, kafka_backend, prefix, tmp_path):
    service, backup = wearline(SETTINGS, kafka_backend), tmp_path / "backup"
    assert f"live in the Kafka topics {prefix}.*" in back_up(service, backup).stdout
    assert (backup / "instance").read_text() == (service.data_dir / "instance").read_text()
    assert not (backup / "wearline.db").exists()
