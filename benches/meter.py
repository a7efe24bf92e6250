"""What a process has used, as Linux counts it."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from harness import Server

TIMEOUT_SECONDS = 400


@dataclass(frozen=True)
class Usage:
    cpu_seconds: float
    peak_megabytes: float


def cpu_seconds(program: Server) -> float:
    """User and system time, of all threads."""
    fields = Path(f"/proc/{program.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(program: Server, field: str = "VmHWM") -> float:
    """Resident memory, by default at its peak. A process that has ended has none."""
    lines = Path(f"/proc/{program.process.pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field)), 0.0)


def megabytes_read(program: Server) -> float:
    """By calls to read, whether or not the system had the data in its cache."""
    lines = Path(f"/proc/{program.process.pid}/io").read_text().splitlines()
    return next(int(line.split()[1]) / 1e6 for line in lines if line.startswith("rchar"))


def watch(program: Server, condition: Callable[[], bool], what: str) -> None:
    """Waits at a short, even pace, since the moment itself is measured."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not condition():
        if not program.is_running() or time.monotonic() > deadline:
            raise RuntimeError(f"{program.folder.name} never got to {what}:\n{program.log()[-3000:]}")
        time.sleep(0.05)


def until_exit(program: Server, exit_code: int = 0) -> Usage:
    """The peak is read from /proc, because `rusage` would include this Python process, which forked the program."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    peak = 0.0
    while os.waitid(os.P_PID, program.process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None:
        if time.monotonic() > deadline:
            raise TimeoutError(f"{program.folder.name} did not end")
        peak = max(peak, megabytes(program))
        time.sleep(0.01)
    usage = Usage(cpu_seconds(program), peak)
    if (code := program.wait()) != exit_code:
        raise RuntimeError(f"{program.folder.name} exited with {code}:\n{program.log()[-3000:]}")
    return usage


def terminate(program: Server, exit_code: int = 0) -> Usage:
    peak = megabytes(program)
    program.process.terminate()
    usage = until_exit(program, exit_code)
    return Usage(usage.cpu_seconds, max(peak, usage.peak_megabytes))


def core_shares(programs: list[Server], seconds: float) -> list[float]:
    """The percentage of one core that each takes over the next `seconds`."""
    before = [cpu_seconds(program) for program in programs]
    started = time.monotonic()
    time.sleep(seconds)
    elapsed = time.monotonic() - started
    return [100 * (cpu_seconds(program) - cpu) / elapsed for program, cpu in zip(programs, before, strict=True)]
