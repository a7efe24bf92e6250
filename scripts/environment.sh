# shellcheck shell=bash
# Source this file to put the tools that setup.sh gets, and the test harness, within reach.

WEARLINE_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
WEARLINE_CACHE=${WEARLINE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/wearline}
export WEARLINE_ROOT WEARLINE_CACHE
export PATH="$WEARLINE_CACHE/venv/bin:$PATH:/usr/sbin:$WEARLINE_CACHE/bin"
export PYTHONPATH="$WEARLINE_ROOT/tests/system${PYTHONPATH:+:$PYTHONPATH}"
