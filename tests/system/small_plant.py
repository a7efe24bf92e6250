"""A small simulated plant, for tests that are about getting events in and outputs out."""

import random
from datetime import UTC, datetime, timedelta

START = datetime(2026, 1, 5, 6, tzinfo=UTC)
ODD_NAME = "Лінія 1/A+#"

SETTINGS = """
[[parameter]]
machine = "*"
element = "film-feed"
name = "belt_slip"
nominal = 0.5
maintain_at = 6.0
limit = 8.0
"""


def at(minutes):
    return (START + timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M:%SZ")


def reading(machine, minutes, value=1.0):
    place = {"machine": machine, "element": "film-feed", "parameter": "belt_slip"}
    return {"type": "reading", **place, "time": at(minutes), "value": value}


def readings(machine, count, first=0):
    return [reading(machine, minute) for minute in range(first, first + count)]


def worn_out(machine):
    """Raises `limit_reached`, among others."""
    return [reading(machine, minute, 9.0 + minute / 100) for minute in range(12)]


def history():
    """Two days of three machines, with every type of event, in time order. One belt wears out and is replaced."""
    noise = random.Random(1)
    events = []
    for minutes in range(0, 2880, 20):
        for machine, slip_per_hour in [("packer-1", 0.2), ("packer-2", 0.05), (ODD_NAME, 0.0)]:
            age = minutes - 2400 if machine == "packer-1" and minutes > 2400 else minutes
            events.append(reading(machine, minutes, round(0.5 + slip_per_hour * age / 60 + noise.gauss(0, 0.02), 3)))
        if minutes % 400 == 100:
            stop = {"start": at(minutes + 1), "end": at(minutes + 9), "kind": "failure", "element": "cutter"}
            events.append({"type": "stop", "machine": "packer-2", **stop})
            events.append({"type": "state", "machine": ODD_NAME, "time": at(minutes + 2), "state": "fault"})
            events.append({"type": "state", "machine": ODD_NAME, "time": at(minutes + 7), "state": "running"})
            events.append({"type": "usage", "machine": "packer-2", "time": at(minutes + 10), "value": minutes * 60.0})
        if minutes == 2400:
            work = {"time": at(minutes + 5), "action": "replace", "element": "film-feed"}
            events.append({"type": "maintenance", "machine": "packer-1", **work})
    return events


def mqtt_source(broker, *topics, **more):
    return {"source": [{"kind": "mqtt", "url": broker.url, "topics": list(topics or ["plant/#"]), **more}]}


def wait_for_events(service, count):
    """Waits until the sources of this run have stored that many events."""
    service.wait_until(lambda: service.metric("wearline_source_events_total") >= count, f"{count} stored events")


def notices(service):
    return {notice["kind"] for notice in service.get("/api/notices").json()}


def open_alerts(service):
    return {(alert["machine"], alert["rule"]): alert["id"] for alert in service.get("/api/alerts").json()}


def wait_for_catch_up(service, is_known):
    service.wait_until(is_known, "what the archive holds")
    service.wait_until(lambda: "state_behind_archive" not in notices(service), "the end of the catch-up")


def archived_readings(service):
    """Stops the service, and returns the (machine, minute) of each archived reading."""
    assert service.stop() == 0
    return sorted(
        (row["machine"], (row["time"] - START) // timedelta(minutes=1)) for row in service.archive.rows("readings")
    )


def each_once(machine, count):
    return [(machine, minute) for minute in range(count)]


def health(service):
    """The text of /readyz, or nothing while it does not answer."""
    try:
        return service.get("/readyz").text
    except OSError:
        return ""
