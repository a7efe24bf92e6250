"""Building and starting the programs that Wearline is compared with."""

import functools
import json
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from harness import Server, binary

BENCHES = Path(__file__).resolve().parent
JVM_TERMINATED = 128 + signal.SIGTERM


class Program(Server):
    """Any command line, with its output in a log. It is ready once it has started."""

    def __init__(self, folder: Path, *line: object) -> None:
        super().__init__(folder)
        self._line = [str(part) for part in line]

    def arguments(self) -> list[str]:
        return self._line

    def is_ready(self) -> bool:
        return True

    def start(self, wait: bool = False) -> "Program":
        return super().start(wait)


@functools.cache
def built(name: str, release: bool) -> Path:
    print(f"# building {name}", file=sys.stderr)
    line = ["cargo", "build", "--workspace", "--locked", "--message-format=json-render-diagnostics", "--bin", name]
    line += ["--release"] if release else []
    messages = subprocess.run(line, cwd=BENCHES, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    return [Path(path) for message in messages if (path := json.loads(message).get("executable"))][-1]


def baseline(name: str) -> Path:
    """A program of benches/baselines, built in the same mode as the binary that it is compared with."""
    return built(name, release=binary().parent.name != "debug")


@functools.cache
def _build_peers() -> None:
    print("# building the peers", file=sys.stderr)
    subprocess.run(["mvn", "--batch-mode", "--quiet", "package"], cwd=BENCHES / "peers", stdout=sys.stderr, check=True)


@dataclass(frozen=True)
class Peer:
    title: str
    module: str
    main_class: str
    heap: tuple[str, ...]

    def line(self, brokers: str, topic: str, group: str, commit_millis: int, state: Path) -> list[object]:
        """The job commits to `group`, and writes its projections to a topic of that name."""
        _build_peers()
        target = BENCHES / "peers" / self.module / "target"
        java = ["java", "-XX:+UseSerialGC", *self.heap, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        java += [f"-Djava.io.tmpdir={state.parent}", "-cp", f"{target}/classes:{target}/dependency/*"]
        return [*java, f"wearline.peers.{self.main_class}", brokers, topic, group, commit_millis, state]


STREAMS = Peer("Kafka Streams", "streams", "StreamsJob", ("-Xms96m", "-Xmx256m"))
FLINK = Peer("Flink", "flink", "FlinkJob", ("-Xms256m", "-Xmx384m"))
