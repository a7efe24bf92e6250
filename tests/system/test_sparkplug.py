"""Sparkplug B from pysparkplug, through Mosquitto."""

import pysparkplug as sp
from pysparkplug import DataType

from harness import MqttClient, free_port
from harness.server import wait_until

MILLIS = 1_767_592_800_000


def source(mosquitto, **keys):
    mapping = {"preset": "sparkplug", **keys}
    return {"source": [{"kind": "mqtt", "url": mosquitto.url, "topics": ["spBv1.0/#"], "mapping": [mapping]}]}


def metric(name, datatype, value, second=0, **more):
    return sp.Metric(timestamp=MILLIS + 1000 * second, name=name, datatype=datatype, value=value, **more)


def wait_for(service, name, count):
    service.wait_until(lambda: service.metric(f"wearline_{name}_total") >= count, f"{count} {name}")


def readings(service):
    assert service.stop() == 0
    rows = service.archive.query("select * from readings order by time, machine, element, parameter")
    return [(row["machine"], row["element"], row["parameter"], row["value"]) for row in rows]


def test_an_edge_node_and_its_device_from_birth_to_death(wearline, mosquitto):
    service = wearline(source(mosquitto))
    node = sp.EdgeNode("dairy", "line-1", [metric("Air/Pressure", DataType.FLOAT, 6.3)])
    node.register(sp.Device("doser", [metric("Offset", DataType.INT16, -87), metric("Open", DataType.BOOLEAN, True)]))
    node.connect("127.0.0.1", port=mosquitto.port)
    try:
        wait_for(service, "source_events", 3)
        # Enough for the sequence to wrap.
        for second in range(1, 301):
            node.update_device("doser", [metric("Offset", DataType.INT16, -second, second)])
        wait_for(service, "source_events", 303)
        node.deregister("doser")
        wait_for(service, "sparkplug_deaths", 1)
    finally:
        node.disconnect()

    assert service.metric("wearline_sparkplug_gaps_total") == 0
    assert readings(service) == [
        ("line-1", "Air", "Pressure", 6.3),
        ("line-1/doser", "main", "Offset", -87),
        ("line-1/doser", "main", "Open", 1),
        *[("line-1/doser", "main", "Offset", -second) for second in range(1, 301)],
    ]
    assert service.archive.files("states") + service.archive.files("stops") + service.archive.files("rejects") == []


def test_aliases_outlive_a_kill_and_an_unknown_one_asks_for_a_rebirth(wearline, mosquitto):
    service = wearline(source(mosquitto, rebirth=True))
    birth = sp.NBirth(MILLIS, 0, (metric("Count", DataType.INT32, -12, alias=3),))
    mosquitto.publish("spBv1.0/dairy/NBIRTH/line-1", [birth.encode(include_dtypes=True)], qos=0)
    service.wait_until(lambda: list(service.data_dir.rglob("sparkplug-*.json")), "the saved aliases")
    service.kill()
    service.start()

    values = [metric(None, DataType.INT32, -6, 1, alias=3), metric(None, DataType.INT32, 1, 1, alias=99)]
    with mosquitto.client() as node:
        node.subscribe("spBv1.0/dairy/NCMD/line-1")
        node.publish("spBv1.0/dairy/NDATA/line-1", [sp.NData(MILLIS, 1, tuple(values)).encode()], qos=0)
        request = service.wait_until(lambda: node.messages, "a rebirth request")[0]
    assert [(asked.name, asked.value) for asked in sp.NCmd.decode(request.payload).metrics] == [
        ("Node Control/Rebirth", True)
    ]
    assert "alias 99" in service.wait_until(lambda: service.get("/api/rejects").json(), "the reject")[0]["reason"]
    assert readings(service)[-1] == ("line-1", "main", "Count", -6)


def test_a_primary_host_is_online_only_while_it_listens(wearline, mosquitto):
    settings = source(mosquitto)
    settings["source"][0]["sparkplug_host_id"] = "cm"
    with mosquitto.client() as node:
        node.subscribe("spBv1.0/STATE/cm")
        service = wearline(settings)

        def state(number):
            service.wait_until(lambda: len(node.messages) >= number, f"STATE number {number}")
            return node.received()[number - 1]

        first = state(1)
        assert first["online"] is True
        service.kill()
        assert state(2) == {**first, "online": False}
        service.start()
        second = state(3)
        assert second["online"] and second["timestamp"] > first["timestamp"]
        mosquitto.publish("spBv1.0/STATE/cm", [{**first, "online": False}], retain=True)
        assert state(5) == second
        assert service.stop() == 0
        assert state(6) == {**second, "online": False}
    with mosquitto.client() as late:
        late.subscribe("spBv1.0/STATE/cm")
        assert wait_until(late.received, "the retained STATE") == [{**second, "online": False}]


def test_the_built_in_broker_can_be_the_primary_host(wearline):
    port = free_port()
    service = wearline({"source": [{"listen": f"127.0.0.1:{port}", "sparkplug_host_id": "cm"}]})
    with MqttClient(port) as node:
        node.subscribe("spBv1.0/STATE/cm")
        assert service.wait_until(node.received, "the STATE")[0]["online"] is True
