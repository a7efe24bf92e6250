"""How quickly a large plant's pages are served."""

import statistics
import subprocess
import time
from collections.abc import Iterator

import meter
from checks import require
from figures import Figure, plain
from harness import Wearline
from stage import Stage
from workload import WINDOW_SECONDS, Workload, settings

REQUEST_BYTES = 4 << 20


def timed(title: str, wearline: Wearline, path: str, expected: str, repeats: int) -> Iterator[Figure]:
    cpu_seconds, waits_millis = meter.cpu_seconds(wearline), []
    for _ in range(repeats):
        started = time.monotonic()
        response = wearline.get(path)
        waits_millis.append(1000 * (time.monotonic() - started))
        require(response.status == 200 and expected in response.text, f"{path} lacks {expected!r}")
    yield plain(f"{title}: median wait", statistics.median(waits_millis), "ms")
    yield plain(f"{title}: CPU", 1000 * (meter.cpu_seconds(wearline) - cpu_seconds) / repeats, "ms")
    yield plain(f"{title}: size", len(response.text.encode()) / 1000, "KB")


def pages(stage: Stage) -> Iterator[Figure]:
    """The pages of a plant of 10,000 machines"""
    workload = Workload(stage.machines(10_000), 4 * WINDOW_SECONDS, interval_seconds=WINDOW_SECONDS)
    wearline = stage.wearline(settings()).start()
    with subprocess.Popen(workload.line(), stdout=subprocess.PIPE) as simulation:
        while simulation.stdout and (lines := simulation.stdout.readlines(REQUEST_BYTES)):
            wearline.send(b"".join(lines))
    wearline.wait_until(lambda: wearline.metric("wearline_events_total") >= workload.readings, "every reading", 900)
    # After a restart no projection has been decoded, which is the worst case.
    require(wearline.stop(timeout=900) == 0, "it did not stop cleanly")
    wearline.start()

    count, last = f"<strong>{workload.machines:,}</strong>", f"m{workload.machines - 1:04}"
    yield from timed("The plant, every projection new", wearline, "/", count, repeats=1)
    yield from timed("The plant, again", wearline, "/", count, repeats=20)
    yield from timed("A search", wearline, f"/?search={last}", f"name={last}", repeats=20)
    yield from timed("A machine", wearline, f"/machine?name={last}", "<polyline", repeats=20)
