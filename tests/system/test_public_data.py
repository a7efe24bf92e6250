"""Public histories, streamed through Mosquitto into the archive, say what `replay` says of their files."""

import csv
import json

import pytest

from harness import command
from harness.comparison import timeless
from small_plant import mqtt_source, wait_for_events


def events_of(file):
    with file.open() as lines:
        if file.suffix == ".jsonl":
            return [json.loads(line) for line in lines]
        return [{column: cell for column, cell in row.items() if cell} for row in csv.DictReader(lines)]


def alert_story(alerts):
    return sorted((alert["machine"], alert["id"], alert["state"]) for alert in alerts)


@pytest.mark.parametrize(
    "pattern", ["failures/halfbeak.jsonl", *(f"wear/{name}/*.csv" for name in ("laser", "alloy", "filter", "battery"))]
)
def test_a_stream_gives_the_results_of_a_replay(wearline, mosquitto, data, pattern):
    files = sorted(data.glob(pattern))
    settings = "".join(file.read_text() for file in files[0].parent.glob("wearline.toml"))
    events = [event for file in files for event in events_of(file)]
    events.sort(key=lambda event: event.get("time") or event["start"])
    service = wearline(settings, mqtt_source(mosquitto))
    lines = command("replay", *files, "--json", "--config", service.write_settings()).stdout.splitlines()
    outputs = [json.loads(line) for line in lines]
    projections = [output for output in outputs if output["type"] == "projection"]
    alerts = [output for output in outputs if output["type"] == "alert"]
    assert projections and alerts

    mosquitto.publish("plant/history", events)
    wait_for_events(service, len(events))
    expected = timeless(projections)
    service.wait_until(
        lambda: timeless(service.get("/api/machines").json()) == expected, "the projections of `replay`", 300
    )
    assert service.stop() == 0
    assert alert_story(service.archive.rows("alerts")) == alert_story(alerts)
    assert sum(map(service.archive.count, ("readings", "states", "stops", "maintenance"))) == len(events)
