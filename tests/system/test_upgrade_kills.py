"""Kills during the first starts on a release's data, which is when stored formats are migrated, lose nothing."""

import random
import signal
import threading
import time
from contextlib import closing

import pytest
from confluent_kafka import TopicPartition

# This changes no output, but makes even a build with nothing to migrate save its state anew before it is ready.
OTHER_LIMITS = {"limits": {"machines": 1000}}


def gets_ready_before_a_kill(service, delay, after=lambda: True):
    """Starts the service, and kills it `delay` seconds after the condition holds, or once it is ready."""
    process, is_over = service.start(wait=False).process, threading.Event()

    # In a thread, because a request to a service that is starting may block until it has started.
    def kill():
        while not after() and not is_over.wait(0.0002):
            pass
        is_over.wait(delay)
        process.kill()

    killer = threading.Thread(target=kill)
    killer.start()
    deadline = time.monotonic() + 60
    try:
        while not (was_ready := service.is_ready()) and service.is_running():
            assert time.monotonic() < deadline, "it no longer gets ready"
            killer.join(0.005)
    finally:
        is_over.set()
        killer.join()
    assert service.wait() == -signal.SIGKILL
    return was_ready


@pytest.mark.parametrize(("backend", "first_delay", "growth"), [("embedded", 0.001, 1.2), ("kafka-json", 0.02, 1.8)])
def test_kills_all_through_start_up(restore, backend, first_delay, growth):
    upgrade = restore(backend)
    # A migration runs only until it first succeeds, so each kill comes a little later than the last. That covers the
    # whole start-up on a machine of any speed.
    moments, delays = random.Random(1), [first_delay]
    while not gets_ready_before_a_kill(upgrade.service, delays[-1]):
        delays.append(delays[-1] * moments.uniform(1.02, growth))
    assert len(delays) > 1
    upgrade.check_it_carries_on()


def kill_while_it_writes(upgrade, stored):
    """A timer can miss the few milliseconds of a migration's writes. These kills follow a change in `stored()`."""
    upgrade.service.settings |= OTHER_LIMITS
    moments, at_first = random.Random(2), stored()
    for attempt in range(6):
        before, delay = stored(), moments.uniform(0, 0.002 * attempt)
        if gets_ready_before_a_kill(upgrade.service, delay, lambda before=before: stored() != before):
            break
    assert stored() != at_first
    upgrade.check_it_carries_on()


def test_kills_while_the_database_is_written(restore):
    upgrade = restore("embedded")
    files = [upgrade.service.data_dir / name for name in ("wearline.db", "wearline.db-wal")]

    def changed_at():
        try:
            return [(file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        except FileNotFoundError:
            return None

    kill_while_it_writes(upgrade, changed_at)


def test_kills_while_the_state_topic_is_written(restore, kafka, prefix):
    upgrade = restore("kafka-avro")
    partitions = [TopicPartition(f"{prefix}.state", n) for n in range(upgrade.service.settings["kafka"]["partitions"])]
    with closing(kafka.consumer({"isolation.level": "read_uncommitted"})) as consumer:
        kill_while_it_writes(upgrade, lambda: [consumer.get_watermark_offsets(each, 60) for each in partitions])
