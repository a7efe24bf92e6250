"""Machines move from the embedded backend to Kafka, and to more partitions."""

import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pytest
from confluent_kafka.admin import NewPartitions

from harness import Receiver, wait_until
from load import SETTINGS as LOAD_SETTINGS
from load import Load, audit, posting_to, wait_until_seen
from small_plant import SETTINGS, archived_readings, each_once, notices, open_alerts, readings, worn_out

MACHINES = [f"press-{number}" for number in range(12)]
RARE_CHECKPOINTS = {"archive": {"flush_interval": "1h"}}
# A move waits for the sessions of stopped instances.
SHORT_SESSION = {"session.timeout.ms": "3000", "heartbeat.interval.ms": "300"}


def wear_out(service):
    """Returns the open alerts, once every machine has been processed."""
    service.send([event for machine in MACHINES for event in worn_out(machine)])
    wait_for_minute(service, 11)
    return open_alerts(service)


def wait_for_minute(service, minute):
    def is_seen():
        times = {machine["machine"]: machine["time"] for machine in service.get("/api/machines").json()}
        return all(times.get(machine, "") >= f"2026-01-05T06:{minute - 1:02}" for machine in MACHINES)

    service.wait_until(is_seen, f"minute {minute} of every machine")


def go_on(service, alerts, minute):
    """Sends all events again and some new ones. Only machines that have kept their state raise no new alert."""
    assert open_alerts(service) == alerts
    for machine in MACHINES:
        service.send(worn_out(machine) + [event | {"value": 9.2} for event in readings(machine, 3, first=minute)])
    wait_for_minute(service, minute + 2)
    assert alerts.items() <= open_alerts(service).items()


def each_machine_once(count):
    return sorted(row for machine in MACHINES for row in each_once(machine, count))


def raised(alerts):
    return Counter((alert["machine"], alert["rule"]) for alert in alerts if alert["state"] == "raised")


def add_partitions(kafka, topic, count):
    admin = kafka.admin()
    admin.create_partitions([NewPartitions(topic, count)])[topic].result()
    wait_until(lambda: len(admin.list_topics(topic, 60).topics[topic].partitions) == count)


def kill_at(service, text):
    before = service.log().count(text)
    service.start(wait=False).wait_until(lambda: service.log().count(text) > before, f"{text!r} in the log")
    service.kill()


def test_everything_moves_to_kafka_once(wearline, kafka, kafka_backend, prefix):
    receiver = Receiver()
    service = wearline(SETTINGS, RARE_CHECKPOINTS, {"sink": [{"kind": "webhook", "url": receiver.url}]})
    alerts = wear_out(service)
    assert service.stop() == 0
    # As retention would. Only the state knows these events now.
    shutil.rmtree(service.archive.folder / "readings")
    service.start().send(readings("unarchived", 5))
    service.kill()

    service.settings["kafka"] = kafka_backend["kafka"] | {"format": "avro-2"}
    kill_at(service, "moving the machines")
    kill_at(service, "holds the partitions")
    kill_at(service, "processing")
    # As after a kill between the last commit on Kafka and the mark in the database.
    with closing(sqlite3.connect(service.data_dir / "wearline.db")) as database:
        database.executescript("UPDATE progress SET moved_at = NULL")
    with receiver:
        service.start()
        assert service.machine("unarchived")
        go_on(service, alerts, 12)
        service.wait_until(lambda: len(receiver.accepted) >= len(alerts), "the alerts that were waiting")
        service.restart()
        go_on(service, open_alerts(service), 15)
        assert "state_behind_archive" not in notices(service)
        later = [(machine, minute) for machine in MACHINES for minute in range(12, 18)]
        assert archived_readings(service) == sorted(later + each_once("unarchived", 5))
    delivered = [request.json() for request in receiver.accepted]
    assert set(alerts.values()) <= {alert["id"] for alert in delivered}
    assert raised(delivered) == raised(service.archive.rows("alerts"))
    assert set(raised(delivered).values()) == {1}
    assert service.log().count("have moved to Kafka") == 1
    assert {record.value[:2] for record in kafka.read(f"{prefix}.projections")} == {b"\xc3\x01"}


def test_a_second_plant_joins_unless_kafka_has_its_machines(wearline, kafka_backend):
    first = wearline(SETTINGS, kafka_backend, {"kafka": {"properties": SHORT_SESSION}})
    alerts = wear_out(first)
    assert first.stop() == 0

    def move(machine):
        service = wearline(SETTINGS)
        service.send(worn_out(machine))
        assert service.stop() == 0
        service.settings["kafka"] = first.settings["kafka"]
        return service

    second = move("lathe").start()
    assert alerts.items() < open_alerts(second).items()
    assert ("lathe", "limit_reached") in open_alerts(second)
    assert second.stop() == 0

    third = move(MACHINES[0])
    assert third.start(wait=False).wait() == 1
    assert f'already have 1 of them, such as "{MACHINES[0]}"' in third.log()
    del third.settings["kafka"]
    assert (MACHINES[0], "limit_reached") in open_alerts(third.start())


@pytest.mark.parametrize("how", ["setting", "topics"])
def test_machines_spread_over_more_partitions(wearline, kafka, kafka_backend, prefix, how):
    service = wearline(SETTINGS, RARE_CHECKPOINTS, kafka_backend, {"kafka": {"properties": SHORT_SESSION}})
    alerts = wear_out(service)
    service.kill()
    assert service.archive.count("readings") == 0
    kafka.produce(f"{prefix}.events", [readings(machine, 1, first=12)[0] | {"value": 9.2} for machine in MACHINES])

    if how == "setting":
        service.settings["kafka"]["partitions"] = 5
    else:
        # The log has more than the state, so some of its partitions only forward, before and after.
        for topic, count in [("events", 7), ("state", 5)]:
            add_partitions(kafka, f"{prefix}.{topic}", count)
    kill_at(service, "holds the partitions")
    service.start()
    assert "machines_moved" in notices(service)
    assert service.metric("wearline_partitions") == (5 if how == "setting" else 7)
    assert alerts.items() <= open_alerts(service).items()
    go_on(service, open_alerts(service), 13)
    assert service.metric("wearline_events_total", verdict="forwarded") == 0

    # Each machine's last projection before the move is still in its former partition.
    service.restart()
    wait_for_minute(service, 15)
    assert not {"machines_moved", "state_behind_archive"} & notices(service)
    assert archived_readings(service) == each_machine_once(16)
    assert set(raised(kafka.read_json(f"{prefix}.alerts")).values()) == {1}
    holders = {record.partition for record in kafka.read(f"{prefix}.state") if "/machine/" in record.key}
    assert holders == set(range(5))


def test_partitions_are_added_under_load_once_all_instances_restart(wearline, kafka, kafka_backend, tmp_path):
    shared = {"kafka": {"partitions": 2, "properties": SHORT_SESSION}, "archive": {"path": str(tmp_path / "archive")}}
    first, second = instances = [wearline(LOAD_SETTINGS, kafka_backend, shared) for _ in range(2)]
    with Load("http", posting_to(*instances), machines=12) as load:
        load.advance(20)
        for instance in instances:
            instance.settings["kafka"] = instance.settings["kafka"] | {"partitions": 4}
        first.restart()
        assert "partitions_unused" in notices(first)
        load.advance(10)

        for instance in instances:
            instance.kill()
        for instance in instances:
            instance.start(wait=False)
        for instance in instances:
            instance.wait_until(instance.is_ready)
        assert ["machines_moved" in notices(instance) for instance in instances].count(True) == 1
        load.advance(15)
    for instance in instances:
        wait_until_seen(instance, load)
        assert not {"partitions_unused", "state_behind_archive"} & notices(instance)
    assert [first.stop(), second.stop()] == [0, 0]
    audit(first, load, kafka=kafka)
