"""A filled Kafka topic to Kafka and Parquet. The first half is warm-up; CPU time counts from there to the exit."""

from collections.abc import Iterator

from figures import Figure, at_least, at_most, plain
from programs import FLINK, STREAMS
from stage import Speed, Stage
from topics import forget_run, state_bytes
from workload import PARAMETERS, WINDOW_SECONDS, Workload


def rows(title: str, speed: Speed) -> Iterator[Figure]:
    yield plain(f"{title}: readings per CPU-second", speed.per_cpu_second)
    yield plain(f"{title}: readings a second", speed.per_second)
    yield plain(f"{title}: peak memory", speed.peak_megabytes, "MB")


def peers(stage: Stage) -> Iterator[Figure]:
    """Wearline, Kafka Streams and Flink on 24 million readings"""
    workload = Workload(stage.machines())
    ours = stage.run(workload).speed
    yield from rows("Wearline", ours)
    theirs = []
    for peer in (STREAMS, FLINK):
        theirs.append(stage.run_peer(peer, stage.filled(workload)))
        yield from rows(peer.title, theirs[-1])
    fastest = max(speed.per_cpu_second for speed in theirs)
    smallest = min(speed.peak_megabytes for speed in theirs)
    yield at_least("Readings per CPU-second, against the faster peer", ours.per_cpu_second / fastest, 3)
    yield at_most("Peak memory, against the smaller peer", ours.peak_megabytes / smallest, 0.25)


def poll(stage: Stage) -> Iterator[Figure]:
    """Wearline against a loop that only polls the same topic"""
    workload = Workload(stage.machines())
    ours = stage.run(workload).speed
    loop = stage.run_poll_only(stage.filled(workload))
    yield plain("Wearline: readings per CPU-second", ours.per_cpu_second)
    yield from rows("Polling only", loop)
    yield at_least("Readings per CPU-second, against polling only", ours.per_cpu_second / loop.per_cpu_second, 0.5)


def batched(stage: Stage) -> Iterator[Figure]:
    """Ten readings to a record, against one"""
    workload = Workload(stage.machines())
    single = stage.run(workload).speed
    ten = stage.run(workload.but(per_record=10)).speed
    yield from rows("Ten readings to a record", ten)
    yield at_least("Readings per CPU-second, against one to a record", ten.per_cpu_second / single.per_cpu_second, 2)


def machines(stage: Stage) -> Iterator[Figure]:
    """The same number of readings from ten times the machines

    Both runs have ten readings to a record, so that the Kafka client's share does not hide the difference.
    """
    workload = Workload(stage.machines(), per_record=10)
    few = stage.run(workload).speed
    many = stage.run(workload.but(machines=10 * workload.machines, seconds=workload.seconds // 10)).speed
    yield from rows(f"{10 * workload.machines:,} machines, ten readings to a record", many)
    yield at_most(f"Cost of a reading, against {workload.machines:,}", few.per_cpu_second / many.per_cpu_second, 1.5)


def lives(stage: Stage) -> Iterator[Figure]:
    """One machine whose lives are a thousand times as long

    The models' share is what the same topic costs less when no parameter is described. That counts windows and
    the publishing of projections as models too, so it is an upper bound.
    """
    factor = stage.machines()
    workload = Workload(machines=1, seconds=40 * WINDOW_SECONDS * factor, life_factor=factor)
    modelled = stage.run(workload).speed
    filled = stage.filled(workload)
    yield from rows(f"Lives {factor:,} times as long", modelled)
    yield at_most("State of a parameter", state_bytes(stage.kafka, filled.prefix) / PARAMETERS, 4000, "bytes")
    forget_run(stage.kafka, filled.prefix)
    archived_only = stage.run_wearline(filled).speed
    yield plain("With no parameter described: readings per CPU-second", archived_only.per_cpu_second)
    yield at_most(
        "The models' share of CPU", 100 - 100 * modelled.per_cpu_second / archived_only.per_cpu_second, 50, "%"
    )
