"""Several instances in one consumer group, and what Kafka's administrators do to the topics."""

import json
import shutil
import time

from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from harness import Wearline, wait_until
from load import SETTINGS, Load, audit, posting_to, step_events, wait_until_seen


def shares(*instances):
    return sorted(int(instance.metric("wearline_partitions")) for instance in instances)


def producing_to(producer, topic):
    def send(events):
        for event in events:
            producer.produce(topic, json.dumps(event), event["machine"])
        assert producer.flush(60) == 0

    return send


def test_three_instances_share_take_over_and_hand_back(tmp_path, wearline, kafka, kafka_backend, prefix):
    shared = {"kafka": {"partitions": 6}, "archive": {"path": str(tmp_path / "archive")}}
    first, second, third = instances = [wearline(SETTINGS, kafka_backend, shared) for _ in range(3)]

    def wait_for_shares(expected, *running):
        wait_until(lambda: shares(*running) == expected and all(each.is_ready() for each in running), f"{expected}")

    with (
        Load("direct", producing_to(kafka.producer(), f"{prefix}.events"), machines=12) as direct,
        Load("http", posting_to(first)) as by_http,
    ):
        wait_for_shares([2, 2, 2], *instances)
        direct.advance(30)

        third.kill()
        died = time.monotonic()
        wait_for_shares([3, 3], first, second)
        print(f"takeover after a kill: {time.monotonic() - died:.1f} s")
        third.start()
        wait_for_shares([2, 2, 2], *instances)

        second.pause()
        froze = time.monotonic()
        wait_for_shares([3, 3], first, third)
        print(f"takeover after a freeze: {time.monotonic() - froze:.1f} s")
        direct.advance(40)
        second.resume()
        wait_for_shares([2, 2, 2], *instances)

        first.kill()
        first.start()
        wait_for_shares([2, 2, 2], *instances)
        by_http.advance(30)

    for instance in instances:
        wait_until_seen(instance, direct, by_http)
    # Two of the three hold this machine only as saved state.
    for instance in instances:
        instance.wait_until(lambda each=instance: each.get("/api/detail/direct-0").json().get("curves"))
    assert [instance.stop() for instance in instances] == [0, 0, 0]
    audit(first, direct, by_http, kafka=kafka)


def test_an_instance_that_is_fenced_once_takes_its_place_back(wearline, kafka, kafka_backend, prefix):
    instance = wearline(SETTINGS, kafka_backend)
    with Load("http", posting_to(instance)) as by_http:
        by_http.advance(20)
        admin = kafka.admin()
        (member,) = admin.describe_consumer_groups([prefix])[prefix].result().members
        same_name = {
            "group.instance.id": member.group_instance_id,
            "partition.assignment.strategy": "cooperative-sticky",
        }
        passer_by = kafka.consumer({"group.id": prefix, **same_name})
        # Paused, the instance cannot fence the passer-by while that closes, which would hang librdkafka.
        instance.pause()
        passer_by.subscribe([f"{prefix}.events"])
        wait_until(lambda: passer_by.poll(0.1) or passer_by.assignment(), "the passer-by to join")
        passer_by.close()
        instance.resume()
        instance.wait_for_log("took this instance's place in the group away")
        instance.wait_until(instance.is_ready)
        by_http.advance(25)
    wait_until_seen(instance, by_http)
    assert instance.stop() == 0
    audit(instance, by_http, kafka=kafka)


def test_of_two_instances_with_one_name_one_gives_up(tmp_path, server, wearline, kafka, kafka_backend, prefix):
    shared = {"archive": {"path": str(tmp_path / "archive")}}
    first, twin = wearline(SETTINGS, kafka_backend, shared), server(Wearline, SETTINGS, kafka_backend, shared)
    twin.data_dir.mkdir()
    shutil.copy(first.data_dir / "instance", twin.data_dir)
    with Load("direct", producing_to(kafka.producer(), f"{prefix}.events")) as direct:
        direct.advance(20)
        twin.start(wait=False)
        wait_until(lambda: not (first.is_running() and twin.is_running()), "one of the two to end")
        ended, survivor = (twin, first) if first.is_running() else (first, twin)
        assert ended.wait() == 1
        assert "do not copy the file `instance`" in ended.log()
        survivor.wait_until(survivor.is_ready)
        direct.advance(25)
    wait_until_seen(survivor, direct)
    assert survivor.stop() == 0
    audit(survivor, direct, kafka=kafka)


def test_added_partitions_and_other_partitioners_only_cost_a_hop(wearline, kafka, kafka_backend, prefix):
    instance = wearline(SETTINGS, kafka_backend)
    topic, machines = f"{prefix}.events", [f"press-{number}" for number in range(12)]
    steps = [[event for event in step_events(machines, step) if "value" in event] for step in (1, 2, 3)]
    kafka.produce(topic, steps[0])
    wait_until(lambda: kafka.lag(prefix, topic) == 0)
    assert instance.metric("wearline_events_total", verdict="forwarded") == 0

    assert instance.stop() == 0
    admin = kafka.admin()
    admin.create_partitions([NewPartitions(topic, 5)])[topic].result()
    wait_until(lambda: len(admin.list_topics(topic, 60).topics[topic].partitions) == 5)
    instance.start()
    kafka.produce(topic, steps[1])
    kafka.produce(topic, [json.dumps(steps[2]).encode()])
    instance.wait_until(lambda: instance.metric("wearline_events_total", verdict="new") == 2 * len(machines))
    assert instance.metric("wearline_events_total", verdict="forwarded") > 0
    assert instance.stop() == 0
    assert instance.archive.count("readings") == 3 * len(machines)
    placements = {(record.key, record.partition) for record in kafka.read(f"{prefix}.projections")}
    assert sorted(machine for machine, _ in placements) == sorted(machines)


def test_a_gap_in_the_log_is_refused_until_it_is_accepted(wearline, kafka, kafka_backend, prefix, monkeypatch):
    instance = wearline(SETTINGS, kafka_backend, {"kafka": {"partitions": 1}})
    topic = f"{prefix}.events"
    assert instance.stop() == 0
    kafka.produce(topic, [step_events(["press"], step)[0] for step in (1, 2, 3)])
    admin, cut = kafka.admin(), TopicPartition(topic, 0, 2)
    admin.delete_records([cut])[cut].result()

    assert instance.start(wait=False).wait() == 1
    assert "has lost offsets 0 to 1" in instance.log()
    monkeypatch.setattr(instance, "arguments", lambda: [*Wearline.arguments(instance), "--accept-gap"])
    assert instance.start().stop() == 0
    monkeypatch.undo()
    assert instance.start().stop() == 0
    assert instance.archive.count("readings") == 1
