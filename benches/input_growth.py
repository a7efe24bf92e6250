"""How the time and memory of decoding grow with the input: each kind at a usual size and at ten times that.

python3 benches/input_growth.py target/release/wearline
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

TIME = "2026-01-05T06:00:00Z"
RUNS = 3
SETTINGS = """
[[source]]
[[source.mapping]]
topic = "batch"
preset = "kepware"
[[source.mapping]]
topic = "wide/{machine}"
values = "*"
"""


def gateway_batch(tags: int) -> Iterator[str]:
    yield '{"values":['
    for index in range(tags):
        yield f'{"," * (index > 0)}{{"id":"line.press.tag{index}","v":{index}.5,"q":true,"t":"{TIME}"}}'
    yield "]}"


def wide_object(fields: int) -> Iterator[str]:
    yield f'{{"time":"{TIME}"'
    yield from (f',"sensor{index}":{index}.5' for index in range(fields))
    yield "}"


def json_lines(rows: int) -> Iterator[str]:
    for index in range(rows):
        yield f'{{"machine":"m{index % 1000}","element":"e","parameter":"p","time":"{TIME}","value":{index}.5}}\n'


def broken_lines(rows: int) -> Iterator[str]:
    return (line[:-20] + "\n" for line in json_lines(rows))


def csv(rows: int) -> Iterator[str]:
    """Only its last row tells the day from the month, so it is read twice."""
    yield "machine;element;parameter;time;value\n"
    yield from (f"m{index % 1000};e;p;05/01/2026 06:00;{index},5\n" for index in range(rows))
    yield "m;e;p;13/01/2026 06:00;1\n"


# The input, its usual count, and its topic if it is a message.
KINDS: dict[str, tuple[Callable[[int], Iterator[str]], int, str | None]] = {
    "A gateway's batch of tags": (gateway_batch, 7_000, "batch"),
    "One object of sensors": (wide_object, 10_000, "wide/press"),
    "JSON Lines": (json_lines, 30_000, None),
    "JSON Lines, all broken": (broken_lines, 10_000, None),
    "CSV": (csv, 20_000, None),
}


def cost(line: list[str], exit_code: int) -> tuple[float, float]:
    """Processor seconds and peak megabytes."""
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != exit_code:
        sys.exit(f"{line} exited with {process.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(binary: str, folder: Path) -> None:
    settings, sample = folder / "wearline.toml", folder / "sample.txt"
    settings.write_text(SETTINGS)
    print("| Input | Usual size | Time at ten times that | Peak memory |\n| --- | --- | --- | --- |")
    for name, (make, usual, topic) in KINDS.items():
        line = [
            binary,
            "check",
            "--config",
            str(settings),
            "--sample",
            str(sample),
            *(["--topic", topic] if topic else []),
        ]
        sizes, costs = [], []
        for count in (usual, 10 * usual):
            with sample.open("w") as file:
                file.writelines(make(count))
            sizes.append(sample.stat().st_size / 1e6)
            costs.append(min(cost(line, int(make is broken_lines)) for _ in range(RUNS)))
        (seconds, megabytes), (more_seconds, more_megabytes) = costs
        growth = f"{more_seconds / seconds:.1f} × | {megabytes:.0f} MB, then {more_megabytes:.0f} MB"
        print(f"| {name} | {sizes[0]:.1f} MB | {growth} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
