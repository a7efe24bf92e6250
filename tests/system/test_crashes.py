"""Nothing is lost or doubled when Wearline or a broker dies under load. WEARLINE_KILLS sets the number of kills."""

import os
import random

import duckdb
import pytest
from confluent_kafka import TopicPartition

from harness import Kafka, Wearline, wait_until
from load import SETTINGS, Load, alert_keys, assert_same, audit, posting_to, wait_until_seen

KILLS = int(os.environ.get("WEARLINE_KILLS", "10"))


def through(mosquitto):
    return {
        "source": [{"kind": "mqtt", "url": mosquitto.url, "topics": ["plant/#"]}],
        "sink": [{"kind": "mqtt", "url": mosquitto.url}],
    }


UNTIMED = {"topic": "bare/{machine}/{element}/{parameter}"}
# Checkpoints and compaction are minutes apart by default, so some starts hurry them, for kills to land in them too.
ARCHIVE_SETTINGS = [{}, {"flush_interval": "300ms", "compaction_interval": "500ms"}]
COMPACTED_AT_ONCE = {
    "cleanup.policy": "compact",
    "segment.ms": "500",
    "min.compaction.lag.ms": "0",
    "min.cleanable.dirty.ratio": "0",
    "delete.retention.ms": "10000",
}


def bare_values(_machines, step):
    """Values that come again, so that neither a time nor the content tells a redelivery."""
    return [str(step), "0", "0"]


def wait_for_compaction_of(kafka, topic):
    first_checkpoint = []

    def a_checkpoint_is_gone():
        checkpoints = [it.offset for it in kafka.read(topic) if it.partition == 0 and it.key.endswith("checkpoint")]
        first_checkpoint.extend(checkpoints[:1])
        return checkpoints and checkpoints[0] > first_checkpoint[0]

    wait_until(a_checkpoint_is_gone, f"Kafka to compact {topic}")


def test_sigkills_under_load(request, server, backend, prefix, mosquitto):
    kafka = request.getfixturevalue("kafka") if backend else None
    if kafka:
        kafka.create_topic(f"{prefix}.state", 3, COMPACTED_AT_ONCE)
    bare_source = {"name": "bare", "url": mosquitto.url, "topics": ["bare/#"], "mapping": [UNTIMED]}
    instance = server(Wearline, SETTINGS, backend, through(mosquitto), {"source": [bare_source]})
    instance.settings["archive"] = ARCHIVE_SETTINGS[1]
    instance.start()
    chance = random.Random(1)
    with mosquitto.client() as publisher, mosquitto.client() as gateway, mosquitto.client() as subscriber:
        subscriber.subscribe("wearline/alerts/#")
        with (
            Load("mqtt", lambda events: publisher.publish("plant/line", events)) as by_mqtt,
            Load("http", posting_to(instance)) as by_http,
            Load("bare", lambda values: gateway.publish("bare/counter/belt/count", values), make=bare_values) as bare,
        ):
            if kafka:
                wait_for_compaction_of(kafka, f"{prefix}.state")
            for _ in range(KILLS):
                # A start that is not awaited dies in its recovery.
                by_mqtt.advance(chance.randint(1, 30))
                instance.kill()
                instance.settings["archive"] = chance.choice(ARCHIVE_SETTINGS)
                instance.start(wait=chance.random() < 0.7)
            instance.wait_until(instance.is_ready)
            by_http.advance(45)
        wait_until_seen(instance, by_mqtt, by_http)
        gateway.publish("bare/counter/belt/count", ["-1"])
        instance.settings["archive"] = ARCHIVE_SETTINGS[1]
        instance.restart()
        instance.wait_until(lambda: -1 in archived_counts(instance), "the last bare value")
        assert instance.stop() == 0

        alerts = audit(instance, by_mqtt, by_http, kafka=kafka, others=["counter"])
        counts, sent = archived_counts(instance), [*map(float, bare.events), -1]
        assert_same("bare values", counts, sent)
        assert counts == sent, "bare values keep their order"
        instance.start()
        wait_until(lambda: set(alert_keys(subscriber.received())) == set(alerts), "every alert over MQTT")


def archived_counts(instance):
    try:
        rows = instance.archive.query("SELECT value FROM readings WHERE machine = 'counter' ORDER BY time")
    except duckdb.IOException:
        # Compaction has deleted a file since it was listed.
        return []
    return [row["value"] for row in rows]


def test_brokers_restart_in_mid_stream(server, wearline, mosquitto):
    kafka = server(Kafka).start()
    instance = wearline(SETTINGS, {"kafka": {"brokers": kafka.brokers, "partitions": 3}}, through(mosquitto))
    with (
        mosquitto.client("publisher") as publisher,
        Load("mqtt", lambda events: publisher.publish("plant/line", events)) as by_mqtt,
        Load("http", posting_to(instance)) as by_http,
    ):
        by_mqtt.advance(20)
        mosquitto.restart()
        by_mqtt.advance(20)
        # Kafka 4.4 can lose a transaction's end if it dies while writing it; see "A hanging transaction" in the manual.
        # A transaction that is merely open stays open through the kill.
        instance.pause()
        wait_until(lambda: not kafka.is_ending_a_transaction(), "Kafka to end its transactions")
        kafka.kill()
        instance.resume()
        instance.wait_until(lambda: "on Kafka at" in instance.get("/readyz").text, "the outage to show")
        assert instance.get("/readyz").status == 503
        kafka.start()
        by_http.advance(20)
        instance.wait_until(instance.is_ready)
    wait_until_seen(instance, by_mqtt, by_http)
    assert instance.stop() == 0
    audit(instance, by_mqtt, by_http, kafka=kafka)


@pytest.mark.parametrize("place", ["position", "state"])
def test_a_hanging_transaction_is_named_and_waited_out(wearline, kafka, kafka_backend, prefix, place):
    instance = wearline(SETTINGS, kafka_backend)
    with Load("http", posting_to(instance)) as by_http:
        by_http.advance(45)
    assert instance.stop() == 0

    stranger = kafka.producer({"transactional.id": f"{prefix}-stranger", "transaction.timeout.ms": 600_000})
    stranger.init_transactions()
    stranger.begin_transaction()
    if place == "position":
        group = kafka.consumer({"group.id": prefix})
        stranger.send_offsets_to_transaction(
            [TopicPartition(f"{prefix}.events", 0, 1)], group.consumer_group_metadata()
        )
        group.close()
    else:
        stranger.produce(f"{prefix}.state", b"never committed", "0/checkpoint", partition=0)
        stranger.flush()
    instance.start(wait=False)
    instance.wait_for_log("A hanging transaction")
    assert "an earlier transaction is still open" in instance.get("/readyz").json()["problems"]["engine"]

    stranger.abort_transaction()
    instance.wait_until(instance.is_ready)
    assert instance.stop() == 0
    audit(instance, by_http, kafka=kafka)
