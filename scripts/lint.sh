#!/usr/bin/env bash
# Checks the format, lints and types of the Rust, Python and shell sources, and the dependencies.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
cd "$WEARLINE_ROOT"
scripts/setup.sh --lint

cargo fmt --all --check
ruff check
ruff format --check
git ls-files -z 'benches/*.py' 'scripts/*.py' 'tests/system/harness/*.py' | xargs -0 mypy
git grep -lzE '^#(!.*\b(ba)?sh$| shellcheck shell=)' -- ':!*.md' | xargs -0 shellcheck --external-sources
cargo deny --locked check licenses bans sources
analysis_needs=$(cargo tree --locked --package wearline-analysis --edges normal --prefix none)
if grep -E '^(rdkafka|rumqtt|openssl)' <<<"$analysis_needs"; then
    echo "analysis/ must build without Kafka, MQTT and OpenSSL, but it needs the crates above" >&2
    exit 1
fi
cargo clippy --workspace --all-targets --locked -- -D warnings
