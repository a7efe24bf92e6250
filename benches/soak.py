"""Ten simulated years through one process."""

import functools
import sqlite3
import subprocess
from collections.abc import Iterator
from contextlib import closing

import meter
from checks import require
from figures import Figure, at_most, shown
from harness import Wearline, binary, command
from stage import Stage

YEARS = 10
LINES_PER_REQUEST = 2_000


def state_kilobytes(wearline: Wearline) -> float:
    with closing(sqlite3.connect(f"file:{wearline.data_dir / 'wearline.db'}?mode=ro", uri=True)) as database:
        return float(database.execute("SELECT total(length(value)) FROM state").fetchone()[0]) / 1e3


def soak(stage: Stage) -> Iterator[Figure]:
    """Ten simulated years of two packers, embedded: memory and state must level off"""
    plant = ["simulate", "--machines=2", f"--duration={YEARS}y", f"--interval={round(120 / stage.scale)}m"]
    lines = subprocess.run([binary(), *plant], stdout=subprocess.PIPE, check=True).stdout.splitlines()
    settings = command(*plant, "--print-settings").stdout
    wearline = stage.wearline(settings, {"archive": {"flush_interval": "1s"}})
    wearline.settings.pop("source", None)
    wearline.start()
    memory, state, database = [], [], []
    for year in range(YEARS):
        first, end = year * len(lines) // YEARS, (year + 1) * len(lines) // YEARS
        for start in range(first, end, LINES_PER_REQUEST):
            wearline.send(b"\n".join(lines[start : min(start + LINES_PER_REQUEST, end)]))
        meter.watch(wearline, functools.partial(is_archived, wearline, end), f"the end of year {year + 1}")
        memory.append(meter.megabytes(wearline, "VmRSS"))
        state.append(state_kilobytes(wearline))
        database.append((wearline.data_dir / "wearline.db").stat().st_size / 1e6)
    meter.terminate(wearline)
    archived = sum(wearline.archive.count(table) for table in ("readings", "states", "stops", "maintenance", "usage"))
    require(archived == len(lines), f"the archive holds {archived} of {len(lines)} events")

    for title, figures in [("Memory, MB", memory), ("Saved state, kB", state), ("Database, MB", database)]:
        yield Figure(f"{title}, year by year", " ".join(map(shown, figures)))
        yield at_most(
            f"{title}: the last five years' most, against the first five's", max(figures[5:]) / max(figures[:5]), 1.1
        )


def is_archived(wearline: Wearline, events: int) -> bool:
    return wearline.metric("wearline_events_total") >= events and wearline.metric("wearline_unarchived_bytes") == 0
