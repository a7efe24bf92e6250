"""Saves the topics and consumer groups of one Kafka prefix, and restores them under another."""

import base64
import json
import lzma
from contextlib import closing
from pathlib import Path
from typing import Any

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import ConfigResource, ConfigSource, ResourceType  # type: ignore[attr-defined]

from harness.kafka import TIMEOUT_SECONDS, Kafka
from harness.server import wait_until

# The records keep their timestamps, so the broker would otherwise delete or compact them as the snapshot ages.
KEEP_EVERYTHING = {"retention.ms": "-1", "min.compaction.lag.ms": str(2**60)}


def describe_topics(kafka: Kafka, prefix: str) -> dict[str, dict[str, Any]]:
    """Each topic's partition count and own settings, by what follows the prefix in its name."""
    admin = kafka.admin()
    topics = {}
    for name, topic in sorted(admin.list_topics(timeout=TIMEOUT_SECONDS).topics.items()):
        if name.startswith(f"{prefix}."):
            [answer] = admin.describe_configs([ConfigResource(ResourceType.TOPIC, name)]).values()
            own = ConfigSource.DYNAMIC_TOPIC_CONFIG.value
            settings = {key: entry.value for key, entry in sorted(answer.result().items()) if entry.source == own}
            topics[name.removeprefix(prefix)] = {"partitions": len(topic.partitions), "settings": settings}
    return topics


def list_groups(kafka: Kafka, prefix: str) -> list[str]:
    """What follows the prefix in each consumer group's name."""
    admin = kafka.admin()
    names = [group.group_id for group in admin.list_consumer_groups().result().valid]
    return sorted(name.removeprefix(prefix) for name in names if name.partition(".")[0] == prefix)


def save(kafka: Kafka, prefix: str, file: Path) -> None:
    topics = describe_topics(kafka, prefix)
    with closing(kafka.consumer({"isolation.level": "read_uncommitted"})) as consumer:
        for name, topic in topics.items():
            partitions = [TopicPartition(prefix + name, number) for number in range(topic["partitions"])]
            topic["ends"] = [consumer.get_watermark_offsets(each, TIMEOUT_SECONDS)[1] for each in partitions]
            topic["records"] = [
                vars(record) | {"value": _as_text(record.value or b"")} for record in kafka.read(prefix + name)
            ]
    places = [(name, number) for name, topic in topics.items() for number in range(topic["partitions"])]
    groups = {}
    for group in list_groups(kafka, prefix):
        with closing(kafka.consumer({"group.id": prefix + group})) as consumer:
            asked = [TopicPartition(prefix + name, number) for name, number in places]
            groups[group] = [
                {"topic": each.topic.removeprefix(prefix), "partition": each.partition, "offset": each.offset}
                for each in consumer.committed(asked, TIMEOUT_SECONDS)
                if each.offset >= 0
            ]
    file.write_bytes(lzma.compress(json.dumps({"topics": topics, "groups": groups}, indent=1).encode()))


def restore(kafka: Kafka, prefix: str, file: Path) -> None:
    """The log's records keep their offsets, which checkpoints name. Other topics close the gaps between theirs."""
    snapshot = json.loads(lzma.decompress(file.read_bytes()))
    topics = snapshot["topics"]
    for name, topic in topics.items():
        kafka.create_topic(prefix + name, topic["partitions"], topic["settings"] | KEEP_EVERYTHING)

    def records_of(name: str, partition: int) -> list[dict[str, Any]]:
        return [record for record in topics[name]["records"] if record["partition"] == partition]

    writer = _Writer(kafka, prefix)
    for name, topic in topics.items():
        for partition, end in enumerate(topic["ends"]):
            if name == ".events":
                writer.write_at_offsets(prefix + name, partition, records_of(name, partition), end)
            else:
                writer.write(prefix + name, records_of(name, partition))

    def restored(topic: str, partition: int, offset: int) -> TopicPartition:
        if topic != ".events":
            offset = sum(record["offset"] < offset for record in records_of(topic, partition))
        return TopicPartition(prefix + topic, partition, offset)

    for group, places in snapshot["groups"].items():
        if places:
            with closing(kafka.consumer({"group.id": prefix + group})) as consumer:
                consumer.commit(offsets=[restored(**place) for place in places], asynchronous=False)


def _as_text(value: bytes) -> dict[str, str]:
    # Text compresses much better than its Base64.
    try:
        return {"text": value.decode()}
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(value).decode()}


def _send(producer: Producer, topic: str, records: list[dict[str, Any]]) -> None:
    errors: list[object] = []
    for record in records:
        value = record["value"]
        producer.produce(
            topic,
            value["text"].encode() if "text" in value else base64.b64decode(value["base64"]),
            record["key"],
            partition=record["partition"],
            timestamp=record["timestamp"],
            on_delivery=lambda error, _: errors.append(error),
        )
    if producer.flush(TIMEOUT_SECONDS) or any(errors):
        raise RuntimeError(f"not everything reached {topic}: {errors}")


class _Writer:
    def __init__(self, kafka: Kafka, prefix: str) -> None:
        self._kafka = kafka
        quick = {"linger.ms": 0, "retry.backoff.ms": 10}
        self._plain = kafka.producer(quick)
        self._transactional = kafka.producer(quick | {"transactional.id": f"restore-{prefix}"})
        self._transactional.init_transactions(TIMEOUT_SECONDS)

    def write(self, topic: str, records: list[dict[str, Any]]) -> None:
        _send(self._plain, topic, records)

    def write_at_offsets(self, topic: str, partition: int, records: list[dict[str, Any]], end: int) -> None:
        """Makes each gap as Kafka made it: one offset is a commit marker, and more are an aborted transaction."""
        filler = {"key": None, "value": {"text": ""}, "partition": partition, "timestamp": 0}
        run: list[dict[str, Any]] = []
        position = 0
        with closing(self._kafka.consumer()) as consumer:

            def reach(offset: int) -> None:
                gap = offset - position
                if gap != 1:
                    self.write(topic, run)
                if gap:
                    self._transactional.begin_transaction()
                    _send(self._transactional, topic, run if gap == 1 else [filler] * (gap - 1))
                    finish = (
                        self._transactional.commit_transaction if gap == 1 else self._transactional.abort_transaction
                    )
                    finish(TIMEOUT_SECONDS)
                run.clear()
                # The broker writes a marker after it has answered.
                place = TopicPartition(topic, partition)
                wait_until(lambda: consumer.get_watermark_offsets(place, TIMEOUT_SECONDS)[1] == offset, "the marker")

            for record in records:
                if record["offset"] > position:
                    reach(record["offset"])
                run.append(record)
                position = record["offset"] + 1
            reach(end)
