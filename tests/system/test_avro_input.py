"""Avro as confluent-kafka and fastavro write it."""

import io
import json
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fastavro
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from fastavro.schema import fingerprint, to_parsing_canonical_form

from harness import command

START = datetime(2026, 1, 5, 6, tzinfo=UTC)
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
MICROS = {"type": "long", "logicalType": "timestamp-micros"}


def record(**fields):
    return {
        "type": "record",
        "name": "Sample",
        "fields": [{"name": name, "type": kind} for name, kind in fields.items()],
    }


# The second adds a field, reorders them, widens a number and changes the unit of time.
FIRST = record(unit="string", at=MILLIS, heat="float")
SECOND = record(vibration=["null", "double"], heat="double", at=[MICROS, "null"], unit="string")
SAMPLES = [
    (FIRST, {"unit": "oven", "at": START, "heat": 142.7}),
    (SECOND, {"unit": "oven", "at": START + timedelta(seconds=1), "heat": 143.5, "vibration": None}),
    (SECOND, {"unit": "oven", "at": START + timedelta(seconds=2), "heat": 144.5, "vibration": 2.1}),
    (FIRST, {"unit": "oven", "at": START + timedelta(seconds=3), "heat": 145.25}),
]
READINGS = [(0, "heat", 142.7), (1, "heat", 143.5), (2, "heat", 144.5), (2, "vibration", 2.1), (3, "heat", 145.25)]
MAPPING = {"machine": "{unit}", "time": "{at}", "values": "*"}


class RegistryHandler(BaseHTTPRequestHandler):
    """As much of a schema registry as is used here, behind a proxy that fails the first look-up."""

    def do_POST(self):
        schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["schema"]
        if schema not in self.server.schemas:
            self.server.schemas.append(schema)
        self.answer(json.dumps({"id": self.server.schemas.index(schema) + 1, "schema": schema, "version": 1}))

    def do_GET(self):
        if not self.path.startswith("/schemas/ids/"):
            return self.answer(json.dumps({"error_code": 404, "message": "not found"}), 404)
        self.server.look_ups += 1
        if self.server.look_ups == 1:
            return self.answer("<html>Back soon</html>")
        self.answer(json.dumps({"schema": self.server.schemas[int(self.path.rpartition("/")[2]) - 1]}))

    def answer(self, text, status=200):
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), RegistryHandler) as server:
        server.schemas, server.look_ups, server.url = [], 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def archived(service):
    service.wait_until(lambda: service.metric("wearline_source_events_total") >= len(READINGS), "the readings")
    assert service.stop() == 0
    assert service.archive.files("rejects") == []
    rows = service.archive.query("select epoch(time) as second, parameter, value from readings order by all")
    return [(row["second"] - START.timestamp(), row["parameter"], row["value"]) for row in rows]


def single_object(schema, sample):
    payload = io.BytesIO()
    payload.write(b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")))
    fastavro.schemaless_writer(payload, schema, sample)
    return payload.getvalue()


def test_confluent_framing_across_a_schema_change_and_a_registry_that_answers_html(wearline, kafka, prefix, registry):
    topic, client = f"{prefix}.telemetry", SchemaRegistryClient({"url": registry.url})
    context = SerializationContext(topic, MessageField.VALUE)
    kafka.create_topic(topic)
    kafka.produce(topic, [AvroSerializer(client, json.dumps(schema))(sample, context) for schema, sample in SAMPLES])
    source = {"kind": "kafka", "brokers": kafka.brokers, "topics": [topic], "mapping": [MAPPING]}
    service = wearline({"schema_registry": {"url": registry.url}, "source": [source]})
    assert archived(service) == READINGS
    assert registry.look_ups == 3, "one that failed, and one for each schema"


def test_single_objects_across_a_schema_change(wearline, mosquitto, tmp_path):
    files = [tmp_path / "first.avsc", tmp_path / "second.avsc"]
    for file, schema in zip(files, [FIRST, SECOND], strict=True):
        file.write_text(json.dumps(schema))
    mapping = {**MAPPING, "avro_schemas": [str(file) for file in files]}
    service = wearline(
        {"source": [{"kind": "mqtt", "url": mosquitto.url, "topics": ["plant/#"], "mapping": [mapping]}]}
    )
    mosquitto.publish("plant/oven", [single_object(schema, sample) for schema, sample in SAMPLES])
    assert archived(service) == READINGS


def check(tmp_path, payload, *more):
    (tmp_path / "empty.toml").touch()
    (tmp_path / "sample").write_bytes(payload)
    printed = command("check", "--config", tmp_path / "empty.toml", "--sample", tmp_path / "sample", *more).stdout
    return [json.loads(line) for line in printed.splitlines()]


def test_own_events_need_no_settings_as_single_objects_or_in_containers(tmp_path):
    schema = json.loads((Path(__file__).parents[2] / "schemas" / "avro" / "stop.avsc").read_text())
    stop = {"machine": "oven", "start": START, "reason": "jam"}
    expected = {"type": "stop", "machine": "oven", "start": "2026-01-05T06:00:00Z", "kind": "failure", "reason": "jam"}
    assert check(tmp_path, single_object(schema, stop), "--topic", "plant") == [expected]
    for codec in ["null", "deflate"]:
        container = io.BytesIO()
        fastavro.writer(container, schema, [stop] * 3, codec=codec, sync_interval=1)
        assert check(tmp_path, container.getvalue()) == [expected] * 3
        assert check(tmp_path, container.getvalue(), "--topic", "plant") == [expected] * 3
