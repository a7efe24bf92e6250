"""MQTT and webhook sinks: each output at least once, whatever is down meanwhile."""

import base64
import hashlib
import hmac
import tomllib
from pathlib import Path

from harness import Mosquitto, Receiver
from small_plant import ODD_NAME, SETTINGS, health, worn_out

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


def test_an_output_too_large_for_the_broker_is_given_up_and_the_rest_go_out(wearline, server):
    broker = server(Mosquitto, {"max_packet_size": 900}).start()
    with broker.client() as subscriber:
        subscriber.subscribe("wearline/#")
        service = wearline(SETTINGS, {"sink": [{"kind": "mqtt", "url": broker.url}]})
        raise_alerts(service, "a")
        service.wait_for_log("at most 900 bytes")
        raise_alerts(service, "b")
        service.wait_until(lambda: ("b", "limit_reached") in rules(subscriber.received()), "the later alert")
    assert service.metric("wearline_sink_skipped_total") > 0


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
