"""The main job through real brokers, checked by readers that share no code with Wearline."""

import io
import json
from collections import Counter
from datetime import datetime
from pathlib import Path

import fastavro
import pytest

from harness import command
from harness.comparison import without_status
from small_plant import SETTINGS, history, mqtt_source, wait_for_events

EVENTS = history()
TABLES = {"reading": "readings", "state": "states", "stop": "stops", "maintenance": "maintenance", "usage": "usage"}
SCHEMAS = Path(__file__).parents[2] / "schemas" / "avro"


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """What `replay` makes of the events: the alerts, and each machine's last projection."""
    settings = tmp_path_factory.mktemp("replay") / "wearline.toml"
    settings.write_text(SETTINGS)
    lines = command("replay", "-", "--config", settings, "--json", stdin="\n".join(map(json.dumps, EVENTS))).stdout
    outputs = [json.loads(line) for line in lines.splitlines()]
    alerts = [output for output in outputs if output["type"] == "alert"]
    projections = {output["machine"]: output for output in outputs if output["type"] == "projection"}
    story = {(alert["rule"], alert["state"]) for alert in alerts if alert["machine"] == "packer-1"}
    assert {("maintenance_level", "raised"), ("maintenance_level", "cleared")} <= story
    assert projections["packer-2"]["due"] and projections["packer-2"]["reliability"]["failures"] == 7
    return by_machine(alerts), projections


def by_machine(outputs):
    return sorted(outputs, key=lambda output: output["machine"])


def plain(value):
    """What fastavro or DuckDB read, as JSON has it."""
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%dT%H:%M:%S.%f").rstrip("0").rstrip(".") + "Z"
    return value


def assert_archive_holds_every_event(archive):
    for kind, table in TABLES.items():
        sent = [event for event in EVENTS if event["type"] == kind]
        columns = [key for key in sent[0] if key != "type"]
        archived = Counter(tuple(plain(row[column]) for column in columns) for row in archive.rows(table))
        assert archived == Counter(tuple(event[column] for column in columns) for event in sent), table


def finish(service, projections):
    wait_for_events(service, len(EVENTS))
    service.wait_until(
        lambda: all(without_status(service.machine(name)) == without_status(it) for name, it in projections.items()),
        "the projections of `replay`",
    )
    assert service.stop() == 0
    assert_archive_holds_every_event(service.archive)


def read_avro(record, name):
    """Reads Avro's single-object encoding with the published schema."""
    schema = fastavro.schema.load_schema(SCHEMAS / f"{name}.avsc")
    canonical = fastavro.schema.to_parsing_canonical_form(schema)
    assert record.value[:10].hex() == "c301" + fastavro.schema.fingerprint(canonical, "CRC-64-AVRO")
    return json.loads(json.dumps(fastavro.schemaless_reader(io.BytesIO(record.value[10:]), schema), default=plain))


def without_type(value):
    if isinstance(value, dict):
        return {key: without_type(inner) for key, inner in value.items() if key != "type"}
    return [without_type(inner) for inner in value] if isinstance(value, list) else value


def test_mosquitto_to_embedded_to_mosquitto(wearline, mosquitto, replayed):
    alerts, projections = replayed
    with mosquitto.client() as subscriber:
        subscriber.subscribe("wearline/#")
        service = wearline(SETTINGS, mqtt_source(mosquitto, "#"), {"sink": [{"kind": "mqtt", "url": mosquitto.url}]})
        mosquitto.publish("plant/line-1", EVENTS)

        def last_projections():
            return {output["machine"]: output for output in subscriber.received("wearline/projections/")}

        service.wait_until(lambda: last_projections() == projections, "the projections of `replay` over MQTT")
        finish(service, projections)
        assert by_machine(subscriber.received("wearline/alerts/")) == alerts
    assert service.archive.count("alerts") == len(alerts)
    assert service.archive.count("rejects") == 0, "a source on # took the sink's outputs for events"


def test_mosquitto_to_kafka_as_json(wearline, mosquitto, kafka, kafka_backend, prefix, replayed):
    alerts, projections = replayed
    service = wearline(SETTINGS, kafka_backend, mqtt_source(mosquitto))
    mosquitto.publish("plant/line-1", [*EVENTS[:100], b"{not json", EVENTS[100:200], *EVENTS[200:]])
    finish(service, projections)

    assert by_machine(kafka.read_json(f"{prefix}.alerts")) == alerts
    assert {record.key: record.json() for record in kafka.read(f"{prefix}.projections")} == projections
    [reject] = kafka.read_json(f"{prefix}.rejects")
    assert (reject["source"], reject["payload"]) == ("mqtt", "{not json")
    assert "plant/line-1" in reject["position"]


def test_kafka_to_kafka_as_avro(wearline, kafka, kafka_backend, prefix, replayed):
    alerts, projections = replayed
    topic = f"{prefix}-telemetry"
    kafka.create_topic(topic, 2)
    kafka.produce(topic, EVENTS)
    source = {"source": [{"kind": "kafka", "topics": [topic]}]}
    service = wearline(SETTINGS, kafka_backend, {"kafka": {"format": "avro-2"}}, source)
    finish(service, projections)

    published = [read_avro(record, "alert") for record in kafka.read(f"{prefix}.alerts")]
    assert without_type(by_machine(published)) == without_type(alerts)
    last = {record.key: record for record in kafka.read(f"{prefix}.projections")}
    last = {machine: read_avro(record, "v2/projection") for machine, record in last.items()}
    assert without_type(last) == without_type(projections)
    assert kafka.lag(f"{prefix}.source.kafka", topic) == 0
