"""Late, corrected and withdrawn events: the service must end with what `replay` gives for the corrected history."""

import json
import random

import pytest

from harness import Receiver, wait_until
from harness.wearline import command
from small_plant import SETTINGS, at, history, reading

HOUR = 60


def without_ids(projection):
    """An alert that has held throughout keeps the id that it was raised with, and a projection's id depends on that."""
    return projection | {"id": None, "alerts": [alert | {"id": None} for alert in projection["alerts"]]}


def replayed(service, events):
    file = service.folder / "corrected.jsonl"
    file.write_text("".join(json.dumps(event) + "\n" for event in events))
    outputs = command("replay", file, "--config", service.write_settings(), "--json").stdout.splitlines()
    projections = [output for output in map(json.loads, outputs) if output["type"] == "projection"]
    return {projection["machine"]: figures(projection) for projection in projections}


def figures(projection):
    """Statuses go by the present in the API, and by the projection's time in `replay`."""

    def without_status(value):
        if isinstance(value, dict):
            return {key: without_status(each) for key, each in value.items() if key != "status"}
        return [without_status(each) for each in value] if isinstance(value, list) else value

    return without_status(without_ids(projection))


def live(service):
    names = [machine["machine"] for machine in service.get("/api/machines").json()]
    return {name: figures(service.machine(name)) for name in names}


def wait_for_replay_of(service, events):
    expected = replayed(service, events)
    try:
        service.wait_until(lambda: live(service) == expected, "the figures of the corrected history")
    finally:
        assert live(service) == expected


def wearing(machine, hours, first=0):
    return [reading(machine, hour * HOUR, round(0.5 + 0.05 * hour + hour % 3 / 100, 3)) for hour in range(first, hours)]


def stop(machine, minutes, length, **more):
    return {"type": "stop", "machine": machine, "start": at(minutes), "end": at(minutes + length), **more}


def kinds(service):
    return {notice["kind"] for notice in service.get("/api/notices").json()}


def webhook(receiver):
    return {"sink": [{"kind": "webhook", "url": receiver.url, "outputs": ["alerts"]}]}


def check_alerts(receiver, service):
    """Each alert is raised once and cleared at most once, and those that are left are the open ones."""

    def left_open():
        # A kill can repeat a delivery.
        sent = list(dict.fromkeys((alert["id"], alert["state"]) for alert in map(json.loads, bodies())))
        raised = {id for id, state in sent if state == "raised"}
        assert all(id in raised for id, state in sent)
        return raised - {id for id, state in sent if state == "cleared"}

    def bodies():
        return [request.body for request in receiver.accepted]

    service.wait_until(lambda: left_open() == {alert["id"] for alert in service.get("/api/alerts").json()}, "alerts")


def test_a_mistyped_reading_and_work_on_the_wrong_part_are_corrected(wearline, backend):
    with Receiver() as receiver:
        service = wearline(backend, SETTINGS, webhook(receiver))
        clean = wearing("typo", 40) + wearing("worn", 130)
        mistyped = reading("typo", 40 * HOUR, 25.0) | {"id": "r1"}
        service.send([*clean, mistyped])
        service.wait_until(lambda: (service.machine("worn") or {}).get("alerts"), "the worn belt's alerts")

        corrected = mistyped | {"value": 2.5, "by": "planner", "note": "a missing point"}
        wrong_part = {
            "machine": "worn",
            "time": at(130 * HOUR),
            "action": "replace",
            "element": "film-feed",
            "id": "w1",
        }
        service.send([corrected, wrong_part])
        service.wait_until(lambda: not service.machine("worn")["alerts"], "the replacement")
        service.send({"type": "withdrawal", "machine": "worn", "id": "w1"})
        wait_for_replay_of(service, [*clean, corrected])
        assert service.machine("worn")["alerts"]

        # Earlier versions are duplicates, even after a withdrawal.
        service.wait_until(lambda: service.metric("wearline_rebuilds_waiting") == 0, "the end of the rebuilds")
        repeats = service.metric("wearline_events_total", verdict="repeat")
        service.send([mistyped, wrong_part])
        service.wait_until(lambda: service.metric("wearline_events_total", verdict="repeat") == repeats + 2)
        assert live(service) == replayed(service, [*clean, corrected])

        service.send(wrong_part | {"revision": 1})
        wait_for_replay_of(service, [*clean, corrected, wrong_part])
        check_alerts(receiver, service)
    assert service.stop() == 0
    assert service.archive.count("readings") == len(clean) + 2


def test_a_stop_goes_back_to_an_earlier_version_and_a_fault_becomes_idle(wearline):
    service = wearline(SETTINGS)
    first, second = stop("press", 100, 10, id="s1"), stop("press", 100, 50, id="s1")
    fault = {"type": "state", "machine": "press", "time": at(300), "state": "fault", "id": "f1"}
    running = {"type": "state", "machine": "press", "time": at(330), "state": "running"}
    service.send([first, second, fault, running])
    service.wait_until(lambda: (service.machine("press") or {}).get("reliability", {}).get("failures") == 2)
    service.send([first | {"revision": 1}, fault | {"state": "idle"}])
    wait_for_replay_of(service, [first, fault | {"state": "idle"}, running])
    assert service.machine("press")["reliability"]["downtime_hours"] == pytest.approx(10 / 60)


def test_a_year_of_earlier_stops_needs_one_rebuild_and_an_open_alert_keeps_its_id(wearline):
    with Receiver() as receiver:
        service = wearline(SETTINGS, webhook(receiver))
        stops = [stop("press", hour * HOUR, 20) for hour in range(-360 * 24, 40 * 24, 7)]
        recent = [event for event in stops if event["start"] >= at(0)] + wearing("press", 130)
        service.send(sorted(recent, key=lambda event: event.get("time") or event["start"]))
        wait_for_replay_of(service, recent)
        ids = {alert["id"] for alert in service.machine("press")["alerts"]}
        assert ids and service.metric("wearline_rebuilds_total") == 0

        earlier = [event for event in reversed(stops) if event["start"] < at(0)]
        for start in range(0, len(earlier), 200):
            service.send(earlier[start : start + 200])
        wait_for_replay_of(service, earlier + recent)
        assert {alert["id"] for alert in service.machine("press")["alerts"]} == ids
        assert service.metric("wearline_rebuilds_total") == 1
        check_alerts(receiver, service)


def test_a_parameter_that_is_described_later_gets_its_date_from_the_archive(wearline):
    service = wearline()
    service.send(wearing("press", 60))
    service.wait_until(lambda: service.metric("wearline_events_total") == 60)
    assert service.stop() == 0
    service.settings["parameter"] = [{"name": "belt_slip", "nominal": 0.5, "maintain_at": 6.0}]
    service.start()
    wait_for_replay_of(service, wearing("press", 60))
    assert service.machine("press")["due"]


def test_an_alias_merges_two_histories(wearline, backend):
    with Receiver() as receiver:
        service = wearline(backend, SETTINGS, webhook(receiver))
        service.send(wearing("old-name", 120) + wearing("pump-7", 130, first=120))
        service.wait_until(lambda: len(live(service)) == 2 and service.machine("old-name")["alerts"])
        assert service.stop() == 0
        service.settings["machine"] = [{"name": "pump-7", "aliases": ["old-name"]}]
        service.start()
        service.send(wearing("old-name", 135, first=125))
        wait_for_replay_of(service, wearing("pump-7", 135))
        check_alerts(receiver, service)

        # The old name's alerts were cleared, so they must come back with other ids.
        assert service.stop() == 0
        del service.settings["machine"]
        service.start()
        command("rebuild", "--force", "--config", service.write_settings())
        service.wait_until(lambda: (service.machine("old-name") or {}).get("alerts"), "the old name's alerts")
        check_alerts(receiver, service)
    assert service.stop() == 0
    assert service.archive.count("readings") == 135


def test_a_machine_that_is_wholly_withdrawn_goes_and_a_withdrawal_of_nothing_is_reported(wearline):
    service = wearline(SETTINGS)
    service.send(wearing("mistyped", 130) + wearing("press", 10))
    service.wait_until(lambda: service.get("/api/alerts").json())
    period = {"type": "withdrawal", "of": "reading", "time": at(0), "until": at(200 * HOUR)}
    service.send([period | {"machine": "mistyped"}, {"type": "withdrawal", "machine": "press", "id": "unknown"}])
    wait_for_replay_of(service, wearing("press", 10))
    assert service.get("/api/alerts").json() == []
    service.wait_until(lambda: "unmatched_withdrawal" in kinds(service))


def test_a_rebuild_never_loses_what_the_archive_has_lost(wearline):
    service = wearline(SETTINGS)
    service.send([stop("press", day * 24 * HOUR, 20) for day in range(10)])
    assert service.stop() == 0
    service.archive.files("stops")[0].unlink()
    service.start()
    service.send(stop("press", 30 * HOUR, 20))
    service.wait_until(lambda: "history_incomplete" in kinds(service))
    assert service.machine("press")["reliability"]["failures"] == 11


def with_mistakes(events, noise):
    """Lists of events whose order must be kept, and the history that they amount to."""
    chains, corrected = [], []
    for number, event in enumerate(events):
        event = event | {"id": f"e{number}"} if noise.random() < 0.3 else event
        time = event.get("time") or event["start"]
        changes = {
            "reading": {"value": 77.0},
            "usage": {"value": 1.0},
            "stop": {"kind": "planned"},
            "state": {"state": "off"},
            "maintenance": {"element": "cutter"},
        }
        wrong = event | changes[event["type"]]
        withdrawal = {"type": "withdrawal", "machine": event["machine"]}
        withdrawal |= {"id": event["id"]} if "id" in event else {"of": event["type"], "time": time}
        # Each with whether the event counts in the end.
        plots = [([event, withdrawal], False), ([withdrawal, event], False), ([wrong, withdrawal, event], True)]
        plots += [([event, withdrawal, event], False), ([event, withdrawal, event | {"revision": 1}], True)]
        if "id" in event:
            plots += [([wrong, event, wrong], True), ([event, wrong, event | {"revision": 2}], True)]
        chance = 0.08 if event["type"] == "reading" else 0.5
        chain, counts = noise.choice(plots) if noise.random() < chance else ([event] * noise.choice([1, 1, 2]), True)
        chains.append(chain)
        corrected += [event] if counts else []
    return chains, corrected


def shuffled(chains, noise):
    turns = [iter(chain) for chain in chains]
    order = [turn for turn, chain in zip(turns, chains, strict=True) for _ in chain]
    noise.shuffle(order)
    return [next(turn) for turn in order]


def check_archive(service, sent):
    """Each distinct event is there once. Versions that differ only in their revision share a row."""
    for table, kind in [("readings", "reading"), ("states", "state"), ("maintenance", "maintenance")]:
        distinct = {json.dumps(event | {"revision": 0}, sort_keys=True) for event in sent if event["type"] == kind}
        assert service.archive.count(table) == len(distinct), table


@pytest.mark.parametrize("seed", [1, 2])
def test_any_order_with_corrections_and_kills_ends_as_replay_does(wearline, seed):
    noise = random.Random(seed)
    chains, corrected = with_mistakes(history(), noise)
    sent = shuffled(chains, noise)
    with Receiver() as receiver:
        service = wearline(SETTINGS, webhook(receiver))
        for start in range(0, len(sent), 150):
            service.send(sent[start : start + 150])
            # So that the kills fall before, into and after a rebuild.
            if noise.random() < 0.7:
                kill_near_a_rebuild(service, noise)
                service.start()
        wait_for_replay_of(service, corrected)
        check_alerts(receiver, service)
    assert service.stop() == 0
    check_archive(service, sent)
    assert replayed(service, sent) == replayed(service, corrected)


def kill_near_a_rebuild(service, noise):
    """A rebuild begins with a checkpoint, and ends with a count."""
    metric = noise.choice(["wearline_checkpoint_seconds_count", "wearline_rebuilds_total"])
    waiting = "wearline_rebuilds_waiting"
    service.wait_until(lambda: service.metric(waiting) + service.metric("wearline_rebuilds_total") > 0, "a rebuild")
    before = service.metric(metric)
    service.wait_until(lambda: service.metric(metric) > before or service.metric(waiting) == 0, metric)
    service.kill()


def test_any_order_with_corrections_and_rebalances_ends_as_replay_does(tmp_path, wearline, kafka_backend):
    noise = random.Random(3)
    chains, corrected = with_mistakes(history(), noise)
    sent = shuffled(chains, noise)
    shared = [SETTINGS, kafka_backend, {"archive": {"path": str(tmp_path / "archive")}}]
    first = wearline(*shared)
    third = len(sent) // 3
    first.send(sent[:third])
    second = wearline(*shared)
    first.send(sent[third : 2 * third])
    wait_until(lambda: first.metric("wearline_rebuilds_total") + second.metric("wearline_rebuilds_total") > 0)
    second.send(sent[2 * third :])
    kill_near_a_rebuild(first, noise)
    first.start()
    assert second.stop() == 0
    wait_for_replay_of(first, corrected)
    assert first.stop() == 0
    check_archive(first, sent)
