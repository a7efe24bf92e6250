"""A machine whose event breaks the processor, and `wearline quarantine`."""

import json
import sqlite3
from contextlib import closing

from harness import command, free_port
from small_plant import SETTINGS, archived_readings, at, reading, worn_out

POISON = 6.66
PANICS = {"WEARLINE_TEST_PANIC_ON": str(POISON)}
KEPT, WIPED = "Лінія/../kept", "wiped"


def quarantine(service, *arguments, expect=0):
    return command("quarantine", *arguments, "--config", service.folder / "wearline.toml", expect=expect)


def listed(service, *arguments):
    return [json.loads(line) for line in quarantine(service, "list", "--json", *arguments).stdout.splitlines()]


def open_alerts(service, machine):
    return {alert["id"]: alert["rule"] for alert in (service.machine(machine) or {"alerts": []})["alerts"]}


def wait_for_limit_alert(service, machine):
    service.wait_until(lambda: "limit_reached" in open_alerts(service, machine).values(), f"an alert of {machine}")


def saved_state(request, service, machine):
    """The values of the machine's keys. On Kafka, a deleted one is a tombstone: None."""
    if "kafka" in service.settings:
        records = request.getfixturevalue("kafka").read(f"{service.settings['kafka']['prefix']}.state")
        values = {record.key: record.value for record in records}
    else:
        with closing(sqlite3.connect(f"file:{service.data_dir}/wearline.db?mode=ro", uri=True)) as database:
            values = dict(database.execute("SELECT key, value FROM state"))
    return [value for key, value in values.items() if key.endswith(f"machine/{machine}")]


def test_a_quarantine_costs_one_machine_its_alerts_and_no_event(request, wearline, backend):
    service = wearline(SETTINGS, backend, {"archive": {"flush_interval": "1s"}}, environment=PANICS)
    later = [reading(machine, minute, 9.2) for machine in (KEPT, WIPED) for minute in range(13, 18)]
    earlier = [*worn_out(KEPT), *worn_out(WIPED), reading(KEPT, 12, POISON), reading(WIPED, 12, POISON)]
    service.send([*earlier, *later])
    service.send([*later, *worn_out("other")])
    wait_for_limit_alert(service, "other")
    for machine in (KEPT, WIPED):
        service.wait_until(lambda name=machine: (service.machine(name) or {}).get("notices"), "the quarantine")
        [notice] = listed(service, machine)
        assert (notice["kind"], notice["machine"]) == ("quarantined", machine)
        assert all(text in notice["message"] for text in (machine, at(12), str(POISON)))
        assert notice["message"] in service.log()
        assert "limit_reached" in open_alerts(service, machine).values()
    assert service.metric("wearline_notices", kind="quarantined") == 2
    alerts = {machine: open_alerts(service, machine) for machine in (KEPT, WIPED)}

    def is_saved(machine):
        return any(b"quarantine" in value for value in saved_state(request, service, machine) if value)

    service.wait_until(lambda: is_saved(KEPT) and is_saved(WIPED), "a checkpoint")
    service.kill()
    service.environment.clear()
    assert "does not answer" in quarantine(service, "list", expect=1).stderr
    service.start()
    assert {notice["machine"] for notice in listed(service)} == {KEPT, WIPED}
    assert '"other" is not quarantined' in quarantine(service, "reset", KEPT, "other", expect=1).stderr

    assert quarantine(service, "release", KEPT).stdout == f"{KEPT}: released\n"
    assert open_alerts(service, KEPT) == alerts[KEPT]
    assert service.machine(KEPT)["elements"][0]["parameters"][0]["value"] > 9
    service.send([event for event in later if event["machine"] == KEPT])
    assert quarantine(service, "reset", "--all").stdout == f"{WIPED}: reset\n"
    assert open_alerts(service, WIPED) == {}
    assert service.metric("wearline_notices", kind="quarantined") == 0

    service.restart()
    assert set(saved_state(request, service, WIPED)) == ({None} if backend else set())
    assert any(saved_state(request, service, KEPT))
    assert quarantine(service, "list").stdout == "No machine is quarantined.\n"
    assert (open_alerts(service, KEPT), open_alerts(service, WIPED)) == (alerts[KEPT], {})
    cleared = {row["id"] for row in service.archive.rows("alerts") if row["state"] == "cleared"}
    assert cleared >= alerts[WIPED].keys()
    assert not cleared & alerts[KEPT].keys()

    service.send([*earlier, *later])
    service.send([reading(machine, minute, 9.3) for machine in (KEPT, WIPED) for minute in (18, 19)])
    wait_for_limit_alert(service, WIPED)
    service.wait_until(lambda: service.machine(KEPT)["time"] >= at(18), "the released machine to go on")
    counts = {KEPT: 20, WIPED: 20, "other": 12}
    assert archived_readings(service) == sorted((name, minute) for name in counts for minute in range(counts[name]))


def test_another_instance_shows_and_releases_it_even_with_release_1s_avro(wearline, kafka_backend, tmp_path):
    settings = [SETTINGS, kafka_backend, {"kafka": {"format": "avro", "partitions": 1}}]
    settings.append({"archive": {"path": str(tmp_path / "archive")}})
    instances = [wearline(*settings, environment=PANICS) for _ in range(2)]
    instances[0].send([*worn_out("press"), reading("press", 12, POISON)])
    for instance in instances:
        instance.wait_until(lambda it=instance: (it.machine("press") or {}).get("notices"), "the quarantine")
        assert [notice["machine"] for notice in listed(instance)] == ["press"]
    idle = min(instances, key=lambda instance: instance.metric("wearline_partitions"))
    assert quarantine(idle, "release", "press").stdout == "press: released\n"


def test_the_command_sends_the_token_to_the_given_address_and_uses_no_proxy(wearline, tmp_path, monkeypatch):
    service = wearline({"http": {"token": "a-long-enough-secret"}})
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert quarantine(service, "release", "--all").stdout == "No machine is quarantined.\n"
    assert "MACHINE" in quarantine(service, "release", expect=2).stderr

    other = tmp_path / "other.toml"
    other.write_text("[http]\nlisten = '127.0.0.1:0'\ntoken = 'another-secret'")
    assert "--url" in command("quarantine", "list", "--config", other, expect=2).stderr
    assert "token" in command("quarantine", "list", "--config", other, "--url", service.url, expect=1).stderr
