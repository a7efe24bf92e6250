"""A run counts only if its outputs are right."""

import json
from collections import Counter
from typing import Any

from harness import Archive, Kafka
from topics import scan
from workload import FIRST_MACHINE, PARAMETERS, Means, Workload

# With fewer, there may be no fit yet.
WINDOWS_FOR_A_FIT = 15


def require(holds: bool, problem: str) -> None:
    if not holds:
        raise RuntimeError(f"wrong output: {problem}")


def check_archive(archive: Archive, workload: Workload) -> None:
    """Every parameter has each of its readings, once. The live scenario's alarms are no part of the workload."""
    series = (
        "SELECT count(*) AS n FROM readings WHERE machine NOT LIKE 'm-alarm-%' GROUP BY machine, element, parameter"
    )
    found = archive.query(f"SELECT count(*) AS series, min(n) AS least, max(n) AS most FROM ({series})")[0]
    expected = {"series": workload.machines * PARAMETERS, "least": workload.steps, "most": workload.steps}
    require(found == expected, f"the archive has {found}, not {expected}")
    require(archive.count("rejects") == 0, "some readings were rejected")


def check_projections(kafka: Kafka, topic: str, workload: Workload) -> None:
    """Each machine has one for every closed window and none twice, and the first machine's last one is right."""
    counts: Counter[bytes | None] = Counter()
    digests = set()
    last = b"null"
    for message in scan(kafka, topic):
        counts[message.key()] += 1
        digests.add(hash(message.value()))
        if message.key() == FIRST_MACHINE.encode():
            last = message.value() or last
    require(len(digests) == counts.total(), f"{topic} holds a projection twice")
    whole = sum(count >= workload.closed_windows for count in counts.values())
    require(whole >= workload.machines, f"only {whole} machines have {workload.closed_windows} projections in {topic}")
    check_projection(json.loads(last), workload)


def check_projection(projection: Any, workload: Workload) -> None:
    found = means(projection)
    expected = workload.last_means()
    agrees = any(all(abs(found[key] - mean) < 1e-4 for key, mean in window.items()) for window in expected)
    require(agrees, f"the window means are {found}, not one of {expected}")
    # Wearline gives a date only where the rise is clear of the noise, which may take longer than a run.
    parameters = [each for element in projection.get("elements", []) for each in element["parameters"]]
    is_fitted = projection["due"] is not None or any(each["speed_per_hour"] is not None for each in parameters)
    require(is_fitted or workload.closed_windows < WINDOWS_FOR_A_FIT * workload.life_factor, "there is no fit")


def means(projection: Any) -> Means:
    """Wearline lists parameters under their elements; the peers have one flat list."""
    elements = projection.get("elements") or [{"element": None, "parameters": projection["parameters"]}]
    return {
        (element["element"] or parameter["element"], parameter["parameter"]): parameter["value"]
        for element in elements
        for parameter in element["parameters"]
    }
