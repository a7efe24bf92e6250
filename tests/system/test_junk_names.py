"""A flood of machine names that no setting describes takes bounded state, and crowds out no real machine."""

import sqlite3
from contextlib import closing

SETTINGS = """
[limits]
machines = 20
[[parameter]]
machine = "press-*"
name = "slip"
nominal = 0.0
maintain_at = 6.0
"""
TIME = "2026-01-05T06:00:00Z"


def reading(machine):
    return {"machine": machine, "element": "belt", "parameter": "slip", "time": TIME, "value": 1.0}


def test_junk_is_archived_once_in_bounded_state_and_a_described_machine_still_fits(wearline):
    instance = wearline(SETTINGS)
    readings = [reading(f"junk-{number}") for number in range(300)]
    states = [{"machine": f"other-{number}", "time": TIME, "state": "running"} for number in range(25)]
    instance.send([*readings, *states, reading("press-1")])
    instance.wait_until(lambda: instance.machine("press-1"))
    instance.wait_for_log("notice: Many machine names")
    instance.wait_for_log("notice: Events of new machines")

    instance.settings["limits"]["machines"] = 100
    instance.restart().send(readings)
    assert instance.stop() == 0
    assert [instance.archive.count(table) for table in ("readings", "states", "rejects")] == [301, 20, 5]

    instance.settings["limits"]["machines"] = 20
    instance.start().send([reading("press-2")])
    assert instance.stop() == 0
    with closing(sqlite3.connect(instance.data_dir / "wearline.db")) as database:
        assert database.execute("SELECT count(*) FROM state WHERE key LIKE '%/junk-%'").fetchall() == [(20,)]
