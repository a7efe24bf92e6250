"""The published `.avsc` files, as fastavro understands them."""

import io
import json
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fastavro
import pytest

from harness import Archive, command, wait_until
from harness.comparison import without_status
from test_archive import with_times

SCHEMAS = Path(__file__).resolve().parents[2] / "schemas" / "avro"
TIME = datetime(2026, 1, 5, 6, 0, 0, 123_456, tzinfo=UTC)
COMMON = {"machine": "Лінія 1", "time": TIME, "element": "seal", "reason": "jam", "id": "e-1", "value": 9.25}
EVENTS = {
    "readings": {"type": "reading", "parameter": "gap", "quality": "bad"},
    "states": {"type": "state", "state": "fault"},
    "stops": {"type": "stop", "start": TIME, "end": TIME + timedelta(hours=1), "kind": "planned"},
    "maintenance": {"type": "maintenance", "action": "replace"},
    "usage": {"type": "usage"},
}


def schema_of(kind, format="avro"):
    folder = SCHEMAS / "v2" if (format, kind) == ("avro-2", "projection") else SCHEMAS
    return json.loads((folder / f"{kind}.avsc").read_text())


@pytest.mark.parametrize("table", EVENTS)
def test_an_event_written_with_its_schema_reaches_the_archive_whole(tmp_path, table):
    schema = schema_of(EVENTS[table]["type"])
    event = {field["name"]: (COMMON | EVENTS[table])[field["name"]] for field in schema["fields"]}
    with (tmp_path / "events.avro").open("wb") as file:
        fastavro.writer(file, schema, [event])
    command("replay", tmp_path / "events.avro", "--strict", "--archive", tmp_path / "archive")
    [row] = Archive(tmp_path / "archive").rows(table)
    assert {"type": event["type"]} | {key: row[key] for key in row.keys() - {"date", "sequence"}} == event


class Registry(BaseHTTPRequestHandler):
    """Takes schemas as a Confluent registry does, and keeps them in `server.schemas` by subject."""

    def do_POST(self):
        subject = self.path.removeprefix("/subjects/").removesuffix("/versions")
        schemas = self.server.schemas
        schema = json.loads(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["schema"])
        id, _ = schemas.setdefault(subject, (300 + len(schemas), schema))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"id": id}).encode())


@pytest.fixture
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Registry) as server:
        server.schemas = {}
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("format", ["avro", "avro-2"])
@pytest.mark.parametrize("framing", ["single-object", "confluent"])
def test_each_output_reads_with_its_schema_as_the_api_shows_it(
    wearline, kafka, kafka_backend, prefix, registry, framing, format
):
    settings = {"parameter": [{"machine": "*", "element": "seal", "name": "gap", "nominal": 0.0, "limit": 8.0}]}
    if framing == "confluent":
        settings["schema_registry"] = {"url": f"http://127.0.0.1:{registry.server_port}"}
    service = wearline(kafka_backend, {"kafka": {"format": format}}, settings)
    reading = {"machine": "Лінія 1", "element": "seal", "parameter": "gap", "value": 9.25}
    service.send([reading | {"time": f"2026-01-05T06:0{minute}:00.5Z"} for minute in range(6)] + [{"type": "usage"}])

    def header(kind):
        if framing == "confluent":
            id, registered = registry.schemas[f"{prefix}.{kind}s-value"]
            assert registered == schema_of(kind, format)
            return b"\0" + id.to_bytes(4, "big")
        canonical = fastavro.schema.to_parsing_canonical_form(schema_of(kind, format))
        return bytes.fromhex("c301" + fastavro.schema.fingerprint(canonical, "CRC-64-AVRO"))

    def read(kind, payload):
        assert payload.startswith(header(kind))
        body = io.BytesIO(payload.removeprefix(header(kind)))
        output = fastavro.schemaless_reader(body, schema_of(kind, format))
        assert body.read() == b""
        return output

    for kind, route in [("alert", "alerts"), ("projection", "machines"), ("reject", "rejects")]:
        shown = wait_until(lambda route=route: service.get(f"/api/{route}").json(), f"/api/{route}")[0]
        if (format, kind) == ("avro", "projection"):
            assert shown.pop("notices") == []
            for element in shown["elements"]:
                del element["no_date"], element["act_by"], element["failure_chance"], element["tasks"]
                for parameter in element["parameters"]:
                    del parameter["last_good"], parameter["stale"], parameter["act_by"], parameter["at_equal_load"]
                    del parameter["normal_low"], parameter["normal_high"], parameter["learned"]
            del shown["no_date"], shown["act_by"], shown["retired"]
        published = [read(kind, record.value) for record in kafka.read(f"{prefix}.{kind}s")]
        assert without_status(with_times(shown)) | {"type": kind} in without_status(published)
