"""`wearline import` and `wearline rebuild`, into a running or a stopped service."""

import fcntl
import json
import os
import shutil
import signal
import subprocess
from collections import Counter

import pytest

from harness import Receiver, Wearline, binary, command, wait_until
from harness.comparison import differences, timeless
from small_plant import SETTINGS, at, history, reading, readings, worn_out

TABLES = {"reading": "readings", "state": "states", "stop": "stops", "maintenance": "maintenance", "usage": "usage"}


def write(path, events, *more_lines):
    path.write_text("".join(f"{line}\n" for line in [*map(json.dumps, events), *more_lines]))
    return path


def run(service, *arguments, expect=0):
    return command(*arguments, "--config", service.write_settings(), expect=expect)


def start(service, *arguments):
    line = [binary(), *arguments, "--config", service.write_settings()]
    return subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def figures(projections):
    """Alerts are compared by rule, since one that was open before a rebuild keeps its id and its time."""
    return {
        name: projection | {"id": None, "alerts": sorted(alert["rule"] for alert in projection["alerts"])}
        for name, projection in timeless(projections).items()
    }


def assert_agrees_with_replay(service, file):
    outputs = map(json.loads, run(service, "replay", "--json", file).stdout.splitlines())
    expected = figures([output for output in outputs if output["type"] == "projection"])
    assert expected

    def found():
        return list(differences(expected, figures([it for name in expected if (it := service.machine(name))])))

    # On Kafka the API follows the projections topic, a moment later.
    try:
        service.wait_until(lambda: not found(), "the figures of replay", timeout=30)
    except TimeoutError:
        assert found() == []


def assert_archived_once(service, events):
    expected = Counter(TABLES[event["type"]] for event in events)
    assert {table: service.archive.count(table) for table in expected} == expected


def sent_alerts(receiver):
    outputs = [request.json() for request in receiver.accepted]
    return {(it["id"], it["state"]) for it in outputs if it["type"] == "alert"}


def assert_only_open_alerts_were_sent(service, receiver):
    still_open = {(alert["id"], "raised") for alert in service.wait_until(lambda: service.get("/api/alerts").json())}
    service.wait_until(lambda: sent_alerts(receiver) >= still_open, "the open alerts")
    assert service.stop() == 0
    assert sent_alerts(receiver) == still_open


def test_older_history_joins_a_running_service_and_a_repeat_doubles_nothing(wearline, backend, tmp_path):
    service = wearline(SETTINGS, backend)
    events = history()
    # These wait in the service's memory, and the file has a part of them too.
    service.send(events[-100:])
    service.wait_until(lambda: service.machine("packer-1"), "the live events")
    file = write(tmp_path / "old.jsonl", events[-51::-1], '{"type": "reading"}')

    result = run(service, "import", file)
    assert f"Imported {len(events) - 50} events of 3 machines" in result.stdout
    assert all(text in result.stderr for text in ("rejected", "old.jsonl", "rebuilding: 100%"))
    assert_agrees_with_replay(service, write(tmp_path / "all.jsonl", events))

    (tmp_path / "again").mkdir()
    run(service, "import", shutil.copy(file, tmp_path / "again"))
    service.send(events[:100])
    assert service.stop() == 0
    assert_archived_once(service, events)
    assert [row["source"] for row in service.archive.rows("rejects")] == ["old.jsonl"]


@pytest.mark.parametrize("is_running", [True, False], ids=["running", "stopped"])
def test_only_the_alerts_that_are_still_open_are_sent(server, backend, tmp_path, is_running):
    events = history() + worn_out("worn")
    file = write(tmp_path / "plant.jsonl", events)
    with Receiver() as receiver:
        service = server(Wearline, SETTINGS, backend, {"sink": [{"kind": "webhook", "url": receiver.url}]})
        assert '"cleared"' in run(service, "replay", "--json", file).stdout
        if is_running:
            service.start()
        run(service, "import", file)
        assert_archived_once(service, events)
        if not is_running:
            assert receiver.seen == []
            service.start()
        assert_agrees_with_replay(service, file)
        assert_only_open_alerts_were_sent(service, receiver)
    assert_archived_once(service, events)


def test_a_later_import_corrects_and_withdraws(wearline, backend, tmp_path):
    service = wearline(SETTINGS, backend)
    stop = {"type": "stop", "machine": "press", "id": "a", "kind": "failure", "start": at(10), "end": at(300)}
    work = {"type": "maintenance", "machine": "press", "id": "b", "action": "replace", "time": at(350)}
    base = [reading("press", minute, 0.5 + minute / 200) for minute in range(0, 600, 10)]
    run(service, "import", write(tmp_path / "log.jsonl", [*base, stop, work]))

    corrected = stop | {"start": at(5), "end": at(35)}
    run(service, "import", write(tmp_path / "log.jsonl", [*base, corrected, work]))
    run(service, "import", write(tmp_path / "undo.jsonl", [{"type": "withdrawal", "machine": "press", "id": "b"}]))
    right = write(tmp_path / "right.jsonl", [*base, corrected])
    assert_agrees_with_replay(service, right)

    # The first version is known by now, so it is a duplicate and no correction.
    run(service, "import", write(tmp_path / "log.jsonl", [stop, work]))
    assert_agrees_with_replay(service, right)
    assert_archived_once(service, [*base, stop, corrected, work])


def test_replay_archives_every_version_and_withdrawal_once(server, tmp_path):
    service = server(Wearline, SETTINGS)
    stop = {"type": "stop", "machine": "press", "id": "a", "kind": "failure", "start": at(10), "end": at(300)}
    corrected, withdrawal = stop | {"end": at(35)}, {"type": "withdrawal", "machine": "press", "id": "b"}
    events = [stop, stop | {"id": "b", "start": at(400), "end": at(410)}, corrected]
    file = write(tmp_path / "log.jsonl", [*events, withdrawal])
    for _ in range(2):
        run(service, "replay", file, "--archive", service.archive.folder)
    assert_archived_once(service, events)
    assert len(service.archive.files("withdrawals")) == 1
    run(service, "rebuild")
    assert_agrees_with_replay(service.start(), write(tmp_path / "right.jsonl", [corrected]))


def test_an_import_that_was_killed_or_interrupted_is_finished_by_the_next(server, backend, tmp_path):
    service = server(Wearline, SETTINGS, backend, {"archive": {"path": "archive"}})
    events = [reading(f"m{number}", 720 * step) for number in range(8) for step in range(60)]
    file = write(tmp_path / "long.jsonl", events)
    for stop, code in [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 1)]:
        before = set(service.archive.files("readings"))
        with start(service, "import", file) as importing:
            wait_until(lambda known=before: set(service.archive.files("readings")) - known, "new files")
            importing.send_signal(stop)
            assert importing.wait(60) == code
    run(service, "import", file)
    assert_archived_once(service, events)
    assert_agrees_with_replay(service.start(), file)


def test_an_import_waits_for_another_and_outlasts_the_service(wearline, tmp_path):
    service, file = wearline(SETTINGS), write(tmp_path / "a.jsonl", readings("press", 5))
    with (service.data_dir / "import.lock").open("w") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        with start(service, "import", file) as importing:
            assert any("another import" in line for line in importing.stderr)
            assert service.stop() == 0
            other.close()
            assert importing.wait(60) == 0
    assert_agrees_with_replay(service.start(), file)


def test_on_kafka_another_computer_needs_only_the_settings_and_the_archive(wearline, server, kafka_backend, tmp_path):
    shared = {"archive": {"path": str(tmp_path / "archive")}}
    service, file = wearline(SETTINGS, kafka_backend, shared), write(tmp_path / "a.jsonl", history())
    assert "its archive" in run(server(Wearline, SETTINGS, kafka_backend), "import", file, expect=1).stderr

    elsewhere = server(Wearline, SETTINGS, kafka_backend, shared)
    run(elsewhere, "import", file)
    assert not (elsewhere.data_dir / "instance").exists()
    assert_agrees_with_replay(service, file)


def test_the_limit_on_machines_counts_those_of_the_service_too(wearline, tmp_path):
    service = wearline(SETTINGS, {"limits": {"machines": 2}})
    three = write(tmp_path / "three.jsonl", [event for name in "abc" for event in readings(name, 3)])
    assert "limits.machines" in run(service, "import", three).stderr
    assert {row["machine"] for row in service.archive.rows("readings")} == {"a", "b"}

    error = run(service, "import", write(tmp_path / "d.jsonl", readings("d", 3)), expect=1).stderr
    assert all(text in error for text in ("1 of 1 machine", "limits.machines", "wearline rebuild"))
    assert sorted(machine["machine"] for machine in service.get("/api/machines").json()) == ["a", "b"]


def test_an_import_that_cannot_work_changes_nothing(server, tmp_path):
    service = server(Wearline, SETTINGS)
    assert "no row was usable" in run(service, "import", write(tmp_path / "a.jsonl", [{"a": 1}]), expect=1).stderr
    assert "missing.csv" in run(service, "import", tmp_path / "missing.csv", expect=1).stderr
    assert not service.data_dir.exists()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder to another user")
def test_root_leaves_no_files_in_the_folder_of_another_user(server, tmp_path):
    service = server(Wearline, SETTINGS)
    service.data_dir.mkdir()
    os.chown(service.data_dir, 4321, 4321)
    assert "sudo -u '#4321'" in run(service, "import", write(tmp_path / "a.jsonl", history()), expect=1).stderr
    assert list(service.data_dir.iterdir()) == []


def test_a_rebuild_finds_the_machines_of_the_archive_and_of_the_log(server, backend, tmp_path):
    service, file = server(Wearline, SETTINGS, backend), write(tmp_path / "a.jsonl", history())
    assert "nothing to rebuild" in run(service, "rebuild").stdout
    run(service, "replay", file, "--archive", service.archive.folder)
    assert "Rebuilt 3 machines" in run(service, "rebuild").stdout
    assert_agrees_with_replay(service.start(), file)

    service.send(readings("packer-3", 3))
    assert "Rebuilt 3 machines" in run(service, "rebuild", "--machine", "packer-*").stdout
    error = run(service, "rebuild", "--machine", "packer-1", "--machine", "Packer 2", expect=1).stderr
    assert 'no machine matches "Packer 2". The nearest names are "packer-2"' in error


def test_a_rebuild_releases_a_quarantined_machine(wearline, backend):
    service = wearline(SETTINGS, backend, environment={"WEARLINE_TEST_PANIC_ON": "1.25"})
    service.send([*readings("press", 5), reading("press", 5, 1.25), *readings("press", 5, first=6)])

    def is_quarantined():
        return "quarantined" in str((service.machine("press") or {}).get("notices"))

    service.wait_until(is_quarantined, "the quarantine")
    assert service.stop() == 0
    service.environment = {}
    service.start()
    run(service, "rebuild", "--machine", "press")
    service.wait_until(lambda: not is_quarantined() and service.machine("press")["time"] >= at(10), "the release")


def test_a_rebuild_fails_with_the_cause_if_the_archive_lacks_history_unless_forced(wearline):
    service = wearline(SETTINGS)
    days = [reading("press", minute) for minute in range(0, 5 * 1440, 60)]
    stop = {"type": "stop", "machine": "press", "kind": "failure", "start": at(30), "end": at(40)}
    service.send([days[0], stop, *days[1:]])
    assert service.stop() == 0
    for folder in service.archive.folder.glob("*/date=2026-01-0[56]"):
        shutil.rmtree(folder)
    service.start()
    error = run(service, "rebuild", expect=1).stderr
    assert all(text in error for text in ("1 of 1 machine", "press", "--force"))
    assert service.machine("press")["reliability"]["failures"] == 1
    run(service, "rebuild", "--force")
    assert service.machine("press")["reliability"]["failures"] == 0
