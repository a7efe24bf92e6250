"""Sparkplug B from pysparkplug, through Mosquitto."""

import pysparkplug as sp
from pysparkplug import DataType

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
