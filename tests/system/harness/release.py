"""The fixtures of a release, and a service that runs on them. tests/fixtures/README.md describes the files."""

import base64
import json
import re
import shutil
import tarfile
from collections.abc import Iterable
from contextlib import chdir
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypedDict
from urllib.parse import quote

from harness import snapshot
from harness.archive import Archive
from harness.kafka import Kafka
from harness.mosquitto import Mosquitto
from harness.wearline import ROOT, Wearline, command

FIXTURES = ROOT / "tests" / "fixtures"
BACKENDS = ("embedded", "kafka-json", "kafka-avro")

Event = dict[str, Any]


class Stage(TypedDict):
    """What is sent in one go."""

    events: list[Event]
    # Events that were sent before, and must not count again.
    repeats: list[Event]
    invalid: list[Event]
    # Each has a `topic`, a `payload` in Base64, and the `events` that it stands for.
    sparkplug: list[dict[str, Any]]


@dataclass(frozen=True)
class Release:
    folder: Path

    def __str__(self) -> str:
        return self.folder.name

    def read(self, name: str) -> Any:
        return json.loads((self.folder / name).read_text(encoding="utf-8"))

    @property
    def stages(self) -> dict[str, Stage]:
        return dict(self.read("stages.json"))

    def unpack(self, backend: str, data_dir: Path) -> Path:
        with tarfile.open(self.folder / f"{backend}-data.tar.xz") as packed:
            for member in packed:
                if content := packed.extractfile(member):
                    (data_dir / member.name).parent.mkdir(parents=True, exist_ok=True)
                    (data_dir / member.name).write_bytes(content.read())
        return data_dir

    def replay(self, history: Path) -> list[Any]:
        outputs = command("replay", history, "--config", self.folder / "plant.toml", "--json").stdout
        return of_known_types(map(json.loads, outputs.splitlines()))

    def query(self, archive: Archive, scratch: Path) -> list[list[Any]]:
        """The rows that the DuckDB and Polars examples of this release's manual give, as sorted JSON."""
        manual = (self.folder / "archive.md.txt").read_text(encoding="utf-8")
        link = scratch / "wearline-data" / "archive"
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(archive.folder)
        with chdir(scratch):
            results = [Archive(scratch).query(sql) for sql in re.findall(r"```sql\n(.*?)```", manual, re.S)]
            for code in re.findall(r"```python\n(import polars.*?)```", manual, re.S):
                printed: list[Any] = []
                exec(code, {"print": printed.append})
                results += [frame.to_dicts() for frame in printed]

        def names(row: dict[str, Any]) -> list[str]:
            return [str(row.get(key)) for key in ("time", "start", "machine", "element", "parameter", "rule")]

        return [sorted(as_json(rows), key=names) for rows in results]


def releases() -> list[Release]:
    found = [Release(folder) for folder in sorted(FIXTURES.glob("release-*"))]
    if not found:
        raise RuntimeError(f"{FIXTURES} has no release's fixtures")
    return found


def as_json(value: Any) -> Any:
    """With times written as in the outputs."""
    return json.loads(json.dumps(value, default=lambda time: datetime.isoformat(time).replace("+00:00", "Z")))


def of_known_types(outputs: Iterable[Any]) -> list[Any]:
    """A later release may add other types of output."""
    return [output for output in outputs if output["type"] in ("alert", "projection", "reject")]


class ReleaseService(Wearline):
    """Runs a release's plant, with a Sparkplug source, an MQTT sink and a webhook."""

    def __init__(self, folder: Path, release: Release, mosquitto: Mosquitto, webhook_url: str) -> None:
        source = {"name": "edge", "url": mosquitto.url, "topics": ["spBv1.0/#"], "mapping": [{"preset": "sparkplug"}]}
        sinks = [
            {"name": "broker", "url": mosquitto.url, "outputs": ["alerts", "projections", "rejects"]},
            {"name": "hook", "url": webhook_url},
        ]
        super().__init__(
            folder,
            (release.folder / "plant.toml").read_text(encoding="utf-8"),
            {"source": [source], "sink": sinks, "archive": {"flush_interval": "1h", "compact": False}},
        )
        shutil.copy(release.folder / "priors.json", folder)
        self.release = release
        self.mosquitto = mosquitto

    def use_kafka(self, kafka: Kafka, prefix: str, backend: str) -> None:
        encoding = backend.removeprefix("kafka-")
        self.settings["kafka"] = {"brokers": kafka.brokers, "prefix": prefix, "partitions": 2, "format": encoding}

    def restore(self, backend: str, kafka: Kafka | None = None, prefix: str = "") -> None:
        """Puts back what the release left when it was killed."""
        self.release.unpack(backend, self.data_dir)
        if kafka:
            self.use_kafka(kafka, prefix, backend)
            snapshot.restore(kafka, prefix, self.release.folder / f"{backend}-topics.json.xz")

    def send_stage(self, stage: Stage) -> None:
        """Returns once the log holds all of it."""
        wanted = self.metric("wearline_source_events_total", source="edge")
        for message in stage["sparkplug"]:
            self.mosquitto.publish(message["topic"], [base64.b64decode(message["payload"])], qos=0)
            wanted += len(message["events"])

        def is_stored() -> bool:
            if self.metric("wearline_source_rejects_total", source="edge"):
                raise RuntimeError(f"a Sparkplug message was rejected: {self.get('/api/rejects').text}")
            return self.metric("wearline_source_events_total", source="edge") >= wanted

        self.wait_until(is_stored, "the Sparkplug readings")
        # One request makes one record for each machine, so the clock cannot close a window in the middle of it.
        self.send(stage["repeats"] + stage["events"] + stage["invalid"])

    def projections(self) -> dict[str, Any]:
        return {projection["machine"]: projection for projection in self.get("/api/machines").json()}

    def view(self) -> dict[str, Any]:
        """What the API shows of the plant."""
        projections = self.projections()
        return {
            "machines": list(projections),
            "projections": projections,
            "details": {name: self.get(f"/api/detail/{quote(name, safe='')}").json() for name in projections},
            "alerts": self.get("/api/alerts").json(),
            "rejected": sorted(reject["payload"] for reject in self.get("/api/rejects").json()),
        }

    def archived_alerts(self) -> list[Any]:
        columns = "id, state, machine, element, parameter, time, rule, severity, message"
        return list(as_json(self.archive.query(f"SELECT {columns} FROM alerts ORDER BY machine, time, id, state")))
