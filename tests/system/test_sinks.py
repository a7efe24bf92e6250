"""MQTT and webhook sinks: each output at least once, whatever is down meanwhile."""

import base64
import hashlib
import hmac
import socket
import ssl
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import Mosquitto, Receiver
from harness.certificates import Authority
from harness.comparison import without_status
from harness.server import wait_until
from small_plant import ODD_NAME, SETTINGS, health, readings, worn_out

EXAMPLES = Path(__file__).parents[2] / "examples"


def webhook(receiver, **more):
    return {"sink": [{"kind": "webhook", "url": f"{receiver.url}/hook", **more}]}


def raise_alerts(service, machine):
    """Wears the machine out, and waits until Wearline has committed its alerts."""
    service.send(worn_out(machine))
    service.wait_until(lambda: (machine, "limit_reached") in rules(service.get("/api/alerts").json()), "the alert")


def rules(alerts):
    return {(alert["machine"], alert["rule"]) for alert in alerts}


def posted(receiver):
    return [request.json() for request in receiver.accepted]


def alerts_of(receiver):
    return [output for output in posted(receiver) if output["type"] == "alert"]


def test_sinks_catch_up_after_an_outage_and_a_restart_and_a_dead_one_holds_up_nothing(wearline, backend, mosquitto):
    steady, flaky = Receiver(), Receiver()
    sinks = [{"sink": [{"kind": "mqtt", "url": mosquitto.url}]}, webhook(steady), webhook(flaky), webhook(Receiver())]
    with steady, mosquitto.client("subscriber") as subscriber:
        subscriber.subscribe("wearline/alerts/#")
        service = wearline(SETTINGS, backend, *sinks)
        with flaky:
            raise_alerts(service, "before")
            service.wait_until(lambda: flaky.accepted and subscriber.messages, "the first deliveries")

        mosquitto.stop()
        raise_alerts(service, "during")
        service.wait_until(lambda: ("during", "limit_reached") in rules(posted(steady)), "the sink that is up")
        service.wait_until(lambda: flaky.url in health(service) and mosquitto.url in health(service), "both outages")
        assert service.is_ready()
        assert service.stop() == 0

        raise_alerts(service.start(), "after")
        mosquitto.start()
        with flaky:

            def all_have_all():
                expected = {alert["id"] for alert in service.get("/api/alerts").json()}
                everyone = [posted(steady), posted(flaky), subscriber.received()]
                return all(expected <= {alert["id"] for alert in alerts} for alerts in everyone)

            service.wait_until(all_have_all, "every sink to have every alert")

    ids = [{request.headers["webhook-id"]: request.body for request in one.accepted} for one in (steady, flaky)]
    assert ids[0] == ids[1] and len(set(ids[0].values())) == len(ids[0])
    assert len(steady.accepted) == len(ids[0]), "a clean stop made a sink repeat itself"


def test_a_name_is_one_topic_level_and_projections_are_retained(wearline, mosquitto):
    service = wearline(SETTINGS, {"sink": [{"kind": "mqtt", "url": mosquitto.url}]})
    raise_alerts(service, ODD_NAME)
    service.wait_until(lambda: service.metric("wearline_sink_delivered_total") >= 5, "the deliveries")
    assert service.stop() == 0
    with mosquitto.client() as late:
        late.subscribe("wearline/+/+")
        [message] = mosquitto.wait_until(lambda: late.messages, "the retained projection")
    assert (message.topic, message.qos, message.retain) == ("wearline/projections/Лінія 1%2FA%2B%23", 1, True)
    assert late.received()[0]["machine"] == ODD_NAME


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize(
    ("limits", "notices"),
    [
        ({"max_packet_size": 900}, ["gave up one of the projections"]),
        ({"retain_available": "false"}, ["refuses retained messages"]),
        ({"max_qos": 0}, ["refuses QoS 1"]),
        ({"max_qos": 0, "retain_available": "false"}, ["refuses QoS 1", "refuses retained messages"]),
    ],
)
def test_alerts_pass_a_broker_that_refuses_something(wearline, server, protocol, limits, notices):
    # `max_qos` applies to the listener before it.
    broker = server(Mosquitto, extra="\n".join(f"{key} {value}" for key, value in limits.items())).start()
    with broker.client() as subscriber:
        subscriber.subscribe("wearline/#")
        service = wearline(SETTINGS, {"sink": [{"kind": "mqtt", "url": broker.url, "protocol": protocol}]})
        raise_alerts(service, "a")
        for notice in notices:
            service.wait_for_log(notice)
        raise_alerts(service, "b")
        expected = rules(service.get("/api/alerts").json())
        service.wait_until(lambda: expected <= rules(subscriber.received("wearline/alerts/")), "every alert")
        if "max_packet_size" not in limits:
            service.wait_until(lambda: subscriber.received("wearline/projections/b"), "the later projection")
    assert service.log().count("notice: sink mqtt") == len(notices)
    assert (service.metric("wearline_sink_skipped_total") > 0) == ("max_packet_size" in limits)


def test_a_cloud_broker_with_alpn_a_short_session_and_a_short_keep_alive(wearline, tmp_path):
    authority = Authority(tmp_path / "authority")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*authority.issue("broker"))
    tls.set_alpn_protocols(["x-amzn-mqtt-ca"])
    one_hour_session, keep_alive = b"\x11\0\0\x0e\x10", b"\x13\0\x01"
    with tls.wrap_socket(socket.create_server(("127.0.0.1", 0)), server_side=True) as listener, ExitStack() as clients:
        listener.settimeout(60)
        client_tls = {"ca_file": str(authority.certificate), "alpn": "x-amzn-mqtt-ca"}
        broker = {"kind": "mqtt", "url": f"mqtts://127.0.0.1:{listener.getsockname()[1]}", "tls": client_tls}
        service = wearline({"source": [broker], "sink": [broker]}, wait=False)
        for _ in ("source", "sink"):
            client = clients.enter_context(listener.accept()[0])
            assert client.selected_alpn_protocol() == "x-amzn-mqtt-ca"
            # Without the broker's keep-alive, the first ping would come after 15 seconds.
            client.settimeout(12)
            client.recv(4096)
            client.sendall(b"\x20\x0b\0\0\x08" + one_hour_session + keep_alive)
            while not (packet := client.recv(4096)).endswith(b"\xc0\0"):
                assert packet
        service.wait_for_log("keeps our session for only 1h")


def test_a_dead_sink_gets_every_alert_and_only_the_latest_projection(wearline, backend):
    receiver = Receiver()
    service = wearline(SETTINGS, backend, webhook(receiver, outputs=["alerts", "projections"]))
    raise_alerts(service, "early")
    service.wait_until(lambda: service.metric("wearline_sink_failures_total") >= 4, "the outage")
    for minute in range(0, 100, 10):
        service.send(readings("steady", 10, minute))
    raise_alerts(service, "late")
    assert service.stop() == 0
    service.start().wait_until(lambda: service.metric("wearline_sink_failures_total") >= 4, "the outage")
    with receiver:
        service.wait_until(
            lambda: without_status(service.machine("steady")) in without_status(posted(receiver)),
            "the latest projection",
        )
        service.wait_until(lambda: ("late", "limit_reached") in rules(alerts_of(receiver)), "the last alert")
        service.wait_until(lambda: ("early", "limit_reached") in rules(alerts_of(receiver)), "the first alert")
    assert [output["machine"] for output in posted(receiver)].count("steady") == 1


def test_waiting_alerts_follow_unnamed_sinks_through_changes_of_the_settings(wearline, backend):
    first, second, moved, new = Receiver(), Receiver(), Receiver(), Receiver()
    service = wearline(SETTINGS, backend, webhook(first), webhook(second))
    raise_alerts(service, "one")

    def restart_with(*sinks):
        assert service.stop() == 0
        service.settings["sink"] = [table for sink in sinks for table in sink["sink"]]
        service.start()

    def wait_for(receiver, machine):
        service.wait_until(lambda: (machine, "limit_reached") in rules(posted(receiver)), f"the alert of {machine}")

    with second:
        wait_for(second, "one")
        restart_with(webhook(second))
        service.wait_for_log("alerts wait for the sink that was called webhook,")
    raise_alerts(service, "two")
    restart_with(webhook(moved, username="plant", password="new"))
    with moved:
        wait_for(moved, "two")
    restart_with(webhook(new), webhook(moved, username="plant", password="new"), webhook(first))
    with first, new:
        wait_for(first, "one")
        raise_alerts(service, "later")
        wait_for(new, "later")
    assert {alert["machine"] for alert in posted(new)} == {"later"}
    assert {alert["machine"] for alert in posted(moved)} == {"two"}
    assert len({request.body for request in second.accepted}) == len(second.accepted)


def test_waiting_alerts_outlast_the_offsets_of_their_group(wearline, kafka, kafka_backend, prefix):
    receiver = Receiver()
    quick = {"kafka": {"properties": {"session.timeout.ms": "3000"}}}
    service = wearline(SETTINGS, kafka_backend, quick, webhook(receiver, rules=["limit_reached"]))
    with receiver:
        raise_alerts(service, "delivered")
        service.wait_until(lambda: receiver.accepted, "the first alert")
    raise_alerts(service, "waiting")
    assert service.stop() == 0
    admin, group = kafka.admin(), f"{prefix}.sink.webhook"
    wait_until(lambda: admin.delete_consumer_groups([group])[group].exception() is None, "the group to be empty")
    # Nor does an instance need anything of its own for this.
    service.settings["data_dir"] = "new-data"
    with receiver:
        service.start().wait_until(lambda: len(receiver.accepted) > 1, "the alert that waited")
    assert [alert["machine"] for alert in posted(receiver)] == ["delivered", "waiting"]


def test_a_webhook_is_filtered_and_signed_and_keeps_its_id_through_retries(wearline):
    key = b"a key of the receiver's choosing"
    more = {"secret": f"whsec_{base64.b64encode(key).decode()}", "headers": {"X-Plant": "dairy"}}
    filters = {"machines": ["packer-*"], "rules": ["limit_reached"], "severities": ["critical"], "states": ["raised"]}
    with Receiver() as receiver:
        answers = [503, 302, 401]
        receiver.answer = lambda _: answers.pop(0) if answers else 200
        service = wearline(SETTINGS, webhook(receiver, **more, **filters))
        for machine in ["packer-1", "filler-1", "packer-2"]:
            raise_alerts(service, machine)
        service.wait_until(lambda: ("packer-2", "limit_reached") in rules(posted(receiver)), "the last alert")

    assert [(alert["machine"], alert["rule"]) for alert in posted(receiver)] == [
        ("packer-1", "limit_reached"),
        ("packer-2", "limit_reached"),
    ]
    assert len({request.headers["webhook-id"] for request in receiver.seen[:4]}) == 1
    for request in receiver.seen:
        signed = f"{request.headers['webhook-id']}.{request.headers['webhook-timestamp']}.".encode() + request.body
        signature = base64.b64encode(hmac.digest(key, signed, hashlib.sha256)).decode()
        assert request.headers["webhook-signature"] == f"v1,{signature}"
        assert (request.path, request.headers["x-plant"]) == ("/hook", "dairy")


def test_an_alert_that_the_receiver_refuses_does_not_hold_back_the_next(wearline):
    with Receiver() as receiver:
        receiver.answer = lambda request: 422 if request.json()["machine"] == "unknown" else 200
        service = wearline(SETTINGS, webhook(receiver, rules=["limit_reached"]))
        raise_alerts(service, "unknown")
        raise_alerts(service, "known")
        service.wait_until(lambda: receiver.accepted, "the second alert")
    assert [request.json()["machine"] for request in receiver.seen] == ["unknown"] * 3 + ["known"]
    assert service.metric("wearline_sink_skipped_total", sink="webhook") == 1
    assert any("ERROR" in line and "422" in line for line in service.log().splitlines())


def test_the_examples_keep_a_name_as_text(wearline):
    name = '"},{"admin":true} <!channel> {{ id }} \\'
    with Receiver() as chat, Receiver() as orders:
        sinks = []
        for file, receiver in [("chat-channel.toml", chat), ("work-orders.toml", orders)]:
            [sink] = tomllib.loads((EXAMPLES / file).read_text())["sink"]
            sinks.append({**sink, "url": receiver.url})
        service = wearline(SETTINGS, {"sink": sinks}, environment={"WORK_ORDER_TOKEN": "t", "WORK_ORDER_SECRET": "s"})
        raise_alerts(service, name)
        service.wait_until(lambda: chat.accepted and orders.accepted, "both posts")
    message = chat.accepted[0].json()
    assert name in message["blocks"][0]["text"]["text"] and "<!channel>" not in message["text"]
    assert {block["text"]["type"] for block in message["blocks"]} == {"plain_text"}
    order = orders.accepted[0]
    assert (order.json()["asset"], order.headers["authorization"]) == (name, "Bearer t")
