"""Producers and consumers that hold a release's `.avsc` files keep working."""

import io
import json
from datetime import datetime

import fastavro
import pytest

from harness import command
from harness.comparison import differences
from harness.release import as_json
from upgrade import by_key


def test_a_consumer_that_skips_ten_bytes_reads_old_and_new_outputs(restore, release, kafka, prefix):
    upgrade = restore("kafka-avro")
    upgrade.service.start()
    upgrade.send_later_events()

    def read(kind):
        schema = release.read(f"avro/{kind}.avsc")
        records = kafka.read(f"{prefix}.{kind}s")
        assert {record.value[:2] for record in records} == {b"\xc3\x01"}
        return [as_json(fastavro.schemaless_reader(io.BytesIO(record.value[10:]), schema)) for record in records]

    alerts, expected = read("alert"), upgrade.expected
    assert len(alerts) == len(expected["alerts"])
    assert list(differences(by_key(expected["alerts"]), by_key(alerts))) == []
    latest = {projection["machine"]: projection for projection in read("projection")}
    assert list(differences(expected["at_end"]["projections"], latest)) == []
    assert sorted(reject["payload"] for reject in read("reject")) == expected["at_end"]["rejected"]


@pytest.mark.parametrize("kind", ["reading", "state", "stop", "maintenance", "usage"])
def test_an_event_is_known_by_the_fingerprint_of_the_releases_schema(release, tmp_path, kind):
    schema = release.read(f"avro/{kind}.avsc")
    event = max((event for event in release.stages["second"]["events"] if event["type"] == kind), key=len)
    times = {key: datetime.fromisoformat(event[key]) for key in event.keys() & {"time", "start", "end"}}
    fingerprint = fastavro.schema.fingerprint(fastavro.schema.to_parsing_canonical_form(schema), "CRC-64-AVRO")
    with (tmp_path / "message").open("wb") as message:
        message.write(bytes.fromhex("c301" + fingerprint))
        fastavro.schemaless_writer(message, schema, event | times)

    (tmp_path / "wearline.toml").write_text('[[source]]\nurl = "mqtt://127.0.0.1:1883"\n')
    arguments = ("--config", tmp_path / "wearline.toml", "--sample", tmp_path / "message", "--topic", "plant")
    # Good quality is the default, and is not printed.
    assert list(differences(event, {"quality": "good"} | json.loads(command("check", *arguments).stdout))) == []
