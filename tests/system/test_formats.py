"""Every release opens what earlier ones stored, in both backends.

Each folder of tests/fixtures is a service that was killed with saved state, an unarchived log and undelivered outputs.
Never change one. When a format gains a version, add a folder with `python tests/system/test_formats.py format-N`.
"""

import base64
import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from confluent_kafka import TopicPartition

from harness import Kafka, Mosquitto, Wearline, wait_until
from load import SETTINGS, alert_keys, step_events

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED, LOGGED, LATER = range(1, 30), range(30, 34), range(34, 38)
RARE_CHECKPOINTS = {"archive": {"flush_interval": "1h"}}


def events(steps):
    return [event for step in steps for event in step_events(["press"], step)]


def send_and_wait(instance, steps):
    instance.send(events(steps))
    value = pytest.approx(steps[-1] * 0.22)
    instance.wait_until(lambda: (instance.machine("press") or {}).get("elements") and latest_value(instance) == value)


def latest_value(instance):
    return instance.machine("press")["elements"][0]["parameters"][0]["value"]


def check_it_carries_on(instance, fixture):
    send_and_wait(instance, LATER)
    expected = json.loads((fixture / "expected.json").read_text())
    machine = instance.machine("press")
    assert machine["reliability"]["failures"] == 3
    assert {alert["rule"]: alert["id"] for alert in machine["alerts"]}["maintenance_level"] == expected["open_alert"]
    instance.send(events(SAVED[-2:]))
    assert instance.stop() == 0
    # The fixture leaves its archive out, so this one holds what the log held, what came since, and no repeat.
    assert instance.archive.count("readings") == len(LOGGED) + len(LATER)
    assert instance.archive.count("rejects") == 1
    return expected


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("format-*")), ids=lambda path: path.name)
def test_a_stored_data_dir_opens(server, mosquitto, fixture):
    instance = server(Wearline, SETTINGS, RARE_CHECKPOINTS, {"sink": [{"kind": "mqtt", "url": mosquitto.url}]})
    shutil.copytree(fixture / "data", instance.data_dir)
    with mosquitto.client() as subscriber:
        subscriber.subscribe("wearline/alerts/#")
        expected = check_it_carries_on(instance.start(), fixture)
        wait_until(lambda: (expected["open_alert"], "raised") in alert_keys(subscriber.received()), "the outbox")


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("format-*")), ids=lambda path: path.name)
def test_stored_topics_open(wearline, kafka, kafka_backend, prefix, fixture):
    stored = json.loads((fixture / "topics.json").read_text())
    for name in ("events", "state"):
        kafka.create_topic(f"{prefix}.{name}")
        kafka.produce(f"{prefix}.{name}", [(key, base64.b64decode(value)) for key, value in stored[name]])
    with closing(kafka.consumer({"group.id": prefix})) as group:
        group.commit(offsets=[TopicPartition(f"{prefix}.events", 0, len(stored["events"]))], asynchronous=False)
    check_it_carries_on(wearline(SETTINGS, RARE_CHECKPOINTS, kafka_backend), fixture)


def test_there_are_fixtures():
    assert (FIXTURES / "format-1").is_dir()


def live_and_die(instance):
    send_and_wait(instance.start(), SAVED)
    send_and_wait(instance.restart(), LOGGED)
    alert = next(alert["id"] for alert in instance.machine("press")["alerts"] if alert["rule"] == "maintenance_level")
    instance.kill()
    return alert


def make(fixture, scratch):
    (fixture / "data").mkdir(parents=True)
    dead_sink = {"sink": [{"kind": "mqtt", "url": Mosquitto(scratch / "mosquitto").url}]}
    embedded = Wearline(scratch / "embedded", SETTINGS, RARE_CHECKPOINTS, dead_sink)
    (fixture / "expected.json").write_text(json.dumps({"open_alert": live_and_die(embedded)}) + "\n")
    with closing(sqlite3.connect(embedded.data_dir / "wearline.db")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    for name in ("instance", "wearline.db"):
        shutil.copy(embedded.data_dir / name, fixture / "data")

    with Kafka(scratch / "kafka") as kafka:
        backend = {"kafka": {"brokers": kafka.brokers, "partitions": 1}}
        live_and_die(Wearline(scratch / "on-kafka", SETTINGS, RARE_CHECKPOINTS, backend))
        log = {record.offset: (record.key, record.value) for record in kafka.read("wearline.events")}
        # A blank record stands in for each transaction marker, so that the offsets stay as they were.
        topics = {
            "events": [log.get(offset, (None, b" ")) for offset in range(max(log) + 1)],
            "state": [(record.key, record.value) for record in kafka.read("wearline.state")],
        }
    encoded = {name: [(key, base64.b64encode(value).decode()) for key, value in topics[name]] for name in topics}
    (fixture / "topics.json").write_text(json.dumps(encoded, indent=0) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(FIXTURES / sys.argv[1], Path(scratch))
