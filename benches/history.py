"""`wearline import` and `wearline rebuild`, on the embedded backend."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import meter
from checks import check_archive, means, require
from figures import Figure, at_least, at_most, plain
from harness import Server, Wearline, binary
from live import percentile
from replay import timed
from stage import Stage
from workload import FIRST_MACHINE, START, WINDOW_SECONDS, Workload, settings, stamp

DAY = 24 * 3600
QUIET_ALARMS = 40
ALARM_PAUSE_SECONDS = 0.1


@dataclass(frozen=True)
class Finished:
    seconds: float
    usage: meter.Usage


def write(stage: Stage, workload: Workload) -> Path:
    file = stage.folder("history").with_suffix(".jsonl")
    with file.open("wb") as out:
        subprocess.run(workload.line(), stdout=out, check=True)
        # Or the writing would go on during the runs.
        os.fsync(out.fileno())
    return file


def start(stage: Stage, wearline: Wearline, *arguments: object) -> Server:
    return stage.start(str(arguments[0]), binary(), *arguments, "--config", wearline.write_settings())


def run(stage: Stage, wearline: Wearline, *arguments: object) -> Finished:
    started = time.monotonic()
    usage = meter.until_exit(start(stage, wearline, *arguments))
    return Finished(time.monotonic() - started, usage)


def alert_millis(stage: Stage, wearline: Wearline) -> float:
    """From posting the readings of a new machine that is past its limit, until the API shows its alert."""
    machine = stage.name("m-alarm")
    reading = {"type": "reading", "machine": machine, "element": "gearbox", "parameter": "vibration", "value": 11}
    started = time.monotonic()
    wearline.send([reading | {"time": stamp(START + window * WINDOW_SECONDS)} for window in range(4)])
    while not (wearline.machine(machine) or {}).get("alerts"):
        require(time.monotonic() - started < meter.TIMEOUT_SECONDS, f"{machine} has no alert")
        time.sleep(0.001)
    delay = time.monotonic() - started
    time.sleep(ALARM_PAUSE_SECONDS)
    return 1000 * delay


def alerts_during(stage: Stage, wearline: Wearline, *arguments: object) -> list[float]:
    program = start(stage, wearline, *arguments)
    delays = [alert_millis(stage, wearline)]
    while program.is_running():
        delays.append(alert_millis(stage, wearline))
    require(program.wait() == 0, f"the command failed: {program.log()[-2000:]}")
    return delays


def delay_rows(title: str, delays_millis: list[float]) -> Iterator[Figure]:
    ordered = sorted(delays_millis)
    yield plain(f"Reading to alert, {title}: median of {len(ordered):,}", percentile(ordered, 0.5), "ms")
    yield plain(f"Reading to alert, {title}: longest", ordered[-1], "ms")


def importing(stage: Stage) -> Iterator[Figure]:
    """`import` of 12 million readings against `replay`, and the delay of alerts meanwhile"""
    workload = Workload(stage.machines(), seconds=20 * 60)
    file, stopped = write(stage, workload), stage.wearline(settings())
    replayed = timed(stage, binary(), "replay", "--json", "--config", stopped.write_settings(), file)
    require(len(replayed.by_machine) == workload.machines, "a machine is missing")
    yield plain(f"`replay` of {workload.readings:,} readings: wall time", replayed.seconds, "s")
    yield plain("`replay`: peak memory", replayed.usage.peak_megabytes, "MB")

    # With no service running, one process does all the work, so its time and memory are the whole cost.
    first, repeat = (run(stage, stopped, "import", file) for _ in range(2))
    check_archive(stopped.archive, workload)
    stopped.start()
    for machine, expected in replayed.by_machine.items():
        found = stopped.machine(machine)
        require((means(found), found["due"]) == (means(expected), expected["due"]), f"replay disagrees on {machine}")
    meter.terminate(stopped)
    yield plain("`import`, with the rebuild: wall time", first.seconds, "s")
    yield plain("`import`: peak memory", first.usage.peak_megabytes, "MB")
    yield at_least("Speed, against `replay`", replayed.seconds / first.seconds, 0.5)
    yield plain("`import` of the same file again: wall time", repeat.seconds, "s")

    running = stage.wearline(settings()).start()
    yield from delay_rows("otherwise idle", [alert_millis(stage, running) for _ in range(QUIET_ALARMS)])
    yield from delay_rows("during an import", alerts_during(stage, running, "import", file))
    yield from delay_rows("during a rebuild of all machines", alerts_during(stage, running, "rebuild"))
    yield plain("The service meanwhile: peak memory", meter.terminate(running).peak_megabytes, "MB")
    check_archive(running.archive, workload)
    file.unlink()


def rebuilding(stage: Stage) -> Iterator[Figure]:
    """`rebuild` of one machine of 1,000, with a year of readings at one a minute

    Each of its ten parameters has that many. The other machines have two readings a day for each parameter, so every
    day's file holds all machines.
    """
    days = max(3, round(365 * stage.scale))
    year = {"seconds": days * DAY, "start": START - days * DAY, "life_factor": 2000}
    dense = Workload(1, interval_seconds=60, **year)
    # Its readings fall between those of the first machine's dense ones.
    sparse = Workload(stage.machines(), interval_seconds=DAY // 2, **year).but(start=dense.start + 30)
    files, wearline = [write(stage, dense), write(stage, sparse)], stage.wearline(settings())
    imported = run(stage, wearline, "import", *files)
    for file in files:
        file.unlink()
    require(wearline.archive.count("readings") == dense.readings + sparse.readings, "the archive is not whole")
    yield plain(f"`import` of {dense.readings + sparse.readings:,} readings of {days} days", imported.seconds, "s")
    yield plain("That import: peak memory", imported.usage.peak_megabytes, "MB")

    def figures() -> str:
        return json.dumps(wearline.machine(FIRST_MACHINE)["elements"])

    wearline.start()
    before, read_before = figures(), meter.megabytes_read(wearline)
    rebuilt = run(stage, wearline, "rebuild", "--machine", FIRST_MACHINE)
    read = meter.megabytes_read(wearline) - read_before
    require(figures() == before, "the rebuild changed the machine")
    yield at_most(f"`rebuild` of one machine with {dense.readings:,} readings", rebuilt.seconds, 10, "s")
    yield plain("Read by the service for that", read, "MB")
    yield plain(
        "The archive's readings", sum(it.stat().st_size for it in wearline.archive.files("readings")) / 1e6, "MB"
    )
    yield from delay_rows("during that rebuild", alerts_during(stage, wearline, "rebuild", "--machine", FIRST_MACHINE))
    yield plain("The service: peak memory", meter.terminate(wearline).peak_megabytes, "MB")
