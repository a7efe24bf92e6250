"""A service on the fixture that a release left at a kill, and what must hold once the current binary has opened it."""

import json
from collections import Counter

from harness.comparison import differences
from harness.release import as_json
from harness.wearline import command

TABLE_OF = {"reading": "readings", "state": "states", "stop": "stops", "maintenance": "maintenance", "usage": "usage"}
FITS = ("earliest", "latest", "power_law_coefficient", "power_law_exponent", "power_law_due")


def eventually_none(service, problems):
    """Waits until `problems()` yields nothing, and otherwise fails with what it yields."""
    try:
        service.wait_until(lambda: not list(problems()), timeout=45)
    except TimeoutError:
        raise AssertionError("\n".join(problems())) from None


def by_key(alerts):
    return {f"{alert['id']} {alert['state']}": alert for alert in alerts}


def unranked(view):
    """The API ranks by the status of today, and a recording is of another day."""
    alerts = sorted(view["alerts"], key=lambda alert: (alert["severity"], alert["machine"]))
    return view | {"machines": sorted(view["machines"]), "alerts": alerts}


def canonical(row):
    kept = {key: value for key, value in row.items() if value is not None and key not in ("type", "date", "sequence")}
    return json.dumps(as_json(kept), sort_keys=True, ensure_ascii=False)


def without_pump_dates(value, is_pump=False):
    """The temperature of pump-1 steps down near the end, which release 1 took for a change of speed."""
    if not isinstance(value, dict):
        return [without_pump_dates(inner, is_pump) for inner in value] if isinstance(value, list) else value
    is_pump = is_pump or value.get("machine") == "pump-1"
    changed = {"earliest", "latest"} | (
        {"due", "model"} if value.get("parameter") not in (None, "vibration") else set()
    )
    return {key: without_pump_dates(inner, is_pump) for key, inner in value.items() if not (is_pump and key in changed)}


def without_packer_fits(value, is_packer=False):
    """Stops and a reading of packer-1 come late. Release 1 fitted around them, and now it gives what `replay` does."""
    if not isinstance(value, dict):
        return [without_packer_fits(inner, is_packer) for inner in value] if isinstance(value, list) else value
    is_packer = is_packer or value.get("machine") == "packer-1"
    kept = {key: inner for key, inner in value.items() if not (is_packer and key in FITS)}
    return {key: without_packer_fits(inner, is_packer) for key, inner in kept.items()}


def fits_of(projection):
    return [{key: each[key] for key in FITS} for element in projection["elements"] for each in element["parameters"]]


class Upgrade:
    def __init__(self, service, receiver, subscriber):
        self.service, self.receiver, self.subscriber = service, receiver, subscriber
        self.release = service.release
        self.expected = self.release.read("expected.json")
        at_end = self.expected["at_end"]
        at_end["projections"] = without_packer_fits(without_pump_dates(at_end["projections"]))
        self.expected["at_end"]["details"]["pump-1"]["curves"] = [
            {key: value for key, value in curve.items() if key != "forecast" or curve["parameter"] == "vibration"}
            for curve in self.expected["at_end"]["details"]["pump-1"]["curves"]
        ]
        for curve in at_end["details"]["packer-1"]["curves"][:1]:
            del curve["points"], curve["forecast"]
        # Release 1 also dropped different events that had a known id. Those are no duplicates, and are now kept.
        stages = self.release.stages
        sent = {canonical(event) for stage in stages.values() for event in stage["events"]}
        repeats = [event for event in stages["later"]["repeats"] if "id" not in event or canonical(event) in sent]
        self.later = stages["later"] | {"repeats": repeats}

    def wait_for_view(self, moment):
        # The projections first, which are quicker to ask for.
        expected = self.expected[moment]
        eventually_none(self.service, lambda: differences(expected["projections"], self.service.projections()))
        eventually_none(self.service, lambda: differences(unranked(expected), unranked(self.service.view())))

    def send_later_events(self):
        self.service.send_stage(self.later)
        self.wait_for_replay_of("packer-1")
        self.wait_for_view("at_end")

    def wait_for_replay_of(self, machine):
        stages = self.release.stages.values()
        lines = [json.dumps(event) for stage in stages for event in stage["events"] if event["machine"] == machine]
        arguments = ["replay", "-", "--json", "--config", self.service.write_settings()]
        outputs = map(json.loads, command(*arguments, stdin="\n".join(lines)).stdout.splitlines())
        (replayed,) = [fits_of(output) for output in outputs if output["type"] == "projection"]
        eventually_none(self.service, lambda: differences(replayed, fits_of(self.service.machine(machine))))

    def check_it_carries_on(self):
        self.service.start()
        self.wait_for_view("at_kill")
        self.send_later_events()
        self.check_sinks()
        self.stop_and_check_archive()

        self.service.start()
        self.wait_for_view("at_end")
        # Only the state that was saved anew can tell that these are repeats.
        self.service.send_stage(self.later | {"sparkplug": []})
        self.stop_and_check_archive()

    def check_sinks(self):
        """Each sink gets the alerts that were waiting and the new ones, and none that it had already taken."""
        delivered = {" ".join(key) for key in self.expected["delivered"]}
        due = {key: alert for key, alert in by_key(self.expected["alerts"]).items() if key not in delivered}

        def posted():
            # A kill can cut a request short.
            whole = [it for it in self.receiver.accepted[:] if len(it.body) == int(it.headers["content-length"])]
            return by_key(request.json() for request in whole)

        for received in (posted, lambda: by_key(self.subscriber.received("wearline/alerts/"))):
            eventually_none(self.service, lambda received=received: differences(due, received()))
            assert received().keys() == due.keys()

        def published():
            return {it["machine"]: it for it in self.subscriber.received("wearline/projections/")}

        before, after = (self.expected[moment]["projections"] for moment in ("at_kill", "at_end"))
        changed = {machine: projection for machine, projection in after.items() if projection != before.get(machine)}
        eventually_none(self.service, lambda: differences(changed, published()))

    def stop_and_check_archive(self):
        """Every event, invalid input and alert is there exactly once."""
        assert self.service.stop() == 0
        archive, stages = self.service.archive, self.release.stages.values()
        events = [event for stage in stages for part in (stage, *stage["sparkplug"]) for event in part["events"]]
        for kind, table in TABLE_OF.items():
            sent = Counter(canonical(event) for event in events if event["type"] == kind)
            assert Counter(map(canonical, archive.rows(table))) == sent
        assert sorted(row["payload"] for row in archive.rows("rejects")) == self.expected["at_end"]["rejected"]
        assert list(differences(self.expected["alerts"], self.service.archived_alerts())) == []
