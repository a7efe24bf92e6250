"""`wearline simulate` against real brokers."""

import json
import time

import pytest

from harness import Mosquitto, command, free_port, wait_until

PLANT = ("simulate", "--start=2025-03-03T06:00:00Z", "--machines=7", "--duration=2d", "--interval=1h")


@pytest.fixture(scope="module")
def events():
    return [json.loads(line) for line in command(*PLANT).stdout.splitlines()]


def by_machine(events):
    return sorted(events, key=lambda event: event["machine"])


def test_mqtt_gets_the_same_events_at_qos_1(mosquitto, events):
    with mosquitto.client() as client:
        client.subscribe("dairy/#")
        assert f"sent {len(events)} events" in command(*PLANT, "--mqtt", mosquitto.url, "--topic=dairy").stderr
        wait_until(lambda: len(client.messages) == len(events))
    assert client.received() == events
    assert all(m.qos == 1 and m.topic == f"dairy/{json.loads(m.payload)['machine']}" for m in client.messages)


def test_kafka_gets_them_keyed_as_java_would_and_stamped_now(kafka, prefix, events):
    for topic in (prefix, f"{prefix}-java"):
        kafka.create_topic(topic, 5)
    started = time.time()
    command(*PLANT, "--kafka", kafka.brokers, "--topic", prefix, "--per-record=4")
    records = kafka.read(prefix)
    batches = [[json.loads(line) for line in record.value.splitlines()] for record in records]
    assert by_machine(event for batch in batches for event in batch) == by_machine(events)
    assert max(map(len, batches)) == 4
    assert all(
        event["machine"] == record.key for record, batch in zip(records, batches, strict=True) for event in batch
    )

    kafka.produce(f"{prefix}-java", events[:100])
    assert {(r.key, r.partition) for r in records} == {(r.key, r.partition) for r in kafka.read(f"{prefix}-java")}

    consumer = kafka.consumer({"group.id": prefix})
    consumer.subscribe([prefix])
    assert wait_until(lambda: consumer.poll(0.1)).timestamp()[1] / 1000 > started - 1
    consumer.close()


@pytest.mark.parametrize("through", ["mqtt", "kafka"])
def test_the_printed_settings_read_what_is_sent(request, wearline, prefix, events, through):
    if through == "mqtt":
        destination = ("--mqtt", request.getfixturevalue("mosquitto").url)
    else:
        destination = ("--kafka", request.getfixturevalue("kafka").brokers, "--topic", f"{prefix}.events")
    service = wearline(command(*PLANT, *destination, "--print-settings").stdout, {"archive": {"flush_interval": "1s"}})
    command(*PLANT, *destination)
    readings = sum(event["type"] == "reading" for event in events)
    service.wait_until(lambda: service.archive.count("readings") == readings)
    projection = service.wait_until(lambda: service.machine("packer-7"))
    assert sum(len(element["parameters"]) for element in projection["elements"]) == 10
    assert service.get("/api/rejects").json() == []


def test_errors_name_their_cause(server, kafka, prefix):
    assert prefix in command(*PLANT, "--kafka", kafka.brokers, "--topic", prefix, expect=1).stderr
    refused = command(*PLANT, "--kafka", kafka.brokers, "--property=sasl.pasword=hidden", expect=1).stderr
    assert "sasl.pasword" in refused and "hidden" not in refused

    nobody = f"mqtt://127.0.0.1:{free_port()}"
    assert nobody in command(*PLANT, "--mqtt", nobody, expect=1).stderr
    guarded = server(Mosquitto, {"allow_anonymous": "false"}).start()
    assert "refused" in command(*PLANT, "--mqtt", guarded.url, expect=1).stderr
