#!/usr/bin/env bash
# Runs the benchmarks and prints a Markdown table. `--help` lists the scenarios.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/../scripts/environment.sh"

"$WEARLINE_ROOT/scripts/setup.sh" >&2
exec python "$WEARLINE_ROOT/benches/main.py" "$@"
