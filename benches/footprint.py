"""What Wearline takes in memory and on disk."""

import time
from collections.abc import Iterator

import meter
from checks import require
from figures import Figure, at_most, plain
from harness import Archive, free_port
from stage import Stage
from topics import state_bytes
from workload import PARAMETERS, WINDOW_SECONDS, Workload, settings


def idle(stage: Stage) -> Iterator[Figure]:
    """Memory and CPU with nothing to do, in both backends"""
    broker = {"source": [{"kind": "mqtt", "listen": f"127.0.0.1:{free_port()}", "topics": ["plant/#"]}]}
    backends = {
        "Embedded, with the built-in broker": stage.wearline(broker, settings()).start(),
        "On Kafka": stage.wearline(stage.kafka_backend(stage.new_prefix()), settings()).start(),
    }
    time.sleep(3)
    shares = meter.core_shares(list(backends.values()), seconds=max(2, 15 * stage.scale))
    for (title, wearline), share in zip(backends.items(), shares, strict=True):
        memory = meter.megabytes(wearline, "VmRSS")
        require(wearline.is_ready(), "the idle service is not ready")
        meter.terminate(wearline)
        yield at_most(f"{title}: resident memory", memory, 20, "MB")
        yield at_most(f"{title}: share of a core", share, 1, "%")


def million(stage: Stage) -> Iterator[Figure]:
    """A million parameters: memory, restart time and state"""
    workload = Workload(stage.machines(100_000), 3 * WINDOW_SECONDS, interval_seconds=WINDOW_SECONDS, per_record=10)
    parameters = workload.machines * PARAMETERS
    run = stage.run(workload)
    yield plain(f"{parameters:,} parameters, three windows each: peak memory", run.speed.peak_megabytes, "MB")
    saved = state_bytes(stage.kafka, stage.filled(workload).prefix)
    yield at_most("State of a parameter", saved / parameters, 4000, "bytes")

    started = time.monotonic()
    wearline = stage.own(run.wearline).start(wait=False)
    meter.watch(wearline, wearline.is_ready, "being ready")
    yield plain("Restart, until ready", time.monotonic() - started, "s")
    last_machine = f"m{workload.machines - 1:04}"
    wearline.wait_until(lambda: wearline.machine(last_machine), f"the projection of {last_machine}")
    yield plain("Restart: peak memory", meter.megabytes(wearline), "MB")


def bytes_per_reading(archive: Archive, workload: Workload) -> float:
    return sum(file.stat().st_size for file in archive.files("readings")) / workload.readings


def archive(stage: Stage) -> Iterator[Figure]:
    """The archive's size with jittered times, and what a query for one machine reads"""
    workload = Workload(stage.machines(), seconds=10 * 60, per_record=10, jitter_millis=200)
    written = stage.run(workload).wearline.archive
    yield plain("Times jittered by up to 200 ms: a reading", bytes_per_reading(written, workload), "bytes")

    machine = f"m{workload.machines // 2:04}"
    groups = written.query(f"""
        SELECT count(*) AS groups, count(*) FILTER (needed) AS read, sum(num_values) FILTER (needed) AS rows
        FROM (SELECT *, '{machine}' BETWEEN stats_min_value AND stats_max_value AS needed
              FROM parquet_metadata('{written.folder}/readings/*/*.parquet') WHERE path_in_schema = 'machine')
    """)[0]
    require(groups["read"] > 0, "the row groups have no statistics of the machine")
    yield Figure("Row groups that a query for one machine cannot skip", f"{groups['read']} of {groups['groups']}")
    yield plain("Their share of the readings", 100 * groups["rows"] / workload.readings, "%")
