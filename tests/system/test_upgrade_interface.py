"""The current binary still offers all that each release did. It may offer more."""

import subprocess

import pytest

from harness import Receiver, binary, interface, snapshot
from harness.comparison import differences, lost_fields
from harness.release import ReleaseService
from upgrade import eventually_none

PROMISED_SETTINGS = {"cleanup.policy", "retention.ms", "max.message.bytes"}


def is_accepted(*words, any_value=False):
    """Tries the words, since an old name may work without being listed. `--help` keeps the command from running."""
    result = subprocess.run([binary(), *words, "--help"], capture_output=True, text=True, timeout=60)
    return result.returncode == 0 or (any_value and "invalid value" in result.stderr)


def test_commands_and_flags(release):
    assert not is_accepted("none")
    assert not is_accepted("run", "--none=1", any_value=True)
    assert not is_accepted("run", "--log-level=none")
    assert not is_accepted("completions", "none")

    lost = []
    for name, flags in release.read("interface.json")["commands"].items():
        tries = [((), False)]
        for flag, takes in flags.items():
            if not flag.startswith("-"):
                tries += [((value,), False) for value in takes["values"] or ["1"]]
            elif takes["values"]:
                tries += [((f"{flag}={value}",), False) for value in takes["values"]]
            else:
                tries.append(((f"{flag}=1",), True) if takes["takes_value"] else ((flag,), False))
        lost += [(name, words) for words, free in tries if not is_accepted(*name.split(), *words, any_value=free)]
    assert lost == []


def test_settings_keys_and_their_words(release, tmp_path):
    # The recorder made sure that the samples use all that interface.json lists.
    samples = sorted(release.folder.glob("settings/*.toml"))
    assert samples
    for sample in samples:
        interface.check_settings(release, sample.name, tmp_path / sample.stem)


def lost_from_groups(expected, actual):
    return [f"{name}: {lost}" for name in expected for lost in lost_fields(expected[name], actual.get(name, {}))]


def test_fields_that_commands_print(release, tmp_path):
    for arguments, expected in release.read("interface.json")["printed"].items():
        assert lost_from_groups(expected, interface.printed_fields(release, arguments, tmp_path)) == [], arguments


@pytest.mark.parametrize("backend", ["embedded", "kafka-json"])
def test_routes_metrics_and_what_sinks_send(restore, release, backend):
    upgrade = restore(backend)
    service, expected = upgrade.service, release.read("interface.json")[backend]
    interface.exercise(service)

    def lost_from_routes():
        for route in expected["routes"]:
            answer = interface.answer(service, route["request"])
            lost = [*differences(route | {"fields": {}}, answer | {"request": route["request"]})]
            yield from (f"{route['request']}: {it}" for it in lost + lost_fields(route["fields"], answer["fields"]))

    eventually_none(service, lost_from_routes)
    eventually_none(service, lambda: sorted(set(expected["metrics"]) - set(interface.metrics(service))))
    sinks = (upgrade.subscriber, upgrade.receiver)
    eventually_none(service, lambda: lost_from_groups(expected["sinks"], interface.sink_fields(*sinks)))


def test_topics_and_groups_of_a_new_prefix(server, release, mosquitto, kafka, prefix):
    expected = release.read("interface.json")
    with Receiver() as receiver:
        service = server(ReleaseService, release, mosquitto, receiver.url)
        service.use_kafka(kafka, prefix, "kafka-json")
        service.start()
        eventually_none(service, lambda: sorted(set(expected["groups"]) - set(snapshot.list_groups(kafka, prefix))))
    topics = snapshot.describe_topics(kafka, prefix)
    for topic in expected["topics"].values():
        # The rest is tuning.
        topic["settings"] = {key: value for key, value in topic["settings"].items() if key in PROMISED_SETTINGS}
    assert list(differences(expected["topics"], topics)) == []
