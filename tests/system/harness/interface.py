"""Observes what the binary offers: once to record a release, and again to compare a later build with it."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

from harness.archive import TABLES
from harness.certificates import Authority
from harness.comparison import field_types
from harness.mosquitto import MqttClient
from harness.receiver import Receiver
from harness.release import Release, ReleaseService
from harness.wearline import command

# Their values depend on timing, or are a matter of tuning.
OPEN_LABELS = {"le", "status"}


def check_settings(release: Release, sample: str, scratch: Path) -> None:
    """Raises an error unless `wearline check` accepts one of the release's sample settings."""
    Authority(scratch / "tls").issue("own")
    shutil.copy(release.folder / "priors.json", scratch)
    command("check", "--config", shutil.copy(release.folder / "settings" / sample, scratch))


def printed_fields(release: Release, arguments: str, scratch: Path) -> dict[str, dict[str, str]]:
    """The fields of the JSON Lines that a command prints, by their `type`. `OUT` stands for a file that it writes."""
    out = scratch / "out.json"
    printed = command(*(out if word == "OUT" else word for word in arguments.split()), cwd=release.folder).stdout
    lines = [out.read_text()] if "OUT" in arguments else printed.splitlines()
    by_type: dict[str, list[Any]] = {}
    for value in map(json.loads, lines):
        by_type.setdefault(value.get("type", ""), []).append(value)
    return {kind: field_types(*values) for kind, values in sorted(by_type.items())}


def exercise(service: ReleaseService) -> None:
    """Starts a restored service, and gives every route and metric something to show."""
    mapping = {"topic": "plant/{machine}", "values": ["heat"]}
    service.settings["source"].append(
        {"name": "plant", "url": service.mosquitto.url, "topics": ["plant/#"], "mapping": [mapping]}
    )
    if kafka := service.settings.get("kafka"):
        service.settings["source"].append({"name": "feed", "kind": "kafka", "topics": [f"{kafka['prefix']}-feed"]})
    service.settings["archive"]["flush_interval"] = "200ms"
    service.start()
    service.mosquitto.publish("plant/oven", [{"time": "2026-01-06T06:00:00Z", "heat": 71.5, "humidity": 40}])
    service.send_stage(service.release.stages["later"])
    service.wait_until(lambda: service.get("/api/unmatched").json(), "the unmatched tag")
    written = "wearline_archive_written_files_total"
    service.wait_until(lambda: all(service.metric(written, table=table) for table in TABLES), "a file of each table")


def answer(service: ReleaseService, request: dict[str, Any]) -> dict[str, Any]:
    """A request has a `method` and a `path`, and may have a `body` and `headers`."""
    body = request["body"].encode() if "body" in request else None
    response = service.request(request["method"], request["path"], body, request.get("headers", {}))
    content_type = response.headers.get("content-type", "").partition(";")[0]
    found: dict[str, Any] = {"status": response.status, "content_type": content_type, "fields": {}}
    if content_type == "application/json":
        found["fields"] = field_types(response.json())
    elif content_type == "text/csv":
        columns = response.text.removeprefix("\ufeff").splitlines()[0].split(",")
        found["fields"] = {f"{place}:{name}": "string" for place, name in enumerate(columns)}
    return found


def metrics(service: ReleaseService) -> list[str]:
    """Each metric's type, as `name counter`, and each of its labels, as `name{label="value"}` or `name{label}`."""
    found = set()
    for line in service.get("/metrics").text.splitlines():
        if line.startswith("# TYPE "):
            found.add(line.removeprefix("# TYPE "))
        elif series := re.match(r"(\w+)\{(.*)\}", line):
            for label, value in re.findall(r'(\w+)=("[^"]*")', series[2]):
                found.add(f"{series[1]}{{{label}}}" if label in OPEN_LABELS else f"{series[1]}{{{label}={value}}}")
    return sorted(found)


def sink_fields(subscriber: MqttClient, receiver: Receiver) -> dict[str, dict[str, str]]:
    """The fields that arrive under each MQTT topic's first two levels, and at the webhook."""
    by_topic: dict[str, list[Any]] = {}
    for message in subscriber.messages[:]:
        by_topic.setdefault(message.topic.rpartition("/")[0], []).append(json.loads(message.payload))
    requests = receiver.accepted[:]
    by_topic["webhook"] = [request.json() for request in requests]
    by_topic["webhook headers"] = [
        {name: value for name, value in request.headers.items() if name.startswith("webhook-")} for request in requests
    ]
    return {topic: field_types(*values) for topic, values in sorted(by_topic.items())}
