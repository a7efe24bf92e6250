"""Nothing is lost or doubled when Wearline or a broker dies under load. WEARLINE_KILLS sets the number of kills."""

import os
import random

import pytest
from confluent_kafka import TopicPartition

from harness import Kafka, wait_until
from load import SETTINGS, Load, alert_keys, audit, posting_to, wait_until_seen

KILLS = int(os.environ.get("WEARLINE_KILLS", "10"))


def through(mosquitto):
    return {
        "source": [{"kind": "mqtt", "url": mosquitto.url, "topics": ["plant/#"]}],
        "sink": [{"kind": "mqtt", "url": mosquitto.url}],
    }


def test_sigkills_under_load(request, wearline, backend, mosquitto):
    instance = wearline(SETTINGS, backend, through(mosquitto))
    chance = random.Random(1)
    with mosquitto.client() as publisher, mosquitto.client() as subscriber:
        subscriber.subscribe("wearline/alerts/#")
        with (
            Load("mqtt", lambda events: publisher.publish("plant/line", events)) as by_mqtt,
            Load("http", posting_to(instance)) as by_http,
        ):
            for _ in range(KILLS):
                # Up to a little more than one checkpoint's interval. A start that is not awaited dies in its recovery.
                by_mqtt.advance(chance.randint(1, 30))
                instance.kill()
                instance.start(wait=chance.random() < 0.7)
            instance.wait_until(instance.is_ready)
            by_http.advance(45)
        wait_until_seen(instance, by_mqtt, by_http)
        assert instance.stop() == 0
        alerts = audit(instance, by_mqtt, by_http, kafka=request.getfixturevalue("kafka") if backend else None)
        instance.start()
        wait_until(lambda: set(alert_keys(subscriber.received())) == set(alerts), "every alert over MQTT")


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
