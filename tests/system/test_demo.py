"""`wearline demo`, as a new user meets it."""

import contextlib
import json
import re
import signal
import socket
import time
from datetime import datetime
from urllib.request import ProxyHandler, build_opener

import duckdb

from harness import Server, binary


class Demo(Server):
    def arguments(self):
        self.environment["TMPDIR"] = str(self.folder)
        return [str(binary()), "demo"]

    def is_ready(self):
        return "Ctrl-C" in self.log()

    def find(self, pattern):
        return re.search(pattern, self.log()).group()

    def get(self, path):
        with build_opener(ProxyHandler({})).open(self.find(r"http://[\d.:]+") + path) as response:
            return response.read().decode()

    def query(self):
        return duckdb.sql(self.find("SELECT .*;")).fetchall()


def test_it_leads_to_a_plant_worth_looking_at_and_a_query_that_works(server):
    demo = server(Demo).start()
    assert len(demo.query()) == 6
    assert "<html" in demo.get("/")
    assert json.loads(demo.get("/api/rejects")) == []
    machines = json.loads(demo.get("/api/machines"))
    assert all(machine["due"] and machine["reliability"]["failures"] > 150 for machine in machines)
    alerts = {(alert["machine"], alert["element"], alert["rule"]) for alert in json.loads(demo.get("/api/alerts"))}
    assert alerts >= {
        ("packer-1", "film-feed", "maintenance_due"),
        ("packer-3", "pneumatics", "intensity_rising"),
        ("packer-4", "gearbox", "anomaly"),
        ("packer-5", "doser", "maintenance_level"),
        ("packer-6", "longitudinal-seal", "sensor_fault"),
    }
    assert {rule for machine, _, rule in alerts if machine in ("packer-2", "packer-6")} == {"sensor_fault"}

    def newest():
        return max(datetime.fromisoformat(machine["time"]) for machine in json.loads(demo.get("/api/machines")))

    before = newest()
    demo.wait_until(lambda: newest() > before, "the plant to move on")
    assert newest().timestamp() < time.time()
    assert demo.stop() == 0
    assert demo.query()[0][0] == "packer-1"


def test_two_run_at_once_beside_whatever_has_the_usual_port(server):
    with contextlib.ExitStack() as held:
        # If it is taken already, so much the better.
        with contextlib.suppress(OSError):
            held.enter_context(socket.create_server(("127.0.0.1", 1883)))
        demos = [server(Demo).start(wait=False) for _ in range(2)]
        for demo in demos:
            demo.wait_until(demo.is_ready)
    assert len({demo.find(pattern) for demo in demos for pattern in (r"http://[\d.:]+", r"mqtt://[\d.:]+\d")}) == 4
    for demo in demos:
        demo.signal(signal.SIGINT)
    assert [(demo.wait(), len(demo.query())) for demo in demos] == [(0, 6), (0, 6)]
