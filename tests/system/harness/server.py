"""A child process that listens on loopback, and waiting for conditions."""

import os
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self, TypeVar

T = TypeVar("T")

_ports_given: set[int] = set()


def free_port() -> int:
    """A port below the range of outgoing connections, so that none takes it while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _ports_given:
            _ports_given.add(port)
            return port


def wait_until(condition: Callable[[], T | None], what: str = "a condition", timeout: float = 90) -> T:
    """Returns the first true result of `condition`."""
    deadline = time.monotonic() + timeout
    pause = 0.01
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.25)
    return result


class Server:
    """Keeps its files and its log in `folder`, and its port across restarts. As a context it starts and ends."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.port = free_port()
        self.environment: dict[str, str] = {}
        self._process: subprocess.Popen[bytes] | None = None

    def arguments(self) -> list[str]:
        """Writes the settings as they now stand, and returns the command line."""
        raise NotImplementedError

    def is_ready(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self, wait: bool = True) -> Self:
        if self.is_running():
            raise RuntimeError(f"{self.folder.name} is already running")
        arguments = self.arguments()
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                arguments,
                cwd=self.folder,
                env=os.environ | self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        if wait:
            self.wait_until(self.is_ready, f"{self.folder.name} to be ready")
        return self

    def wait_until(self, condition: Callable[[], T | None], what: str = "a condition", timeout: float = 90) -> T:
        """Like `wait_until`, but fails at once if the process ends."""

        def while_running() -> T | None:
            running = self.is_running()
            result = condition()
            if not result and not running:
                raise RuntimeError(f"{self.folder.name} ended during the wait for {what}:\n{self.log()[-4000:]}")
            return result

        return wait_until(while_running, what, timeout)

    def wait_for_log(self, text: str) -> None:
        self.wait_until(lambda: text in self.log(), f"{text!r} in the log")

    @property
    def process(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            raise RuntimeError(f"{self.folder.name} was never started")
        return self._process

    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def signal(self, number: int) -> None:
        self.process.send_signal(number)

    def pause(self) -> None:
        self.signal(signal.SIGSTOP)

    def resume(self) -> None:
        self.signal(signal.SIGCONT)

    def wait(self, timeout: float = 90) -> int:
        """Waits for the process to end, and returns its exit code."""
        return self.process.wait(timeout)

    def stop(self, timeout: float = 90) -> int:
        """Sends SIGTERM, and returns the exit code."""
        self.signal(signal.SIGTERM)
        return self.wait(timeout)

    def kill(self) -> None:
        if self.is_running():
            self.signal(signal.SIGKILL)
            self.wait()

    def restart(self) -> Self:
        self.stop()
        return self.start()

    def log(self) -> str:
        """All that it printed, in every run."""
        path = self.folder / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    def __enter__(self) -> Self:
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_: object) -> None:
        self.kill()
