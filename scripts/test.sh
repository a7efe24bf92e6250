#!/usr/bin/env bash
# Runs every test: the Rust tests, then the system tests against real brokers. Arguments go to pytest.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

ignored=()
if [ -n "${WEARLINE_DATA:-}" ]; then
    WEARLINE_DATA=$(cd "$WEARLINE_DATA" && pwd)
    ignored=(--include-ignored)
else
    echo "WEARLINE_DATA is not set: the tests on public data sets will be skipped."
fi

cd "$WEARLINE_ROOT"
scripts/setup.sh

# This also builds the binary that the system tests run. A failure here does not hide those of the system tests.
status=0
cargo test --workspace --locked --no-run
cargo test --workspace --locked --no-fail-fast -- "${ignored[@]}" || status=$?
pytest --numprocesses 2 "$@" || status=$?
exit "$status"
