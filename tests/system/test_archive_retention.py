"""Retention deletes old events, and a rebuild starts from the base state that stands for them."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from harness import command
from small_plant import SETTINGS

TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
ARCHIVE = {"archive": {"flush_interval": "100ms", "compaction_interval": "200ms"}}


def ago(days):
    return (TODAY - timedelta(days=days)).isoformat()


def stop(days, id, length=0.02):
    return {"type": "stop", "machine": "press", "start": ago(days), "end": ago(days - length), "id": id}


def history():
    """60 days, with a failure every tenth day and a new belt 45 days ago."""
    place = {"machine": "press", "element": "film-feed"}
    events = []
    for days in range(60, 0, -1):
        if days == 45:
            events.append({"type": "maintenance", **place, "time": ago(days + 0.2), "action": "replace"})
        value = 0.5 + 0.05 * ((45 if days <= 45 else 60) - days)
        events.append({"type": "reading", **place, "parameter": "belt_slip", "time": ago(days), "value": value})
        if days % 10 == 5:
            events.append(stop(days - 0.5, f"s-{days}"))
    return events


def without(events, *ids):
    return [event for event in events if event.get("id") not in ids]


def figures(projection):
    [element] = projection["elements"]
    return projection["reliability"], element["parameters"][0]["life_start"], element["due"]


def wait_for_replay_of(service, events, machine="press"):
    file = service.folder / "corrected.jsonl"
    file.write_text("".join(json.dumps(event) + "\n" for event in events))
    outputs = command("replay", file, "--config", service.write_settings(), "--json").stdout.splitlines()
    [expected] = [figures(output) for output in map(json.loads, outputs) if output["type"] == "projection"]

    def live():
        return (projection := service.machine(machine)) and figures(projection)

    try:
        service.wait_until(lambda: live() == expected, "the figures of the whole history")
    finally:
        assert live() == expected


def old_files(service, days):
    first_kept = f"date={datetime.now(UTC).date() - timedelta(days=days)}"
    files = [file for table in ("readings", "stops", "maintenance") for file in service.archive.files(table)]
    return [file for file in files if file.parent.name < first_kept]


def keep_only(service, days):
    assert service.stop() == 0
    service.settings["archive"]["retention"] = f"{days}d"
    service.start().wait_until(lambda: not old_files(service, days), "retention")


def withdraw(service, id):
    service.send([{"type": "withdrawal", "machine": "press", "id": id}])


def notice(service, kind):
    def messages():
        return [notice["message"] for notice in service.get("/api/notices").json() if notice["kind"] == kind]

    service.wait_until(messages, f"the notice {kind}")
    return messages()[0]


def test_a_correction_after_retention_keeps_the_figures_from_before(wearline, backend):
    service, events = wearline(backend, SETTINGS, ARCHIVE), history()
    # The first correction moves a stop to a day that expires, and the second to one that stays.
    moved = [stop(41.5, "s-15"), stop(8.5, "s-55")]
    service.send(events + moved)
    events = without(events, "s-15", "s-55") + moved
    wait_for_replay_of(service, events)
    keep_only(service, 40)
    keep_only(service, 30)

    service.send([stop(24.5, "s-25", length=0.5)])
    events = [*without(events, "s-25"), stop(24.5, "s-25", length=0.5)]
    wait_for_replay_of(service, events)
    assert service.machine("press")["reliability"]["failures"] == 6
    assert "corrections and withdrawals dated up to then cannot" in notice(service, "history_expired")

    # The first of these is too old to apply.
    withdraw(service, "s-45")
    withdraw(service, "s-5")
    wait_for_replay_of(service, without(events, "s-5"))


def test_a_backlog_that_expires_on_arrival_is_in_the_base_state(wearline):
    service = wearline(SETTINGS, {"archive": {"flush_interval": "100ms", "tidy_interval": "10ms", "retention": "30d"}})
    service.send(history())
    service.wait_until(lambda: service.archive.files("stops") and not old_files(service, 30), "retention")
    withdraw(service, "s-5")
    wait_for_replay_of(service, without(history(), "s-5"))


def test_events_that_a_crash_left_after_their_base_state_count_once_also_under_a_new_name(wearline, tmp_path):
    service, events = wearline(SETTINGS, ARCHIVE), history()
    service.send(events)
    assert service.stop() == 0
    shutil.copytree(service.archive.folder, tmp_path / "copy")
    keep_only(service.start(), 30)
    assert service.stop() == 0
    shutil.copytree(tmp_path / "copy", service.archive.folder, dirs_exist_ok=True)
    service.settings["machine"] = [{"name": "press-7", "aliases": ["press"]}]
    withdraw(service.start(), "s-5")
    service.wait_until(lambda: not old_files(service, 30), "retention")
    wait_for_replay_of(service, without(events, "s-5"), "press-7")


@pytest.mark.parametrize("days_kept", [20, 35], ids=["found by retention", "found by a rebuild"])
def test_the_live_state_becomes_the_base_where_history_is_gone_already(wearline, days_kept):
    service, events = wearline(SETTINGS, ARCHIVE), history()
    service.send(events)
    assert service.stop() == 0
    for file in old_files(service, 30):
        file.unlink()
    keep_only(service.start(), days_kept)
    if days_kept > 30:
        withdraw(service, "s-5")
        assert "is now saved in the archive" in notice(service, "history_incomplete")

    service.send([stop(0.8, "wrong"), stop(0.5, "right")])
    withdraw(service, "wrong")
    notice(service, "history_expired")
    wait_for_replay_of(service, [*events, stop(0.5, "right")])

    command("rebuild", "--force", "--config", service.write_settings())
    left = service.archive.query("SELECT count(*) AS n FROM stops ANTI JOIN withdrawals USING (id)")[0]["n"]
    service.wait_until(lambda: service.machine("press")["reliability"]["failures"] == left, "the archive's figures")


def test_events_stay_while_their_base_state_cannot_be_stored(wearline):
    service = wearline(SETTINGS, ARCHIVE)
    service.send(history())
    assert service.stop() == 0
    obstacle = service.archive.folder / "_bases"
    obstacle.write_text("in the way")
    service.settings["archive"]["retention"] = "30d"
    assert "_bases" in notice(service.start(), "retention_waits")
    assert service.archive.count("readings") == 60
    obstacle.unlink()
    service.wait_until(lambda: not old_files(service, 30), "retention")
