"""A steady stream of known events, and an independent count of what became of them."""

import http.client
import itertools
import json
import threading
from collections import Counter
from datetime import UTC, datetime, timedelta

from harness import command, wait_until

SETTINGS = """
window = "1m"
[archive]
flush_interval = "1s"
[[parameter]]
machine = "*"
element = "belt"
name = "slip"
nominal = 0.0
maintain_at = 6.0
limit = 8.0
"""

START = datetime(2026, 1, 5, 22, tzinfo=UTC)
LIFE_STEPS = 40
# A step's events are all sent before the next step's, so this bounds the load, not the test's timeout.
STEP_SECONDS = 0.04


def step_events(machines, step):
    """A reading for each machine, whose belt wears out and is replaced. Uneven times, so repeats are hard to know."""
    events = []
    for number, machine in enumerate(machines):
        time = START + timedelta(minutes=step, milliseconds=(step * step * 7919 + number) % 30_000)
        age = (step + 3 * number) % LIFE_STEPS
        about = {"machine": machine, "element": "belt"}
        if age == 0:
            events.append({"type": "maintenance", **about, "time": time.isoformat(), "action": "replace"})
        if age % 13 == 5:
            events.append({"type": "stop", **about, "start": time.isoformat(), "end": time.isoformat()})
        reading_time = (time + timedelta(seconds=1)).isoformat()
        events.append({"type": "reading", **about, "parameter": "slip", "time": reading_time, "value": age * 0.22})
    if step % 10 == 0:
        events.append({"type": "reading", "machine": machines[0], "time": f"never {step}"})
    return events


class Load:
    """Sends step after step from a thread of its own. `send` returns once its events are acknowledged."""

    def __init__(self, name, send, machines=6, make=step_events):
        self.machines = [f"{name}-{number}" for number in range(machines)]
        self.steps = 0
        self.events = []
        self._send = send
        self._make = make
        self._ending = threading.Event()
        self._error = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def _run(self):
        try:
            for step in itertools.count():
                events = self._make(self.machines, step)
                self._send(events)
                self.events += events
                self.steps += 1
                if self._ending.wait(STEP_SECONDS):
                    return
        except Exception as error:
            self._error = error

    def advance(self, steps):
        target = self.steps + steps
        wait_until(lambda: self._error or self.steps >= target, f"{steps} more steps of the load")
        assert self._error is None

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        self._ending.set()
        if failure is None:
            self._thread.join()
            assert self._error is None


def posting_to(*instances):
    """Tries each instance in turn until one answers that the events are stored."""
    turns = itertools.cycle(instances)

    def attempt(events):
        try:
            return next(turns).post("/api/events", events).status == 200
        except (OSError, http.client.HTTPException):
            return False

    return lambda events: wait_until(lambda: attempt(events), "an instance to store the events", timeout=180)


def is_bad(event):
    return event.get("time", "").startswith("never")


def wait_until_seen(instance, *loads):
    """Until the API shows every machine's last reading."""
    last = {event["machine"]: event["time"] for load in loads for event in load.events if "value" in event}

    def all_seen():
        shown = {machine["machine"]: machine["time"] for machine in instance.get("/api/machines").json()}
        return all(
            name in shown and datetime.fromisoformat(shown[name]) >= datetime.fromisoformat(time)
            for name, time in last.items()
        )

    instance.wait_until(all_seen, "every machine's last reading", timeout=180)


def assert_same(what, found, expected):
    found, expected = Counter(found), Counter(expected)
    lost, doubled = expected - found, found - expected
    print(f"{what}: {expected.total()} expected, {lost.total()} lost, {doubled.total()} doubled")
    assert expected
    assert (list(lost)[:5], list(doubled)[:5]) == ([], []), what


def alert_keys(alerts):
    return [(alert["id"], alert["state"]) for alert in alerts]


def audit(instance, *loads, kafka=None, others=()):
    """Holds the archive, and the topics if any, against what was sent and against a replay of it.

    The caller checks the events of the machines in `others`.
    """
    sent = [event for load in loads for event in load.events]
    archive = instance.archive
    for table, kind, time in [
        ("readings", "reading", "time"),
        ("stops", "stop", "start"),
        ("maintenance", "maintenance", "time"),
    ]:
        events = [event for event in sent if event["type"] == kind and not is_bad(event)]
        assert_same(
            table,
            [
                (row["machine"], row[time], row.get("value"))
                for row in archive.rows(table)
                if row["machine"] not in others
            ],
            [(event["machine"], datetime.fromisoformat(event[time]), event.get("value")) for event in events],
        )
    rejects = archive.rows("rejects")
    assert_same(
        "rejects", [json.loads(row["payload"])["time"] for row in rejects], [e["time"] for e in sent if is_bad(e)]
    )

    history = "\n".join(json.dumps(event) for event in sent)
    replayed = command("replay", "-", "--json", "--config", instance.write_settings(), stdin=history).stdout
    alerts = alert_keys(output for output in map(json.loads, replayed.splitlines()) if output["type"] == "alert")
    assert_same("archived alerts", alert_keys(archive.rows("alerts")), alerts)
    projections = [row["id"] for row in archive.query("SELECT id FROM projections")]
    assert_same("archived projections", projections, set(projections))
    if kafka:
        prefix = instance.settings["kafka"].get("prefix", "wearline")
        assert_same("published alerts", alert_keys(kafka.read_json(f"{prefix}.alerts")), alerts)
        assert_same("published projections", [p["id"] for p in kafka.read_json(f"{prefix}.projections")], projections)
        assert_same(
            "published rejects", [r["id"] for r in kafka.read_json(f"{prefix}.rejects")], [r["id"] for r in rejects]
        )
    return alerts
