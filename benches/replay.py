"""`wearline replay` of a JSON Lines file. Both it and DuckDB are timed as whole processes."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import meter
from checks import check_projection, means, require
from figures import Figure, at_most, plain
from harness import binary
from programs import BENCHES
from stage import Stage
from workload import FIRST_MACHINE, Workload, settings


@dataclass(frozen=True)
class Timed:
    seconds: float
    usage: meter.Usage
    by_machine: dict[str, Any]


def timed(stage: Stage, *line: object) -> Timed:
    started = time.monotonic()
    program = stage.start("replay", *line)
    usage = meter.until_exit(program)
    seconds = time.monotonic() - started
    outputs = [json.loads(text) for text in program.log().splitlines() if text.startswith("{")]
    results = [output for output in outputs if output.get("type") != "alert"]
    return Timed(seconds, usage, {result["machine"]: result for result in results})


def rows(title: str, run: Timed) -> Iterator[Figure]:
    yield plain(f"{title}: wall time", run.seconds, "s")
    yield plain(f"{title}: CPU time", run.usage.cpu_seconds, "s")
    yield plain(f"{title}: peak memory", run.usage.peak_megabytes, "MB")


def check_agreement(ours: Timed, theirs: Timed, workload: Workload) -> None:
    require(len(ours.by_machine) == len(theirs.by_machine) == workload.machines, "a machine is missing")
    check_projection(ours.by_machine[FIRST_MACHINE], workload)
    for machine, result in theirs.by_machine.items():
        projection = ours.by_machine[machine]
        same_means = abs(sum(means(projection).values()) - result["sum_of_means"]) < 0.01
        require(same_means and result["due"] is not None, f"DuckDB disagrees on {machine}")
    require(any(projection["due"] for projection in ours.by_machine.values()), "no machine has a due date")


def replay(stage: Stage) -> Iterator[Figure]:
    """`replay` of 12 million readings against DuckDB, and of the same file backwards"""
    workload = Workload(stage.machines(), seconds=20 * 60)
    folder = stage.folder("files")
    folder.mkdir()
    ordered, backwards, config = folder / "ordered.jsonl", folder / "backwards.jsonl", folder / "wearline.toml"
    config.write_text(settings())
    for file, line in ((ordered, workload.line()), (backwards, ["tac", str(ordered)])):
        with file.open("wb") as out:
            subprocess.run(line, stdout=out, check=True)
            # Or the writing would go on during the runs.
            os.fsync(out.fileno())

    replay_line = (binary(), "replay", "--json", "--config", config)
    duckdb_line = (sys.executable, BENCHES / "duckdb_job.py")
    pairs = [(timed(stage, *replay_line, ordered), timed(stage, *duckdb_line, ordered)) for _ in range(3)]
    ours, theirs = (sorted(runs, key=lambda run: run.seconds)[1] for runs in zip(*pairs, strict=True))
    for pair in pairs:
        check_agreement(*pair, workload)
    yield from rows(f"`replay` of {ordered.stat().st_size / 1e9:.3g} GB, median of three", ours)
    yield from rows("DuckDB, median of three", theirs)
    yield at_most("Wall time, against DuckDB", ours.seconds / theirs.seconds, 1)

    unordered = timed(stage, *replay_line, backwards)
    require(unordered.by_machine == ours.by_machine, "the file gives other projections backwards")
    yield from rows("`replay` of the file backwards", unordered)
    ordered.unlink()
    backwards.unlink()
