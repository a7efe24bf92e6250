"""Looking at Kafka's topics and groups from outside."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from harness import Kafka, wait_until

PARTITIONS = 6
TIMEOUT_SECONDS = 60
COORDINATOR_STARTING = (
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
)


def partitions(topic: str, offset: int = OFFSET_BEGINNING) -> list[TopicPartition]:
    return [TopicPartition(topic, partition, offset) for partition in range(PARTITIONS)]


def end_offsets(kafka: Kafka, topic: str, isolation: str = "read_uncommitted") -> list[int]:
    with closing(kafka.consumer({"isolation.level": isolation})) as consumer:
        return [consumer.get_watermark_offsets(partition, TIMEOUT_SECONDS)[1] for partition in partitions(topic)]


def wait_for_commits(kafka: Kafka, topic: str) -> None:
    """Returns once all that has been written to the topic is visible to read-committed consumers."""
    written = end_offsets(kafka, topic)
    wait_until(lambda: reached(end_offsets(kafka, topic, "read_committed"), written), f"a commit in {topic}")


def reached(offsets: list[int], ends: list[int]) -> bool:
    return all(offset >= end for offset, end in zip(offsets, ends, strict=True))


class Progress:
    """How far a group has committed a topic."""

    def __init__(self, kafka: Kafka, group: str, topic: str) -> None:
        # A read-committed client would be made to wait while a transaction holds newer offsets.
        self._consumer = kafka.consumer({"group.id": group, "isolation.level": "read_uncommitted"})
        self._topic = topic

    def offsets(self) -> list[int]:
        committed = wait_until(self._ask, "the group's coordinator")
        return [max(partition.offset, 0) for partition in committed]

    def _ask(self) -> list[TopicPartition] | None:
        try:
            return self._consumer.committed(partitions(self._topic), TIMEOUT_SECONDS)
        except KafkaException as error:
            if error.args[0].code() not in COORDINATOR_STARTING:
                raise
            return None

    def close(self) -> None:
        self._consumer.close()


@contextmanager
def nudged(kafka: Kafka, topic: str) -> Iterator[None]:
    """Keeps adding empty objects. Flink commits offsets only between polls, and an empty poll takes 10 s."""
    producer, ending = kafka.producer(), threading.Event()

    def nudge() -> None:
        while not ending.wait(0.25):
            producer.produce(topic, b"{}", partition=0)
        producer.flush(TIMEOUT_SECONDS)

    thread = threading.Thread(target=nudge)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()


def scan(kafka: Kafka, topic: str) -> Iterator[Message]:
    """Every committed record, without holding them all."""
    with closing(kafka.consumer({"enable.partition.eof": True})) as consumer:
        consumer.assign(partitions(topic))
        unread = set(range(PARTITIONS))
        deadline = time.monotonic() + 10 * TIMEOUT_SECONDS
        while unread:
            if time.monotonic() > deadline:
                raise TimeoutError(f"{topic} was not read to its end")
            for message in consumer.consume(5000, 0.1):
                if (error := message.error()) is None:
                    yield message
                elif error.code() == KafkaError._PARTITION_EOF:
                    unread.discard(message.partition() or 0)


def state_bytes(kafka: Kafka, prefix: str) -> int:
    """The size of the newest saved state under each key."""
    return sum({message.key(): len(message.value() or b"") for message in scan(kafka, f"{prefix}.state")}.values())


def forget_run(kafka: Kafka, prefix: str) -> None:
    """Leaves only the events, so that Wearline can read them again from the start."""
    admin = kafka.admin()

    def made_by_the_run() -> list[str]:
        names = admin.list_topics(timeout=TIMEOUT_SECONDS).topics
        return [name for name in names if name.startswith(f"{prefix}.") and name != f"{prefix}.events"]

    def delete_group() -> bool:
        try:
            admin.delete_consumer_groups([prefix])[prefix].result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.NON_EMPTY_GROUP:
                raise
            return False
        return True

    wait_until(delete_group, f"the group {prefix} to be empty")
    for deleted in admin.delete_topics(made_by_the_run()).values():
        deleted.result()
    wait_until(lambda: not made_by_the_run(), f"the topics of {prefix} to be deleted")
