"""Several fault words and a run bit of one machine, through the running service."""

import json

import pytest

from small_plant import mqtt_source, wait_for_events

MAPPINGS = [
    {"topic": "plant/{machine}/run", "type": "state"},
    {"topic": "plant/{machine}/faults/+", "states": {"0": "running", "*": "fault"}},
]
START = 1_767_592_800


def poll(broker, minutes):
    for minute in minutes:
        values = {"faults/1": int(2 <= minute < 8), "faults/2": int(12 <= minute < 18), "run": not 13 <= minute < 21}
        for tag, value in values.items():
            broker.publish(f"plant/press/{tag}", [json.dumps({"time": START + 60 * minute, "value": value})])


def test_a_restart_in_a_fault_keeps_each_word_apart(wearline, mosquitto, backend):
    service = wearline(backend, mqtt_source(mosquitto, mapping=MAPPINGS))
    poll(mosquitto, range(5))
    wait_for_events(service, 15)
    assert service.stop() == 0

    service.start()
    poll(mosquitto, range(5, 25))
    wait_for_events(service, 60)
    service.wait_until(lambda: failures_and_downtime(service) == (2, pytest.approx(0.2)), "two failures of 6 minutes")
    assert service.stop() == 0
    assert service.archive.count("event_details") == 75


def failures_and_downtime(service):
    reliability = service.get("/api/machines/press").json().get("reliability", {})
    return reliability.get("failures"), reliability.get("downtime_hours")
