"""A single-node Apache Kafka, and clients that share no code with Wearline's."""

import json
import logging
import os
import struct
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from harness.server import Server, free_port, wait_until

QUICK_JVM = ("-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
TIMEOUT_SECONDS = 60
# A record of __transaction_state starts with its version, producer, epoch, timeout and status.
TRANSACTION_RECORD = struct.Struct(">hqhib")
PREPARE_COMMIT, PREPARE_ABORT = 2, 3


@dataclass(frozen=True)
class Record:
    key: str | None
    value: bytes | None
    partition: int
    offset: int
    timestamp: int

    def json(self) -> Any:
        return json.loads(self.value or b"null")


def jar_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "wearline"
    jars = Path(os.environ.get("WEARLINE_CACHE", cache)) / "kafka"
    if not jars.is_dir():
        raise RuntimeError(f"{jars} is missing: run scripts/setup.sh")
    return jars


class Kafka(Server):
    """`settings` may be changed between restarts. A benchmark passes its own `jvm` flags, to get the full compiler."""

    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, object] | None = None,
        jvm: Sequence[str] = QUICK_JVM,
        format_arguments: Sequence[str] = (),
    ) -> None:
        super().__init__(folder)
        self.brokers = f"127.0.0.1:{self.port}"
        controller = f"127.0.0.1:{free_port()}"
        self._jvm = jvm
        self._format_arguments = format_arguments
        self.settings: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL",
            "listeners": f"PLAINTEXT://{self.brokers},CONTROLLER://{controller}",
            "log.dirs": folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 2,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            "log.index.size.max.bytes": 1 << 20,
            **(settings or {}),
        }

    def class_path(self) -> str:
        return f"{jar_folder()}/*"

    def arguments(self) -> list[str]:
        file = self.folder / "server.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in self.settings.items()))
        java = ["java", "-cp", self.class_path(), "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        if not (self.folder / "data").exists():
            tool = ["kafka.tools.StorageTool", "format", "-t", "d2VhcmxpbmUtdGVzdGluZw", "-c", str(file)]
            subprocess.run([*java, *QUICK_JVM, *tool, *self._format_arguments], check=True, stdout=subprocess.DEVNULL)
        return [*java, *self._jvm, "kafka.Kafka", str(file)]

    def is_ready(self) -> bool:
        # The port opens before the broker answers.
        try:
            return super().is_ready() and bool(self.admin().list_topics(timeout=2).brokers)
        except KafkaException:
            return False

    def client_settings(self, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
        return {"bootstrap.servers": self.brokers, "logger": logging.getLogger("kafka"), **(settings or {})}

    def admin(self) -> AdminClient:
        return AdminClient(self.client_settings())

    def producer(self, settings: Mapping[str, Any] | None = None) -> Producer:
        """Puts a key in the partition where a Java producer would."""
        defaults = {"partitioner": "murmur2_random", "enable.idempotence": True}
        return Producer(self.client_settings({**defaults, **(settings or {})}))

    def consumer(self, settings: Mapping[str, Any] | None = None) -> Consumer:
        """Reads committed records only, from the start, and commits nothing."""
        defaults = {
            "group.id": "harness",
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 10,
            "fetch.queue.backoff.ms": 10,
        }
        return Consumer(self.client_settings({**defaults, **(settings or {})}))

    def create_topic(self, topic: str, partitions: int = 1, settings: Mapping[str, str] | None = None) -> None:
        admin = self.admin()
        admin.create_topics([NewTopic(topic, partitions, 1, config=dict(settings or {}))])[topic].result()
        wait_until(lambda: topic in admin.list_topics(timeout=TIMEOUT_SECONDS).topics, f"topic {topic}")

    def produce(self, topic: str, values: Iterable[bytes | Mapping[str, Any] | tuple[str | None, bytes]]) -> None:
        """Writes bytes, (key, bytes) pairs, or events as JSON keyed by machine. Returns once all are stored."""
        errors: list[KafkaError] = []
        producer = self.producer({"delivery.report.only.error": True, "on_delivery": lambda e, _: errors.append(e)})
        for item in values:
            if isinstance(item, Mapping):
                key, value = item.get("machine"), json.dumps(item).encode()
            else:
                key, value = item if isinstance(item, tuple) else (None, item)
            if len(producer) > 50_000:
                producer.flush()
            producer.produce(topic, value, key)
        if producer.flush(TIMEOUT_SECONDS) or errors:
            raise RuntimeError(f"not everything reached {topic}: {errors[:1]}")

    def read(self, topic: str) -> list[Record]:
        """Every record that is committed now, in order within each partition. A missing topic has none."""
        consumer = self.consumer({"enable.partition.eof": True})
        try:
            unread = set(_partitions(consumer, topic))
            consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unread])
            records = []
            deadline = time.monotonic() + TIMEOUT_SECONDS
            while unread:
                if time.monotonic() > deadline:
                    raise TimeoutError(f"partitions {unread} of {topic} were not read to their end")
                if (message := consumer.poll(0.1)) is None:
                    continue
                partition, error, key = message.partition() or 0, message.error(), message.key()
                if error is None:
                    text = None if key is None else key.decode(errors="backslashreplace")
                    offset, timestamp = message.offset() or 0, message.timestamp()[1]
                    records.append(Record(text, message.value(), partition, offset, timestamp))
                elif error.code() == KafkaError._PARTITION_EOF:
                    unread.discard(partition)
            return records
        finally:
            consumer.close()

    def read_json(self, topic: str) -> list[Any]:
        return [record.json() for record in self.read(topic)]

    def is_ending_a_transaction(self) -> bool:
        """Whether a commit or an abort is decided, but not yet written to all its partitions."""
        latest = {record.key: record.value for record in self.read("__transaction_state")}
        statuses = [TRANSACTION_RECORD.unpack_from(value)[-1] for value in latest.values() if value]
        return any(status in (PREPARE_COMMIT, PREPARE_ABORT) for status in statuses)

    def lag(self, group: str, topic: str) -> int:
        """The offsets of `topic` that `group` has yet to commit."""
        consumer = self.consumer({"group.id": group, "isolation.level": "read_uncommitted"})
        try:
            partitions = [TopicPartition(topic, partition) for partition in _partitions(consumer, topic)]
            if not partitions:
                raise RuntimeError(f"there is no topic {topic}")
            lag = 0
            for committed in consumer.committed(partitions, TIMEOUT_SECONDS):
                low, high = consumer.get_watermark_offsets(committed, TIMEOUT_SECONDS)
                lag += high - max(committed.offset, low)
            return lag
        finally:
            consumer.close()


def _partitions(consumer: Consumer, topic: str) -> list[int]:
    return list(consumer.list_topics(topic, TIMEOUT_SECONDS).topics[topic].partitions)
