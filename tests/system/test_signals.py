"""Every signal that arrives can be found, and a slip in a name is a notice until the settings are fixed."""

SETTINGS = """
[[parameter]]
machine = "pump-*"
name = "vibration"
limit = 10.0
[[parameter]]
machine = "pump-2"
name = "vibration"
limit = 5.0
"""
TIME = "2026-01-05T06:00:00Z"


def reading(machine, parameter):
    return {"machine": machine, "element": "bearing", "parameter": parameter, "time": TIME, "value": 1.0}


def test_signals_are_listed_and_a_slip_is_noticed_until_it_is_fixed(wearline):
    instance = wearline(SETTINGS)
    others = [reading("<b>fan</b>", f"tag-{number:04}") for number in range(1100)]
    instance.send([*others, reading("pump-1", "Vibration"), reading("pump-2", "vibration")])

    def notices(kind):
        return instance.get(f"/api/notices?kind={kind}").json()

    instance.wait_until(lambda: notices("near_miss"))
    assert [(each["machine"], each["parameter"]) for each in notices("near_miss")] == [("pump-1", "Vibration")]
    assert instance.machine("pump-1") is None
    assert len(notices("shadowed_entry")) == 1

    first = instance.get("/api/signals?limit=5000")
    assert (len(first.json()), first.headers["x-total-count"]) == (1000, "1102")
    assert [each["described"] for each in instance.get("/api/signals?offset=1100").json()] == [False, True]
    assert instance.get("/api/signals?search=PUMP+vib&described=false").json() == [
        {
            "machine": "pump-1",
            "element": "bearing",
            "parameter": "Vibration",
            "described": False,
            "last_time": TIME,
            "nearest": {"machine": "pump-*", "element": "*", "parameter": "vibration"},
        }
    ]
    page = instance.get("/signals?described=false&page=99").text
    assert "pump-*/*/vibration" in page and "pump-2" not in page
    assert "&lt;b&gt;fan" in instance.get("/signals").text
    assert 'href="signals"' in instance.get("/").text

    instance.restart()
    instance.wait_until(lambda: notices("near_miss"))
    instance.settings["parameter"][0]["name"] = "Vibration"
    instance.restart()
    instance.wait_until(lambda: instance.machine("pump-1"))
    assert notices("near_miss") == notices("shadowed_entry") == []
