"""The benchmark profile of `wearline simulate`, at a chosen size."""

import json
import statistics
import subprocess
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Self

from harness import binary, command

PARAMETERS = 10
WINDOW_SECONDS = 60
FIRST_MACHINE = "m0000"

Means = dict[tuple[str, str], float]

# A whole hour, far enough back for the longest workload to end in the past.
START = (int(time.time()) // 3600 - 30 * 24) * 3600


def stamp(epoch_seconds: int) -> str:
    return datetime.fromtimestamp(epoch_seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def settings() -> str:
    return command("simulate", "--profile", "benchmark", "--print-settings").stdout


@dataclass(frozen=True)
class Workload:
    machines: int
    seconds: int = 40 * 60
    interval_seconds: int = 1
    per_record: int = 1
    jitter_millis: int = 0
    life_factor: int = 1
    start: int = START

    @property
    def steps(self) -> int:
        return self.seconds // self.interval_seconds

    @property
    def readings(self) -> int:
        return self.machines * PARAMETERS * self.steps

    @property
    def closed_windows(self) -> int:
        """Of each machine. No reading closes the last one."""
        last = self.start + self.seconds - self.interval_seconds
        return last // WINDOW_SECONDS - self.start // WINDOW_SECONDS

    def but(self, **changes: int) -> Self:
        return replace(self, **changes)

    def line(self, *destination: object) -> list[str]:
        flags = {
            "--profile": "benchmark",
            "--machines": self.machines,
            "--start": stamp(self.start),
            "--duration": f"{self.seconds}s",
            "--interval": f"{self.interval_seconds}s",
            "--per-record": self.per_record,
            "--jitter": f"{self.jitter_millis}ms",
            "--life-factor": self.life_factor,
        }
        return [
            str(binary()),
            "simulate",
            *(f"{flag}={value}" for flag, value in flags.items()),
            *map(str, destination),
        ]

    def last_means(self) -> list[Means]:
        """The first machine's means in its last two windows, worked out here from its readings."""
        lines = 2 * PARAMETERS * WINDOW_SECONDS // self.interval_seconds
        with subprocess.Popen(self.but(machines=1).line(), stdout=subprocess.PIPE) as simulation:
            tail = subprocess.run(["tail", "-n", str(lines)], stdin=simulation.stdout, capture_output=True, check=True)
        windows: dict[str, dict[tuple[str, str], list[float]]] = defaultdict(lambda: defaultdict(list))
        for reading in map(json.loads, tail.stdout.splitlines()):
            minute = reading["time"][: len("2026-01-05T06:00")]
            windows[minute][reading["element"], reading["parameter"]].append(reading["value"])
        means = [{key: statistics.fmean(values) for key, values in window.items()} for window in windows.values()]
        return means[-2:]
