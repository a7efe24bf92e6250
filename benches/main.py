"""Measures Wearline beside its peers, checks every run's outputs, and prints the figures as a Markdown table."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

import embedded
import footprint
import history
import live
import pages
import replay
import scale_out
import soak
import throughput
from figures import HEADER, Figure
from programs import built
from stage import Stage

SCENARIOS: dict[str, Callable[[Stage], Iterator[Figure]]] = {
    "peers": throughput.peers,
    "poll": throughput.poll,
    "batched": throughput.batched,
    "machines": throughput.machines,
    "lives": throughput.lives,
    "live": live.latency,
    "outage": live.archive_outage,
    "mqtt": embedded.mqtt,
    "replay": replay.replay,
    "import": history.importing,
    "rebuild": history.rebuilding,
    "idle": footprint.idle,
    "million": footprint.million,
    "archive": footprint.archive,
    "scale-out": scale_out.scale_out,
    "soak": soak.soak,
    "pages": pages.pages,
}


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:10} {(run.__doc__ or '').splitlines()[0]}" for name, run in SCENARIOS.items())
    parser = argparse.ArgumentParser(
        prog="benches/run.sh",
        description=__doc__,
        epilog=f"scenarios:\n{listing}\n\nWEARLINE_BIN names the binary. Without it, one is built in release mode.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="all of them, if none is named")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size, for a quick trial")
    arguments = parser.parse_args()
    if unknown := set(arguments.scenarios) - set(SCENARIOS):
        parser.error(f"no such scenario: {', '.join(sorted(unknown))}; choose from {', '.join(SCENARIOS)}")
    if not 0 < arguments.scale <= 1:
        parser.error("--scale must be above 0 and at most 1")
    return arguments


def run_scenario(name: str, stage: Stage) -> bool:
    """A scenario that fails leaves a row that says so, and the others still run."""
    started = time.monotonic()
    try:
        for figure in SCENARIOS[name](stage):
            print(figure.row(name), flush=True)
    except Exception:
        traceback.print_exc()
        print(Figure("The run or a check of its outputs", "**failed**").row(name), flush=True)
        return False
    finally:
        stage.end_programs()
        print(f"# {name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    return True


def main() -> int:
    arguments = parse_arguments()
    # Ends the brokers on the way out, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if "WEARLINE_BIN" not in os.environ:
        os.environ["WEARLINE_BIN"] = str(built("wearline", release=True))
    folder = Path(tempfile.mkdtemp(prefix="wearline-bench-"))
    print(f"{os.cpu_count()} cores, scale {arguments.scale:g}.\n\n{HEADER}", flush=True)
    stage = Stage(folder, arguments.scale)
    failed: list[str] = []
    try:
        failed.extend(name for name in arguments.scenarios or SCENARIOS if not run_scenario(name, stage))
    finally:
        stage.close()
        if failed:
            print(f"# failed: {', '.join(failed)}; the logs are in {folder}", file=sys.stderr)
        else:
            shutil.rmtree(folder)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
