"""Delay at a steady rate, from sending a reading to a read-committed consumer holding what it caused."""

import json
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import meter
from checks import check_archive, check_projections, require
from figures import Figure, at_most, plain
from harness import Kafka, Server, wait_until
from programs import JVM_TERMINATED, STREAMS
from stage import Stage
from topics import Progress, end_offsets, partitions, reached, scan
from workload import PARAMETERS, START, WINDOW_SECONDS, Workload, settings, stamp

# In event time. A first window closes early in the warm-up, and a second while measuring.
LEAD_SECONDS = 5
WARM_UP_SECONDS = 20
MEASURED_CLOSE = START + WINDOW_SECONDS
ALARMS_PER_SECOND = 4


class Listener(threading.Thread):
    """Notes when each record of some topics arrives."""

    def __init__(self, kafka: Kafka, topics: list[str]) -> None:
        super().__init__(daemon=True)
        self._arrivals: dict[tuple[str | None, bytes | None], list[float]] = {}
        self._ending = threading.Event()
        # A long wait costs nothing here: the broker answers as soon as there is a record.
        self._consumer = kafka.consumer({"fetch.wait.max.ms": 500})
        self._consumer.assign([partition for topic in topics for partition in partitions(topic)])
        self.start()

    def run(self) -> None:
        with closing(self._consumer):
            while not self._ending.is_set():
                if (message := self._consumer.poll(0.1)) is not None and message.error() is None:
                    self._arrivals.setdefault((message.topic(), message.key()), []).append(time.time())

    def delays_millis(self, topic: str, sent: dict[bytes, float]) -> list[float]:
        """From each machine's moment to its next record in the topic, shortest first."""

        def delays() -> list[float] | None:
            arrivals = [[at - moment for at in self._arrivals.get((topic, key), [])] for key, moment in sent.items()]
            found = [next((1000 * delay for delay in delays if delay >= 0), None) for delays in arrivals]
            return None if None in found else sorted(delay for delay in found if delay is not None)

        return wait_until(delays, f"a record in {topic} for each of {len(sent)} machines")

    def close(self) -> None:
        self._ending.set()
        self.join()


@dataclass(frozen=True)
class Live:
    projection_millis: list[float]
    alert_millis: list[float]
    core_percent: float


def percentile(ordered: list[float], share: float) -> float:
    return ordered[math.ceil(share * len(ordered)) - 1]


def send_alarms(kafka: Kafka, topic: str, stem: str, seconds: float) -> dict[bytes, float]:
    """Each is one record from a new machine that is past its limit. Returns when each was sent."""
    producer = kafka.producer({"linger.ms": 0})
    producer.list_topics(topic, 60)
    sent = {}
    for number in range(round(seconds * ALARMS_PER_SECOND)):
        # An uneven pace, which cannot fall into step with the commits.
        time.sleep((0.5 + number * 0.618 % 1) / ALARMS_PER_SECOND)
        machine = f"m-alarm-{stem}-{number}"
        reading = {"type": "reading", "machine": machine, "element": "gearbox", "parameter": "vibration", "value": 11}
        lines = [json.dumps(reading | {"time": stamp(START + window * WINDOW_SECONDS)}) for window in range(4)]
        sent[machine.encode()] = time.time()
        producer.produce(topic, "\n".join(lines).encode(), machine.encode())
    require(producer.flush(60) == 0, "an alarm was not stored")
    return sent


def closing_readings(kafka: Kafka, topic: str) -> dict[bytes, float]:
    """When each machine's first reading of the new window was sent, which is its record's timestamp."""
    time_field = f'"time":"{stamp(MEASURED_CLOSE)}"'.encode()
    sent: dict[bytes, float] = {}
    for message in scan(kafka, topic):
        if b'"type":"reading"' in (value := message.value() or b"") and time_field in value:
            sent.setdefault(message.key() or b"", message.timestamp()[1] / 1000)
    return sent


def measure(stage: Stage, workload: Workload, job: Server, group: str, topic: str, outputs: list[str]) -> Live:
    """`outputs` names the topic of projections and, if the job has one, that of alerts."""
    rate = workload.machines * PARAMETERS
    seconds = WINDOW_SECONDS / workload.interval_seconds
    with closing(Listener(stage.kafka, outputs)) as listener:
        feed = stage.start("feed", *workload.line("--kafka", stage.kafka.brokers, "--topic", topic, "--rate", rate))
        warm_at = time.monotonic() + WARM_UP_SECONDS / workload.interval_seconds
        if outputs[1:]:
            send_alarms(stage.kafka, topic, "warm-up", seconds=2)
        time.sleep(max(0, warm_at - time.monotonic()))
        cpu_seconds, started = meter.cpu_seconds(job), time.monotonic()
        alarms = send_alarms(stage.kafka, topic, "measured", seconds - 1) if outputs[1:] else {}
        meter.until_exit(feed)
        core_percent = 100 * (meter.cpu_seconds(job) - cpu_seconds) / (time.monotonic() - started)
        ends = end_offsets(stage.kafka, topic, "read_committed")
        with closing(Progress(stage.kafka, group, topic)) as progress:
            meter.watch(job, lambda: reached(progress.offsets(), ends), "the end of the topic")
        alert_millis = listener.delays_millis(outputs[1], alarms) if alarms else []
        closings = closing_readings(stage.kafka, topic)
        require(len(closings) == workload.machines, "a machine's window did not close")
        return Live(listener.delays_millis(outputs[0], closings), alert_millis, core_percent)


def rows(title: str, delays_millis: list[float]) -> Iterator[Figure]:
    yield plain(f"{title}: median of {len(delays_millis):,}", percentile(delays_millis, 0.5), "ms")
    yield plain(f"{title}: 99th percentile", percentile(delays_millis, 0.99), "ms")


def latency(stage: Stage) -> Iterator[Figure]:
    """Delay and CPU share at 10,000 readings a second, against Kafka Streams"""
    # A trial runs event time five times as fast.
    interval = 1 if stage.scale == 1 else LEAD_SECONDS
    workload = Workload(stage.machines(), WARM_UP_SECONDS + WINDOW_SECONDS, interval, start=START - LEAD_SECONDS)

    prefix = stage.new_prefix()
    wearline = stage.wearline(stage.kafka_backend(prefix), settings()).start()
    ours = measure(stage, workload, wearline, prefix, f"{prefix}.events", [f"{prefix}.projections", f"{prefix}.alerts"])
    usage = meter.terminate(wearline)
    check_projections(stage.kafka, f"{prefix}.projections", workload)
    check_archive(wearline.archive, workload)
    yield from rows("Wearline, reading to alert", ours.alert_millis)
    yield from rows("Wearline, reading to projection", ours.projection_millis)
    yield plain("Wearline: share of a core", ours.core_percent, "%")
    yield plain("Wearline: peak memory", usage.peak_megabytes, "MB")

    topic = f"{stage.new_prefix()}.events"
    job, group = stage.start_peer(STREAMS, topic, commit_millis=100)
    job.wait_for_log("RUNNING")
    theirs = measure(stage, workload, job, group, topic, [group])
    usage = meter.terminate(job, JVM_TERMINATED)
    check_projections(stage.kafka, group, workload)
    yield from rows("Kafka Streams, reading to projection", theirs.projection_millis)
    yield plain("Kafka Streams: share of a core", theirs.core_percent, "%")
    yield plain("Kafka Streams: peak memory", usage.peak_megabytes, "MB")

    their_delay = percentile(theirs.projection_millis, 0.99)
    alert_ratio = percentile(ours.alert_millis, 0.99) / their_delay
    yield at_most("99th percentile to an alert, against Kafka Streams' to a projection", alert_ratio, 0.25)
    yield plain(
        "99th percentile to a projection, against the same", percentile(ours.projection_millis, 0.99) / their_delay, "×"
    )
    yield at_most("CPU, against Kafka Streams", ours.core_percent / theirs.core_percent, 1 / 3)


def archive_outage(stage: Stage) -> Iterator[Figure]:
    """Delay of alerts at 10,000 readings a second, with the archive up and with it away

    Checkpoints come every 10 seconds, so that each run has several for each partition.
    """
    interval = 1 if stage.scale == 1 else LEAD_SECONDS
    workload = Workload(stage.machines(), WARM_UP_SECONDS + WINDOW_SECONDS, interval, start=START - LEAD_SECONDS)
    for title, is_away in [("Archive up", False), ("Archive away", True)]:
        prefix, mount = stage.new_prefix(), stage.folder("mount")
        if is_away:
            mount.write_text("not a folder")
        archive = {"archive": {"path": str(mount / "archive"), "flush_interval": "10s"}}
        wearline = stage.wearline(stage.kafka_backend(prefix), settings(), archive).start()
        outputs = [f"{prefix}.projections", f"{prefix}.alerts"]
        live = measure(stage, workload, wearline, prefix, f"{prefix}.events", outputs)
        require(
            is_away == (wearline.metric("wearline_archive_errors_total") > 0), "the archive's state is not as planned"
        )
        if is_away:
            mount.unlink()
            mount.mkdir()
        usage = meter.terminate(wearline)
        check_archive(wearline.archive, workload)
        yield from rows(f"{title}, reading to alert", live.alert_millis)
        yield plain(f"{title}: peak memory", usage.peak_megabytes, "MB")
