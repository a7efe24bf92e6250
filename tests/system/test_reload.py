"""SIGHUP: new settings and priors in a running service."""

import http.client
import itertools
import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pysparkplug as sp

from harness import MqttClient, Receiver, command, free_port
from small_plant import (
    SETTINGS,
    archived_readings,
    at,
    each_once,
    mqtt_source,
    reading,
    readings,
    wait_for_events,
    worn_out,
)

TOKEN = {"Authorization": "Bearer secret"}


def reload(service, outcome="applied", write=True):
    before = service.metric("wearline_reloads_total", outcome=outcome)
    if write:
        service.write_settings()
    service.signal(signal.SIGHUP)
    service.wait_until(lambda: service.metric("wearline_reloads_total", outcome=outcome) > before, f"{outcome} reload")


def notices(service, kind):
    return [notice["message"] for notice in service.get("/api/notices").json() if notice["kind"] == kind]


def alert_ids(service, machine):
    return {alert["rule"]: alert["id"] for alert in service.get("/api/alerts").json() if alert["machine"] == machine}


def wait_for_limit(service, machine):
    service.wait_until(lambda: "limit_reached" in alert_ids(service, machine), f"the alert of {machine}")


def wear_out(service, machine):
    service.send(worn_out(machine))
    wait_for_limit(service, machine)


def delivered(receiver, path):
    """The machine of each `limit_reached` that arrived there."""
    alerts = [request.json() for request in receiver.accepted if request.path == path]
    return [alert["machine"] for alert in alerts if alert.get("rule") == "limit_reached"]


def described(service):
    return {listed["parameter"]: listed["described"] for listed in service.get("/api/signals").json()}


def members(request, backend):
    """The ids in the instances' Kafka group. An instance that joins again gets a new one."""
    if not backend:
        return []
    admin, group = request.getfixturevalue("kafka").admin(), backend["kafka"]["prefix"]
    return [member.member_id for member in admin.describe_consumer_groups([group])[group].result(60).members]


def test_reloads_under_traffic_lose_and_double_nothing_and_keep_every_connection(wearline, backend, mosquitto, request):
    port = free_port()
    built_in = {"source": [{"listen": f"127.0.0.1:{port}"}]}
    service = wearline(SETTINGS, backend, mqtt_source(mosquitto, client_id="reloaded"), built_in)
    members_before, done, lost = members(request, backend), threading.Event(), []
    faults = service.metric("wearline_engine_faults_total")
    browser = http.client.HTTPConnection("127.0.0.1", service.port, timeout=60)
    browser.connect()
    browser.auto_open = 0

    def send(machine, publish):
        for count in itertools.count(10, 10):
            publish(readings(machine, 10, first=count - 10))
            # On the connection that was opened before the reloads.
            if machine == "posted":
                browser.request("GET", "/readyz")
                response = browser.getresponse()
                assert (response.status, bool(response.read())) == (200, True)
            # The pause only keeps the log small.
            if done.wait(0.05):
                return each_once(machine, count)

    with mosquitto.client() as far, MqttClient(port) as near, ThreadPoolExecutor() as pool:
        near.paho.on_disconnect = lambda *_: lost.append("the built-in broker's client")
        senders = [
            pool.submit(send, "far", lambda events: far.publish("plant/events", [events])),
            pool.submit(send, "near", lambda events: near.publish("plant/events", [events])),
            pool.submit(send, "posted", service.send),
        ]
        try:
            for step in range(4):
                service.settings["parameter"][0]["maintain_at"] = 3.0 + step / 2
                service.settings["timezone"] = ["Asia/Tokyo", "UTC"][step % 2]
                reload(service)
                enough = service.metric("wearline_events_total") + 60
                service.wait_until(lambda n=enough: service.metric("wearline_events_total") >= n, "more events")
        finally:
            done.set()
        sent = sorted(itertools.chain.from_iterable(sender.result() for sender in senders))
        assert lost == []

    service.wait_until(lambda: service.metric("wearline_events_total", verdict="new") >= len(sent), "every event")
    assert service.metric("wearline_events_total") == len(sent)
    assert service.metric("wearline_engine_faults_total") == faults
    assert mosquitto.log().count(" as reloaded ") == 1
    assert members(request, backend) == members_before
    assert archived_readings(service) == sent


def test_a_new_level_raises_its_alert_without_an_event_and_open_alerts_keep_their_ids(wearline, backend):
    service = wearline(SETTINGS, backend)
    service.send([event | {"value": event["value"] - 5} for event in worn_out("used")])
    wear_out(service, "worn")
    service.wait_until(lambda: (service.machine("used") or {}).get("time") == at(11), "the last window")
    assert "limit_reached" not in alert_ids(service, "used")
    before = alert_ids(service, "worn")["limit_reached"]

    service.settings["parameter"][0] |= {"maintain_at": 2.0, "limit": 3.0}
    reload(service)
    wait_for_limit(service, "used")
    assert service.stop() == 0
    alerts = [row for row in service.archive.rows("alerts") if row["rule"] == "limit_reached"]
    assert sorted((row["machine"], row["state"]) for row in alerts) == [("used", "raised"), ("worn", "raised")]
    assert alert_ids(service.start(), "worn")["limit_reached"] == before


def test_reloads_do_not_put_off_the_alert_of_a_silent_machine(wearline):
    service = wearline(SETTINGS, {"alerts": {"silent_after": "6s"}})
    service.send(readings("quiet", 1))
    last_reload = time.monotonic()

    def is_silent_between_reloads():
        nonlocal last_reload
        if time.monotonic() > last_reload + 2:
            service.settings["parameter"][0]["limit"] += 1
            reload(service)
            last_reload = time.monotonic()
        return "silent" in alert_ids(service, "quiet")

    service.wait_until(is_silent_between_reloads, "the alert")


def life(machine, hours, watched):
    return [reading(machine, 60 * hour, 0.5 + 5.5 * (hour / hours) ** 3) for hour in range(watched + 1)]


def test_priors_that_are_learned_again_move_the_date(wearline, tmp_path):
    priors, history, settings = tmp_path / "priors.json", tmp_path / "history.jsonl", tmp_path / "plant.toml"
    settings.write_text(SETTINGS)

    def learn(hours):
        events = [event for more in range(6) for event in life(f"old-{more}", hours + more, hours + more)]
        history.write_text("\n".join(map(json.dumps, events)))
        command("learn", "--config", settings, "--out", priors, history)

    learn(40)
    service = wearline({"priors": str(priors)}, SETTINGS)
    service.send(life("young", 60, 5))
    service.wait_until(lambda: (service.machine("young") or {}).get("time") == at(300), "the last window")
    before = service.machine("young")["due"]
    learn(90)
    reload(service, write=False)
    service.wait_until(lambda: service.machine("young")["due"] > before, "a later date")


def archive_lives(service, lengths):
    before = service.archive.count("readings")
    events = [event for hours in lengths for event in life(f"old-{hours}", hours, hours + 1)]
    service.send(events)
    service.wait_until(lambda: service.archive.count("readings") == before + len(events), "the archived lives")


def uses_priors(service):
    return service.machine("young")["elements"][0]["parameters"][0]["model"] == "fleet"


def send_young_machine(service):
    service.send(life("young", 60, 5))
    service.wait_until(lambda: (service.machine("young") or {}).get("time") == at(300), "the last window")


def test_the_service_learns_its_priors_once_in_each_period(wearline):
    service = wearline({"archive": {"flush_interval": "200ms"}}, SETTINGS)
    priors, schedule = service.data_dir / "priors.json", service.data_dir / "priors.json.schedule"
    archive_lives(service, range(40, 44))
    send_young_machine(service)
    assert not uses_priors(service)
    service.settings["learn"] = {"every": "100y"}
    reload(service)
    service.wait_until(lambda: uses_priors(service), "the learned priors")
    first, ran, due = priors.read_text(), schedule.read_text(), service.machine("young")["due"]

    archive_lives(service, range(90, 96))
    assert service.stop() == 0
    service.start()
    service.wait_until(lambda: notices(service, "priors_learned"), "the notice of the last run")
    assert schedule.read_text() == ran and "1 of 1 adopted" in notices(service, "priors_learned")[0]

    # New priors leave a settings file alone that is being edited.
    (service.folder / "wearline.toml").write_text("[[")
    schedule.unlink()
    service.wait_until(lambda: service.machine("young")["due"] > due, "a later date")
    assert (service.data_dir / "priors.json.previous").read_text() == first != priors.read_text()
    assert "on 6 lives" in service.log() and not notices(service, "reload_failed")

    second = priors.read_text()
    schedule.unlink()
    service.wait_until(lambda: "no new life" in "".join(notices(service, "priors_learned")), "a run with no change")
    assert priors.read_text() == second


def test_of_the_instances_that_share_priors_one_learns_and_all_reload(wearline, tmp_path):
    shared = {"priors": str(tmp_path / "priors.json"), "archive": {"path": str(tmp_path / "archive")}}
    first = wearline(shared, {"learn": {"every": "100y"}, "archive": {"flush_interval": "200ms"}}, SETTINGS)
    first.wait_until(lambda: "nothing could be learned" in "".join(notices(first, "priors_learned")), "an empty run")
    archive_lives(first, range(40, 44))
    second = wearline(shared, {"learn": {"every": "100y"}}, SETTINGS)
    (tmp_path / "priors.json.schedule").unlink()
    for service in (first, second):
        service.wait_until(lambda: service.metric("wearline_reloads_total", outcome="applied"), "the reload")  # noqa: B023
    assert (first.log() + second.log()).count("learning priors from the archive") == 2


def test_priors_that_cannot_be_written_are_reported(wearline):
    service = wearline({"priors": "no-folder/priors.json", "learn": {"every": "7d"}}, SETTINGS)
    service.wait_until(lambda: "may write to" in "".join(notices(service, "learning_failed")), "the notice")
    wear_out(service, "packer")


def test_wrong_settings_or_priors_change_nothing_and_are_reported_until_they_are_right(wearline, backend):
    service = wearline(SETTINGS, backend)
    file = service.folder / "wearline.toml"
    lenient = file.read_text().replace("limit = 8.0", "limit = 80.0")
    (service.folder / "priors.json").write_text("{")
    for text, cause in [
        (lenient + "\n[alerts]\nhorizen = '1d'", "did you mean `horizon`?"),
        (lenient + "\n[[sink]]\nurl = 'nowhere'", "sink[0]"),
        ("priors = 'priors.json'\n" + lenient, "priors.json"),
        ("", "the file is empty"),
    ]:
        file.write_text(text)
        reload(service, "failed", write=False)
        [message] = notices(service, "reload_failed")
        assert cause in message
        assert cause in service.log()
    wear_out(service, "press")

    reload(service)
    assert notices(service, "reload_failed") == []


def test_mappings_signals_and_the_token_change_and_what_cannot_is_named(wearline, mosquitto):
    mapping = {"topic": "plant/{machine}", "element": "film-feed", "values": ["belt_slip"], "time": "{time}"}
    service = wearline(SETTINGS, mqtt_source(mosquitto, mapping=[mapping]))
    mosquitto.publish("plant/press", [{"time": at(0), "belt_slip": 1, "heat": 40}])
    service.wait_until(lambda: described(service) == {"belt_slip": True}, "the first signal")

    listen, source = service.settings["http"]["listen"], service.settings["source"][0]
    source["mapping"][0]["values"].append("heat")
    source["session_expiry"] = "1d"
    service.settings["parameter"] = [{"name": "heat", "nominal": 40.0, "limit": 90.0}]
    service.settings["http"]["listen"] = f"127.0.0.1:{free_port()}"
    service.settings["timezone"] = "Asia/Tokyo"
    reload(service)
    mosquitto.publish("plant/press", [{"time": at(1), "belt_slip": 1, "heat": 41}])
    service.wait_until(lambda: described(service) == {"belt_slip": False, "heat": True}, "the new signal")
    assert "15:01" in service.get("/signals").text
    [message] = notices(service, "restart_needed")
    assert message.endswith(": `http.listen`, `source[0].session_expiry`")

    del source["session_expiry"]
    service.settings["http"] |= {"listen": listen, "token": "secret"}
    service.write_settings()
    service.signal(signal.SIGHUP)
    service.wait_until(lambda: service.get("/api/notices").status == 401, "the token")
    service.wait_until(lambda: "restart_needed" not in service.get("/api/notices", TOKEN).text, "no notice")
    assert service.get("/api/notices", TOKEN).status == 200


def test_sparkplug_aliases_outlast_a_change_of_the_mappings(wearline, mosquitto):
    service = wearline(mqtt_source(mosquitto, "spBv1.0/#", mapping=[{"preset": "sparkplug"}]))
    millis = 1_767_592_800_000

    def publish(kind, seq, name):
        metric = sp.Metric(timestamp=millis + 1000 * seq, name=name, datatype=sp.DataType.DOUBLE, value=6.0, alias=1)
        payload = kind(timestamp=millis, seq=seq, metrics=(metric,)).encode(include_dtypes=True)
        mosquitto.publish(f"spBv1.0/dairy/{kind.__name__.upper()}/line-1", [payload])
        wait_for_events(service, seq + 1)

    publish(sp.NBirth, 0, "Air/Pressure")
    service.settings["source"][0]["mapping"][0]["scale"] = 10.0
    reload(service)
    publish(sp.NData, 1, None)
    assert notices(service, "unconfirmed_aliases") == []
    assert service.stop() == 0
    rows = service.archive.query("select parameter, value from readings order by time")
    assert [(row["parameter"], row["value"]) for row in rows] == [("Pressure", 6.0), ("Pressure", 60.0)]


def test_sinks_come_change_and_go_and_an_unchanged_one_keeps_its_connection(wearline, backend, mosquitto):
    with Receiver() as receiver, mosquitto.client() as subscriber:
        subscriber.subscribe("wearline/alerts/#")
        receiver.answer = lambda request: 503 if request.path == "/wrong" else 204
        steady = {"url": mosquitto.url, "client_id": "steady"}
        mended = {"name": "mended", "url": f"{receiver.url}/wrong"}
        leaving = {"name": "leaving", "url": f"{receiver.url}/leaving"}
        service = wearline(SETTINGS, backend, {"sink": [steady, mended, leaving]})
        wear_out(service, "first")
        service.wait_until(lambda: delivered(receiver, "/leaving") and subscriber.received(), "the first alert")

        added = {"name": "added", "url": f"{receiver.url}/added"}
        service.settings["sink"] = [steady, mended | {"url": f"{receiver.url}/right"}, added]
        reload(service)
        wear_out(service, "second")
        service.wait_until(lambda: len(delivered(receiver, "/right")) > 1 and delivered(receiver, "/added"), "alerts")
        service.wait_until(lambda: subscriber.received("wearline/alerts/second"), "the unchanged sink")
        assert 'part="sink leaving"' not in service.get("/metrics").text
        assert service.stop() == 0

    assert sorted(delivered(receiver, "/right")) == ["first", "second"]
    assert (delivered(receiver, "/leaving"), delivered(receiver, "/added")) == (["first"], ["second"])
    assert mosquitto.log().count(" as steady ") == 1
