"""The built-in MQTT broker, with an independent client."""

import socket

import pytest

from harness import MqttClient, Wearline, command, free_port
from small_plant import SETTINGS, archived_readings, each_once, reading, readings, wait_for_events, worn_out

CONNECT = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01x"


def listening(port, **more):
    return {"source": [{"kind": "mqtt", "listen": f"127.0.0.1:{port}", "topics": ["+/events"], **more}]}


def test_all_that_it_acknowledged_in_a_burst_survives_a_kill(wearline):
    port = free_port()
    service = wearline(listening(port))
    with MqttClient(port) as old, MqttClient(port, version=5) as new:
        old.publish("Лінія/events", readings("a", 5000))
        new.publish("plant/events", readings("a", 500, first=5000), qos=2)
        new.publish("not/wanted", [reading("b", 0)])
        service.kill()
    assert archived_readings(service.start()) == each_once("a", 5500)


def test_clients_of_both_versions_get_retained_projections_and_wills(wearline):
    port = free_port()
    service = wearline(SETTINGS, listening(port), {"sink": [{"url": f"mqtt://127.0.0.1:{port}"}]})
    with MqttClient(port) as old:
        old.subscribe("wearline/#")
        with MqttClient(port, version=5) as gateway:
            gateway.publish("plant/events", worn_out("a"), qos=0)
        service.wait_until(lambda: old.received("wearline/alerts/a") and old.received("wearline/projections/a"))

    with MqttClient(port, version=5) as new:
        new.subscribe("#")
        [retained, *_] = service.wait_until(lambda: new.messages, "the retained projection")
        assert (retained.topic, retained.retain) == ("wearline/projections/a", True)
        doomed = MqttClient(port)
        doomed.paho.will_set("gateway/status", '"gone"')
        with doomed:
            doomed.paho.socket().shutdown(socket.SHUT_RDWR)
            assert service.wait_until(lambda: new.received("gateway/status"), "the will") == ["gone"]


def test_subscribers_get_a_burst_whole_and_survive_one_that_acknowledges_at_random(wearline):
    port = free_port()
    service = wearline(listening(port))
    with MqttClient(port) as sure, MqttClient(port, version=5) as hasty, MqttClient(port) as publisher:
        sure.subscribe("other/#")
        hasty.subscribe("other/#", qos=0)
        with socket.create_connection(("127.0.0.1", port), timeout=60) as odd:
            odd.sendall(CONNECT + b"\x82\x06\x00\x01\x00\x01#\x01" + b"\x40\x02\x00\x4d" * 500)
            publisher.publish("other/a", map(str, range(3000)), qos=0)
            service.wait_until(lambda: len(sure.messages) >= 3000 and len(hasty.messages) >= 3000, "the burst")
    assert sure.received() == hasty.received() == list(range(3000))
    assert service.stop() == 0


def test_a_client_that_talks_nonsense_is_dropped_and_the_others_go_on(wearline):
    port = free_port()
    service = wearline(listening(port))
    with MqttClient(port) as good:
        for nonsense in [b"GET / HTTP/1.1\r\n\r\n" * 9, CONNECT + b"\x20\x02\x00\x00", CONNECT + b"\x30\x03\x00\x01#"]:
            with socket.create_connection(("127.0.0.1", port), timeout=60) as bad:
                bad.sendall(nonsense)
                assert len(bad.makefile("rb").read()) <= 4
        good.publish("plant/events", [reading("a", 0)])
    wait_for_events(service, 1)
    assert service.stop() == 0


@pytest.mark.parametrize("version", [4, 5])
def test_with_a_password_set_no_other_gets_in(wearline, version):
    port = free_port()
    wearline(listening(port, username="gateway", password="right"))
    for password in [None, "wrong", "right"]:
        client = MqttClient(port, version=version)
        if password:
            client.paho.username_pw_set("gateway", password)
        if password == "right":
            with client:
                client.publish("plant/events", [reading("a", 0)])
        else:
            with pytest.raises(ConnectionRefusedError, match="5|Not authorized"), client:
                pass


def test_a_port_in_use_is_a_clear_error(server, mosquitto):
    settings = server(Wearline, listening(mosquitto.port)).write_settings()
    message = command("run", "--config", settings, expect=1).stderr
    assert f"cannot listen on 127.0.0.1:{mosquitto.port}" in message and "`url`" in message
