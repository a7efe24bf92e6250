"""A service whose archive holds events that its state has not seen."""

import json
import shutil
import uuid

from harness import Wearline, command
from small_plant import (
    SETTINGS,
    archived_readings,
    each_once,
    history,
    notices,
    open_alerts,
    readings,
    wait_for_catch_up,
    worn_out,
)

ARCHIVE = {"archive": {"path": "archive"}}
BEHIND = "events that this service has not seen"


def replay_into_archive(service, events):
    lines = "\n".join(map(json.dumps, events))
    arguments = ["--archive", service.archive.folder, "--json", "--config", service.write_settings()]
    printed = command("replay", "-", *arguments, stdin=lines).stdout
    return {it["machine"]: it for it in map(json.loads, printed.splitlines()) if it["type"] == "projection"}


def assert_no_catch_up(service, minute):
    """Rows wait for the check, so one that is archived shows that the check is over."""
    before = service.log().count(BEHIND)
    service.start().send(readings("probe", 1, first=minute))
    assert ("probe", minute) in archived_readings(service)
    assert service.log().count(BEHIND) == before


def test_a_replayed_archive_is_known_and_the_same_history_doubles_no_row(server, backend):
    service, events = server(Wearline, SETTINGS, ARCHIVE, backend), history()
    expected = replay_into_archive(service, events)
    tables = ["readings", "states", "stops", "maintenance", "usage", "alerts"]
    counts = {table: service.archive.count(table) for table in tables}

    service.start(wait=False).wait_for_log(BEHIND)
    service.kill()
    service.start().send(events)
    wait_for_catch_up(service, lambda: all(service.machine(name) for name in expected))
    service.send(events)
    assert service.stop() == 0
    assert {table: service.archive.count(table) for table in tables} == counts

    assert_no_catch_up(service, 0)
    service.start()
    for name, projection in expected.items():
        assert service.machine(name).get("due") == projection.get("due")
        assert service.machine(name)["alerts"] == projection["alerts"]


def test_a_replay_into_the_archive_of_a_stopped_service_is_added_under_present_names(wearline, backend):
    service = wearline(SETTINGS, ARCHIVE, backend, {"machine": [{"name": "new", "aliases": ["former"]}]})
    service.send(worn_out("old"))
    service.wait_until(lambda: ("old", "limit_reached") in open_alerts(service), "the alert")
    alerts = open_alerts(service)
    assert service.stop() == 0
    assert_no_catch_up(service, 0)

    replay_into_archive(service, worn_out("former"))
    service.start()
    wait_for_catch_up(service, lambda: ("new", "limit_reached") in open_alerts(service))
    assert "caught_up" in notices(service)
    assert alerts.items() < open_alerts(service).items()
    assert sorted(machine["machine"] for machine in service.get("/api/machines").json()) == ["new", "old", "probe"]
    assert service.stop() == 0
    assert_no_catch_up(service, 1)


def test_an_import_causes_no_catch_up(wearline, backend, tmp_path):
    service, file = wearline(SETTINGS, ARCHIVE, backend), tmp_path / "history.jsonl"
    file.write_text("\n".join(map(json.dumps, worn_out("press"))))
    command("import", file, "--config", service.write_settings())
    assert service.stop() == 0
    assert_no_catch_up(service, 0)


def test_an_empty_state_beside_a_full_archive_learns_the_plant(wearline, backend):
    service = wearline(SETTINGS, ARCHIVE, backend)
    service.send(worn_out("press"))
    service.wait_until(lambda: ("press", "limit_reached") in open_alerts(service), "the alert")
    alerts = open_alerts(service)
    assert service.stop() == 0

    shutil.rmtree(service.data_dir)
    if backend:
        service.settings["kafka"] = backend["kafka"] | {"prefix": f"test-{uuid.uuid4().hex[:8]}", "partitions": 1}
    service.start()
    wait_for_catch_up(service, lambda: alerts.items() <= open_alerts(service).items())
    service.send(worn_out("press"))
    assert archived_readings(service) == each_once("press", 12)


def test_last_weeks_data_dir_catches_up_with_a_compacted_archive(wearline, tmp_path):
    service = wearline(SETTINGS, ARCHIVE, {"archive": {"flush_interval": "200ms", "tidy_interval": "200ms"}})
    service.send(readings("press", 5))
    assert service.stop() == 0
    shutil.copytree(service.data_dir, tmp_path / "last-week")
    service.start().send(readings("press", 5, first=5) + worn_out("lathe"))

    def is_compacted():
        return ["merged" in file.name for file in service.archive.files("readings")] == [True]

    service.wait_until(is_compacted, "one merged file")
    assert service.stop() == 0
    assert_no_catch_up(service, 0)

    shutil.rmtree(service.data_dir)
    shutil.copytree(tmp_path / "last-week", service.data_dir)
    # This takes the log past the offsets in the archive's file names.
    service.start().send(readings("press", 12))
    wait_for_catch_up(service, lambda: ("lathe", "limit_reached") in open_alerts(service))
    assert archived_readings(service) == each_once("lathe", 12) + each_once("press", 12) + [("probe", 0)]
    assert_no_catch_up(service, 1)
