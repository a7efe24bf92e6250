"""The real binary, as a service or as a command."""

import http.client
import json
import os
import subprocess
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import tomli_w

from harness.archive import Archive
from harness.server import Server

ROOT = Path(__file__).resolve().parents[3]

Settings = str | Mapping[str, Any]


def binary() -> Path:
    target = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
    path = Path(os.environ.get("WEARLINE_BIN", target / "debug" / "wearline")).resolve()
    if not path.is_file():
        raise RuntimeError(f"{path} is missing: build it, or set WEARLINE_BIN")
    return path


def command(
    *arguments: object, expect: int = 0, stdin: str = "", cwd: Path | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs `wearline` to its end, and insists on the exit code."""
    line = [str(part) for part in (binary(), *arguments)]
    result = subprocess.run(line, input=stdin, capture_output=True, text=True, timeout=600, cwd=cwd)
    if result.returncode != expect:
        raise RuntimeError(f"{line} exited with {result.returncode}, not {expect}:\n{result.stderr}")
    return result


def _merged(base: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in more.items():
        if isinstance(value, Mapping):
            merged[key] = _merged(merged.get(key, {}), value)
        elif isinstance(value, list):
            merged[key] = merged.get(key, []) + value
        else:
            merged[key] = value
    return merged


@dataclass(frozen=True)
class Response:
    status: int
    headers: Mapping[str, str]
    text: str

    def json(self) -> Any:
        return json.loads(self.text)


class Wearline(Server):
    """`wearline run`, with a `data_dir` and an HTTP port of its own.

    Each part of the settings is TOML text or a dictionary; tables are merged and lists are joined.
    `settings` may be changed between restarts.
    """

    def __init__(self, folder: Path, *parts: Settings) -> None:
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{self.port}"
        self.settings: dict[str, Any] = {"data_dir": "data", "http": {"listen": f"127.0.0.1:{self.port}"}}
        for part in parts:
            self.settings = _merged(self.settings, tomllib.loads(part) if isinstance(part, str) else part)

    def write_settings(self) -> Path:
        file = self.folder / "wearline.toml"
        file.write_text(tomli_w.dumps(self.settings))
        return file

    def arguments(self) -> list[str]:
        return [str(binary()), "run", "--config", str(self.write_settings())]

    @property
    def data_dir(self) -> Path:
        return self.folder / str(self.settings["data_dir"])

    @property
    def archive(self) -> Archive:
        return Archive(self.folder / self.settings.get("archive", {}).get("path", self.data_dir / "archive"))

    def is_ready(self) -> bool:
        try:
            return self.get("/readyz").status == 200
        except (OSError, http.client.HTTPException):
            return False

    def request(self, method: str, path: str, body: bytes | None, headers: Mapping[str, str]) -> Response:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            names = {name.lower(): value for name, value in response.getheaders()}
            return Response(response.status, names, response.read().decode(errors="replace"))
        finally:
            connection.close()

    def get(self, path: str, headers: Mapping[str, str] | None = None) -> Response:
        return self.request("GET", path, None, headers or {})

    def post(self, path: str, body: object, headers: Mapping[str, str] | None = None) -> Response:
        """Anything but bytes goes as JSON."""
        payload = body if isinstance(body, bytes) else json.dumps(body).encode()
        return self.request("POST", path, payload, {"Content-Type": "application/json", **(headers or {})})

    def send(self, events: object) -> None:
        """Posts events, and insists that they were stored."""
        response = self.post("/api/events", events)
        if response.status // 100 != 2:
            raise RuntimeError(f"the events were answered with {response.status}: {response.text}")

    def machine(self, name: str) -> Any:
        """The machine's latest projection, or None."""
        response = self.get(f"/api/machines/{quote(name, safe='')}")
        return response.json() if response.status == 200 else None

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the metric's series that have these labels."""
        total = 0.0
        for line in self.get("/metrics").text.splitlines():
            series, _, value = line.rpartition(" ")
            if series.partition("{")[0] == name and all(f'{key}="{text}"' in series for key, text in labels.items()):
                total += float(value)
        return total
