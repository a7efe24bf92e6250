"""Values with no time of their own: each counts once, and they keep their order."""

import pytest
from confluent_kafka import TopicPartition

from harness import MqttClient, free_port
from small_plant import mqtt_source, wait_for_events

MAPPINGS = [{"topic": "plant/{machine}/state", "type": "state"}, {"topic": "plant/{machine}/{parameter}"}]
# Runs of equal values, which only their times tell apart.
VALUES = [index // 3 for index in range(300)]
STATES = ["fault", "running"] * 3


def publish(client):
    client.publish("plant/a/heat", map(str, VALUES))
    client.publish("plant/a/state", STATES)


def archived(service, table, column):
    rows = service.archive.query(f"select time, {column} from {table} order by time")
    assert len({row["time"] for row in rows}) == len(rows)
    return [row[column] for row in rows]


def check_archive(service):
    wait_for_events(service, len(VALUES) + len(STATES))
    assert service.stop() == 0
    assert archived(service, "readings", "value") == VALUES
    assert archived(service, "states", "state") == STATES


def test_a_backlog_keeps_its_order_and_says_that_its_times_are_lost(wearline, mosquitto):
    service = wearline(mqtt_source(mosquitto, mapping=MAPPINGS))
    assert service.stop() == 0
    publish(mosquitto)
    check_archive(service.start())
    assert "true times are lost" in service.log()


def test_a_burst_at_the_built_in_broker_keeps_its_order(wearline):
    port = free_port()
    service = wearline({"source": [{"listen": f"127.0.0.1:{port}", "mapping": MAPPINGS}]})
    with MqttClient(port) as client:
        publish(client)
    check_archive(service)
    assert "true times are lost" not in service.log()


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_kills_in_a_backlog_lose_and_double_nothing(wearline, mosquitto, protocol):
    service = wearline(mqtt_source(mosquitto, mapping=MAPPINGS, protocol=protocol))
    assert service.stop() == 0
    values = VALUES * 10
    mosquitto.publish("plant/a/heat", map(str, values))
    journal = service.data_dir / "sources" / "mqtt" / "arrivals.journal"
    for _ in range(3):
        # The journal grows just before an append, which is the worst moment for a kill.
        mosquitto.publish("plant/a/heat", ["7"] * 50)
        values += [7] * 50
        size = journal.stat().st_size if journal.exists() else 0
        service.start(wait=False)
        service.wait_until(lambda size=size: journal.exists() and journal.stat().st_size > size, "the journal")
        service.kill()
    mosquitto.publish("plant/a/heat", ["the end"])
    service.start()
    service.wait_until(lambda: service.get("/api/rejects").json(), "the last message's reject")
    assert service.stop() == 0
    assert archived(service, "readings", "value") == values


def test_kafka_records_that_share_a_timestamp_count_once_however_they_are_read(wearline, kafka, prefix):
    mapping = {"machine": "a", "parameter": "heat"}
    source = {"kind": "kafka", "brokers": kafka.brokers, "group": prefix, "topics": [prefix], "mapping": [mapping]}
    kafka.create_topic(prefix, settings={"retention.ms": "-1"})
    producer = kafka.producer()
    service = wearline({"source": [source]})
    # Each half has more records than a millisecond has microseconds.
    half = VALUES * 4
    for is_first in [True, False]:
        for value in half:
            producer.produce(prefix, str(value), timestamp=1_767_592_800_000)
        producer.flush()
        wait_for_events(service if is_first else service.start(), len(half))
        assert service.stop() == 0

    consumer = kafka.consumer({"group.id": prefix})
    consumer.commit(offsets=[TopicPartition(prefix, 0, 0)], asynchronous=False)
    consumer.close()
    wait_for_events(service.start(), 2 * len(half))
    assert service.stop() == 0
    assert archived(service, "readings", "value") == 2 * half
