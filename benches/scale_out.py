"""What would limit many instances: commits, state traffic, repeated work, and the pause of a rebalance."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing

import meter
from checks import require
from figures import Figure, at_most, plain
from harness import Server, Wearline
from stage import Stage, metrics
from topics import PARTITIONS, Progress, end_offsets, reached, scan, state_bytes
from workload import PARAMETERS, WINDOW_SECONDS, Workload, settings

# Event time runs this much faster, so that every phase can take in one whole window.
SPEED = 5
PHASE_SECONDS = WINDOW_SECONDS / SPEED


def mean_millis(totals: dict[str, float], histogram: str) -> float:
    return 1000 * totals[f"{histogram}_sum"] / totals[f"{histogram}_count"]


def longest_pause(survivor: Server, progress: Progress, is_rebalanced: Callable[[], bool]) -> float:
    """The longest that any partition goes without a commit, until `is_rebalanced` holds and all are moving."""
    started = time.monotonic()
    offsets, moved, longest = progress.offsets(), [started] * PARTITIONS, 0.0

    def all_moving() -> bool:
        nonlocal longest
        now = time.monotonic()
        for partition, offset in enumerate(progress.offsets()):
            if offset != offsets[partition]:
                longest = max(longest, now - moved[partition])
                offsets[partition], moved[partition] = offset, now
        # A small trial may leave a partition without a machine.
        stalest = min(moment for moment, offset in zip(moved, offsets, strict=True) if offset > 0)
        return now > started + 3 and stalest > now - 2 and is_rebalanced()

    meter.watch(survivor, all_moving, "committing every partition")
    return longest


def under_full_load(stage: Stage) -> Iterator[Figure]:
    workload = Workload(stage.machines())
    totals = stage.run(workload).metrics
    yield plain("Catching up: readings in a commit", workload.readings / totals["wearline_commits_total"])
    yield plain("Catching up: mean time of a commit", mean_millis(totals, "wearline_commit_seconds"), "ms")
    saved = state_bytes(stage.kafka, stage.filled(workload).prefix)
    yield plain("State of a machine, which is what a takeover reads", saved / workload.machines, "bytes")
    # Each partition starts with an empty checkpoint, and a small trial ends before the next.
    if (checkpoints := totals["wearline_checkpoint_seconds_count"] - PARTITIONS) > 0:
        yield plain("Catching up: readings in a partition's checkpoint", workload.readings / checkpoints)
        yield plain(
            "Catching up: mean time of a checkpoint",
            1000 * totals["wearline_checkpoint_seconds_sum"] / checkpoints,
            "ms",
        )
        yield plain(
            "Catching up: state written a reading", totals["wearline_state_bytes_total"] / workload.readings, "bytes"
        )


def working(wearline: Wearline) -> bool:
    return wearline.is_ready() and wearline.metric("wearline_commits_total") > 0


def scale_out(stage: Stage) -> Iterator[Figure]:
    """Commits, state traffic, repeated work, and the pauses when an instance joins or dies"""
    yield from under_full_load(stage)

    workload = Workload(stage.machines(200), seconds=3600)
    rate = workload.machines * PARAMETERS * SPEED
    prefix = stage.new_prefix()
    topic = f"{prefix}.events"
    shared = (stage.kafka_backend(prefix), {"archive": {"path": str(stage.folder("archive"))}}, settings())
    first = stage.wearline(*shared).start()
    feed = stage.start("feed", *workload.line("--kafka", stage.kafka.brokers, "--topic", topic, "--rate", rate))
    meter.watch(first, lambda: working(first), "its first commit")
    commits = first.metric("wearline_commits_total")
    (alone,) = meter.core_shares([first], PHASE_SECONDS)
    totals = metrics(first)
    yield plain(
        f"Live at {rate:,} a second: commits a second", (totals["wearline_commits_total"] - commits) / PHASE_SECONDS
    )
    yield plain("Live: mean time of a commit", mean_millis(totals, "wearline_commit_seconds"), "ms")
    yield plain("Live: one instance's share of a core", alone, "%")

    with closing(Progress(stage.kafka, prefix, topic)) as progress:
        second = stage.wearline(*shared).start(wait=False)
        joining = longest_pause(first, progress, lambda: working(second))
        yield plain("A second instance joins: longest pause of a partition", joining, "s")
        together = sum(meter.core_shares([first, second], PHASE_SECONDS))
        yield plain("Two instances' share of a core, together", together, "%")

        before = metrics(first)
        second.kill()
        yield at_most(
            "It is killed: longest pause of a partition", longest_pause(first, progress, lambda: True), 30, "s"
        )
        recovery = {name: value - before.get(name, 0) for name, value in metrics(first).items()}
        yield plain("Of that, mean time of a recovery", mean_millis(recovery, "wearline_recovery_seconds"), "ms")

        meter.terminate(feed, -signal.SIGTERM)
        sent = sum(b'"type":"reading"' in (message.value() or b"") for message in scan(stage.kafka, topic))
        ends = end_offsets(stage.kafka, topic, "read_committed")
        meter.watch(first, lambda: reached(progress.offsets(), ends), "the end of the topic")
    meter.terminate(first)
    counts = "SELECT count(*) AS rows, count(DISTINCT (machine, element, parameter, time)) AS different FROM readings"
    found = first.archive.query(counts)[0]
    require(found == {"rows": sent, "different": sent}, f"{sent} readings were sent, and the archive has {found}")
