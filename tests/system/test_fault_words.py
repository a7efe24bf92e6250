"""Several fault words and a run bit of one machine, through the running service."""

import json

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


def test_a_restart_in_a_fault_keeps_each_word_apart(wearline, mosquitto):
    service = wearline(mqtt_source(mosquitto, mapping=MAPPINGS))
    for minutes in (range(5), range(5, 25)):
        poll(mosquitto, minutes)
        wait_for_events(service, 3 * len(minutes))
        assert service.stop() == 0
        service.start()
    [last] = service.archive.query("select reliability from projections order by time desc limit 1")
    assert (last["reliability"]["failures"], last["reliability"]["downtime_hours"]) == (2, 0.2)
    assert service.archive.count("states") == service.archive.count("event_details") == 75
