"""The embedded backend behind Mosquitto. Publisher, broker and subscriber share the machine."""

import time
from collections.abc import Callable, Iterator

import meter
from checks import check_archive
from figures import Figure, at_least, plain
from harness import Mosquitto, Server
from programs import baseline
from stage import Stage
from workload import Workload, settings


def per_second(stage: Stage, workload: Workload, broker: Mosquitto, reader: Server, whole: Callable[[], bool]) -> float:
    started = time.monotonic()
    publisher = stage.start("publisher", *workload.line("--mqtt", broker.url))
    meter.watch(reader, whole, "the last message")
    seconds = time.monotonic() - started
    meter.until_exit(publisher)
    return workload.readings / seconds


def mqtt(stage: Stage) -> Iterator[Figure]:
    """Embedded, QoS 1 through Mosquitto, against a subscriber that stores nothing"""
    workload = Workload(stage.machines(), seconds=70)
    subscriber_program = baseline("bare-subscriber")

    with Mosquitto(stage.folder("mosquitto")) as broker:
        subscriber = stage.start("subscriber", subscriber_program, broker.url, "plant/#", workload.readings)
        subscriber.wait_for_log("subscribed")
        last_line = f"received {workload.readings} messages"
        theirs = per_second(stage, workload, broker, subscriber, lambda: last_line in subscriber.log())
        subscriber.kill()

    with Mosquitto(stage.folder("mosquitto")) as broker:
        source = {"kind": "mqtt", "url": broker.url, "topics": ["plant/#"]}
        wearline = stage.wearline({"source": [source]}, settings()).start()

        def all_stored() -> bool:
            return wearline.metric("wearline_source_events_total") >= workload.readings

        ours = per_second(stage, workload, broker, wearline, all_stored)
        usage = meter.terminate(wearline)
    check_archive(wearline.archive, workload)

    yield plain("Wearline: messages stored a second", ours)
    yield plain("Wearline: peak memory", usage.peak_megabytes, "MB")
    yield plain("A subscriber that stores nothing: messages a second", theirs)
    yield at_least("Messages a second, against that subscriber", 100 * ours / theirs, 70, "%")
