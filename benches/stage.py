"""What the scenarios share: one Kafka broker, its filled topics, and the runs that several of them compare with."""

import functools
import itertools
import signal
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import meter
import workload as workloads
from checks import check_archive, check_projections, require
from harness import Kafka, Server, Wearline
from harness.wearline import Settings
from programs import JVM_TERMINATED, Peer, Program, baseline
from topics import PARTITIONS, Progress, end_offsets, nudged, reached, wait_for_commits
from workload import Workload

S = TypeVar("S", bound=Server)

FEWEST_MACHINES = 20


@dataclass(frozen=True)
class Filled:
    workload: Workload
    prefix: str
    ends: list[int]

    @property
    def topic(self) -> str:
        return f"{self.prefix}.events"


@dataclass(frozen=True)
class Speed:
    per_cpu_second: float
    per_second: float
    peak_megabytes: float


@dataclass(frozen=True)
class Half:
    """The second half of a topic, up to its last commit."""

    readings: int
    seconds: float
    cpu_seconds_before: float

    def speed(self, usage: meter.Usage) -> Speed:
        cpu_seconds = max(usage.cpu_seconds - self.cpu_seconds_before, 0.01)
        return Speed(self.readings / cpu_seconds, self.readings / self.seconds, usage.peak_megabytes)


@dataclass(frozen=True)
class Run:
    speed: Speed
    wearline: Wearline
    # Just before the end, summed over their labels.
    metrics: dict[str, float]


def metrics(wearline: Wearline) -> dict[str, float]:
    totals: dict[str, float] = {}
    for line in wearline.get("/metrics").text.splitlines():
        if line.startswith("wearline_"):
            series, _, value = line.rpartition(" ")
            name = series.partition("{")[0]
            totals[name] = totals.get(name, 0.0) + float(value)
    return totals


class Stage:
    def __init__(self, folder: Path, scale: float) -> None:
        self.scale = scale
        self._folder = folder
        self._numbers = itertools.count()
        self._programs: list[Server] = []
        self._filled: dict[Workload, Filled] = {}
        self._runs: dict[Workload, Run] = {}
        # Retention and compaction would take CPU, and records, in the middle of a run.
        quiet = {"log.cleaner.backoff.ms": 86_400_000, "log.index.size.max.bytes": 10 << 20}
        self._kafka = Kafka(folder / "kafka", quiet, jvm=("-Xmx1g", "-XX:+UseSerialGC"))

    @functools.cached_property
    def kafka(self) -> Kafka:
        return self._kafka.start()

    def machines(self, full_size: int = 1000) -> int:
        return max(FEWEST_MACHINES, round(full_size * self.scale))

    def name(self, stem: str) -> str:
        return f"{stem}-{next(self._numbers)}"

    def folder(self, stem: str) -> Path:
        return self._folder / self.name(stem)

    def own(self, program: S) -> S:
        """The program is ended with its scenario, whatever happens."""
        self._programs.append(program)
        return program

    def end_programs(self) -> None:
        while self._programs:
            self._programs.pop().kill()

    def close(self) -> None:
        self.end_programs()
        self._kafka.kill()

    def start(self, stem: str, *line: object) -> Program:
        return self.own(Program(self.folder(stem), *line)).start()

    def wearline(self, *settings: Settings) -> Wearline:
        return self.own(Wearline(self.folder("wearline"), *settings))

    def kafka_backend(self, prefix: str) -> Settings:
        return {"kafka": {"brokers": self.kafka.brokers, "prefix": prefix, "partitions": PARTITIONS}}

    def new_prefix(self) -> str:
        """One with an empty events topic."""
        prefix = self.name("bench")
        self.kafka.create_topic(f"{prefix}.events", PARTITIONS)
        return prefix

    def start_peer(self, peer: Peer, topic: str, commit_millis: int) -> tuple[Program, str]:
        """Returns the job and the name of its group and output topic."""
        group, folder = self.name(peer.module), self.folder(peer.module)
        self.kafka.create_topic(group, PARTITIONS)
        line = peer.line(self.kafka.brokers, topic, group, commit_millis, folder / "state")
        return self.own(Program(folder, *line)).start(), group

    def filled(self, workload: Workload) -> Filled:
        if workload not in self._filled:
            prefix = self.new_prefix()
            print(f"# filling {prefix} with {workload.readings:,} readings", file=sys.stderr)
            line = workload.line("--kafka", self.kafka.brokers, "--topic", f"{prefix}.events")
            filling = subprocess.run(line, capture_output=True, text=True)
            ends = end_offsets(self.kafka, f"{prefix}.events")
            require(sum(ends) * workload.per_record == workload.readings, f"the topic is not whole: {filling.stderr}")
            self._filled[workload] = Filled(workload, prefix, ends)
        return self._filled[workload]

    def consume(self, program: Server, group: str, filled: Filled) -> Half:
        """Follows a program that has just started until its group has committed the whole topic."""
        print(f"# running {program.folder.name}", file=sys.stderr)
        records = sum(filled.ends)
        done, moment, cpu_seconds = 0, time.monotonic(), 0.0
        with closing(Progress(self.kafka, group, filled.topic)) as progress:

            def is_whole() -> bool:
                nonlocal done, moment, cpu_seconds
                offsets = progress.offsets()
                if reached(offsets, filled.ends):
                    return True
                committed = sum(map(min, offsets, filled.ends))
                # In a small trial one commit may pass both the half and the end. The one before it then counts.
                if done < records / 2 and committed > done:
                    done, moment, cpu_seconds = committed, time.monotonic(), meter.cpu_seconds(program)
                return False

            meter.watch(program, is_whole, "the end of the topic")
            return Half((records - done) * filled.workload.per_record, time.monotonic() - moment, cpu_seconds)

    def run_wearline(self, filled: Filled, *settings: Settings) -> Run:
        wearline = self.wearline(self.kafka_backend(filled.prefix), *settings).start(wait=False)
        half = self.consume(wearline, filled.prefix, filled)
        last_metrics = metrics(wearline)
        speed = half.speed(meter.terminate(wearline))
        check_archive(wearline.archive, filled.workload)
        return Run(speed, wearline, last_metrics)

    def run(self, workload: Workload) -> Run:
        """Wearline on the workload, with every default on."""
        if workload not in self._runs:
            filled = self.filled(workload)
            # If the run fails, the next one must not go on from its commits.
            del self._filled[workload]
            run = self.run_wearline(filled, workloads.settings())
            check_projections(self.kafka, f"{filled.prefix}.projections", workload)
            self._filled[workload], self._runs[workload] = filled, run
        return self._runs[workload]

    def run_peer(self, peer: Peer, filled: Filled) -> Speed:
        """This leaves records at the end of the topic that Wearline would reject, so Wearline runs first."""
        job, group = self.start_peer(peer, filled.topic, commit_millis=1000)
        with nudged(self.kafka, filled.topic):
            half = self.consume(job, group, filled)
        # Flink commits its offsets apart from its outputs.
        wait_for_commits(self.kafka, group)
        speed = half.speed(meter.terminate(job, JVM_TERMINATED))
        check_projections(self.kafka, group, filled.workload)
        return speed

    def run_poll_only(self, filled: Filled) -> Speed:
        group, records = self.name("poll"), sum(filled.ends)
        loop = self.start("poll", baseline("poll-only"), self.kafka.brokers, filled.topic, group, records)
        half = self.consume(loop, group, filled)
        loop.wait_for_log(f"polled {records} records")
        return half.speed(meter.terminate(loop, -signal.SIGTERM))
