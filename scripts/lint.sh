#!/usr/bin/env bash
# Checks the format, lints and types of the Rust, Python and shell sources.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
cd "$WEARLINE_ROOT"
scripts/setup.sh

cargo fmt --all --check
ruff check
ruff format --check
git ls-files -z 'benches/*.py' 'scripts/*.py' 'tests/system/harness/*.py' | xargs -0 mypy
git grep -lzE '^#(!.*\b(ba)?sh$| shellcheck shell=)' -- ':!*.md' | xargs -0 shellcheck --external-sources
cargo clippy --workspace --all-targets --locked -- -D warnings
