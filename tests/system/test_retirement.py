"""A retired machine, through the running service."""

from small_plant import SETTINGS, at, reading, readings, worn_out


def listed(service):
    return sorted(machine["machine"] for machine in service.get("/api/machines").json())


def test_a_retired_machine_stays_away_until_it_is_overhauled(wearline, backend):
    service = wearline(backend, SETTINGS)
    service.send(worn_out("old") + readings("new", 3))
    service.wait_until(lambda: service.get("/api/alerts").json() and listed(service) == ["new", "old"], "an alert")
    service.send([{"machine": "old", "time": at(20), "action": "retire"}])
    service.wait_until(lambda: listed(service) == ["new"], "the retirement")

    service.restart()
    service.send([reading("old", 30, 9.5)])
    service.wait_until(lambda: service.machine("old")["notices"], "the notice about the stray reading")
    assert (listed(service), service.get("/api/alerts").json()) == (["new"], [])
    assert "retired_but_sending" in {notice["kind"] for notice in service.get("/api/notices").json()}

    service.send([{"machine": "old", "time": at(40), "action": "overhaul"}])
    service.wait_until(lambda: listed(service) == ["new", "old"], "its return")
    assert "retired_but_sending" not in {notice["kind"] for notice in service.get("/api/notices").json()}
    assert service.stop() == 0
    assert [row["action"] for row in service.archive.query("SELECT * FROM maintenance ORDER BY time")] == [
        "retire",
        "overhaul",
    ]
