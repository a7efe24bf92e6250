"""What an MQTT source must survive, against Mosquitto."""

import json
import resource
from pathlib import Path

import pytest

from harness import Mosquitto
from small_plant import (
    archived_readings,
    each_once,
    health,
    mqtt_source,
    reading,
    readings,
    wait_for_events,
)

GAPS = "wearline_source_gaps_total"


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_a_killed_process_had_not_written_arrives_again(wearline, mosquitto, protocol):
    service = wearline(mqtt_source(mosquitto, protocol=protocol))
    # From here on no write to a file succeeds: either it ends the process, or the source reports it.
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, 0))
    mosquitto.publish("plant/a", readings("a", 300))
    service.wait_until(lambda: not service.is_ready(), "the first write to fail")
    service.kill()

    # The only copies that count now bear the DUP flag.
    service.start()
    wait_for_events(service, 300)
    assert archived_readings(service) == each_once("a", 300)


def test_a_message_that_comes_twice_without_the_dup_flag_counts_once(wearline, mosquitto):
    service = wearline(mqtt_source(mosquitto))
    mosquitto.publish("plant/a", readings("a", 20) * 2)
    wait_for_events(service, 40)
    assert archived_readings(service) == each_once("a", 20)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_messages_published_while_it_is_down_are_brought_in(wearline, mosquitto, protocol):
    service = wearline(mqtt_source(mosquitto, protocol=protocol))
    mosquitto.publish("plant/a", readings("a", 50))
    wait_for_events(service, 50)
    assert service.stop() == 0
    mosquitto.publish("plant/a", readings("a", 50, first=50))
    mosquitto.restart()

    service.start()
    wait_for_events(service, 50)
    assert service.metric("wearline_source_messages_total") == 50, "a clean stop left messages unacknowledged"
    assert service.metric(GAPS) == 0
    assert archived_readings(service) == each_once("a", 100)


def test_a_broker_without_sessions_is_subscribed_to_again_and_the_gap_is_reported(wearline, server):
    forgetful = server(Mosquitto, {"persistence": "false"}).start()
    service = wearline(mqtt_source(forgetful))
    assert service.metric(GAPS) == 0
    forgetful.stop()
    service.wait_until(lambda: not service.is_ready(), "the outage to show")
    assert forgetful.url in health(service)

    forgetful.start()
    service.wait_until(service.is_ready, "the new subscription")
    assert service.metric(GAPS) == 1 and "possible gap" in service.log()
    forgetful.publish("plant/a", readings("a", 5))
    wait_for_events(service, 5)

    # It also knows that it had a session before a restart of its own.
    assert service.stop() == 0
    forgetful.restart()
    assert service.start().metric(GAPS) == 1


def test_a_refused_subscription_is_an_error_and_not_ready_until_it_is_allowed(wearline, server, tmp_path):
    def allow(subscribe):
        rights = {"publishClientSend": True, "publishClientReceive": True, "subscribe": subscribe}
        (tmp_path / "rights.json").write_text(json.dumps({"defaultACLAccess": rights}))

    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))
    broker = server(Mosquitto, {"plugin": plugin, "plugin_opt_config_file": tmp_path / "rights.json"})
    allow(False)
    service = wearline(mqtt_source(broker.start()), wait=False)
    service.wait_until(lambda: "refused the subscription" in health(service), "the refusal")
    assert not service.is_ready()
    assert any("ERROR" in line and "plant/#" in line for line in service.log().splitlines())

    allow(True)
    broker.restart()
    service.wait_until(service.is_ready, "the subscription")


def test_a_retained_fault_without_a_time_is_no_new_failure_after_restarts(wearline, mosquitto):
    mapping = {"topic": "plant/{machine}/state", "state": "{state}", "time": "arrival"}
    # Version 3.1.1 sends retained messages at every subscription.
    service = wearline(mqtt_source(mosquitto, protocol="3.1.1", mapping=[mapping]))
    mosquitto.publish("plant/a/state", [{"state": "running"}])
    mosquitto.publish("plant/a/state", [{"state": "fault"}], retain=True)
    mosquitto.publish("plant/a/state", [{"state": "running"}])
    wait_for_events(service, 3)
    for _ in range(3):
        service.restart()
        service.wait_until(lambda: service.metric("wearline_source_messages_total") == 1, "the retained message")
    assert service.stop() == 0
    assert [row["state"] for row in service.archive.rows("states")].count("fault") == 1


@pytest.mark.parametrize("remembers", [True, False])
def test_a_changed_topic_list_starts_new_topics_and_stops_old_ones(wearline, mosquitto, remembers):
    service = wearline(mqtt_source(mosquitto, "old/#", "kept/#"))
    assert service.stop() == 0
    if not remembers:
        (service.data_dir / "sources" / "mqtt" / "subscriptions.json").unlink()
    service.settings["source"][0]["topics"] = ["kept/#", "new/#"]
    service.start()
    for name in ["old", "kept", "new"]:
        mosquitto.publish(f"{name}/x", [reading(name, 0)])
    wait_for_events(service, 2)
    assert archived_readings(service) == [("kept", 0), ("new", 0)]


def test_a_shared_filter_splits_the_messages_and_mappings_see_the_real_topic(wearline, mosquitto):
    names = {"element": "film-feed", "parameter": "belt_slip"}
    mapping = {"topic": "plant/{machine}", **names, "time": "{time}", "value": "{value}"}
    # The first has a past with a plain filter, which must not go on bringing it every message.
    first = wearline(mqtt_source(mosquitto, "plant/+", mapping=[mapping]))
    first.settings["source"][0]["topics"] = ["$share/group/plant/+"]
    services = [first.restart(), wearline(mqtt_source(mosquitto, "$share/group/plant/+", mapping=[mapping]))]
    mosquitto.publish("plant/a", [{"time": event["time"], "value": 1.0} for event in readings("a", 40)])
    for service in services:
        wait_for_events(service, 20)
    assert sorted(archived_readings(services[0]) + archived_readings(services[1])) == each_once("a", 40)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_large_batch_is_accepted_and_an_oversized_one_is_one_reject(wearline, mosquitto, protocol):
    service = wearline({"limits": {"payload_bytes": 600_000}}, mqtt_source(mosquitto, protocol=protocol))
    batch = json.dumps(readings("a", 3900))
    assert 500_000 < len(batch) < 600_000
    mosquitto.publish("plant/a", [batch, b"x" * 5_000_000, reading("a", 3900)])
    wait_for_events(service, 3901)
    assert archived_readings(service) == each_once("a", 3901)
    [reject] = service.archive.rows("rejects")
    assert "5000000 bytes" in reject["reason"] and "payload_bytes" in reject["reason"]
    assert "lost the connection" not in service.log()
