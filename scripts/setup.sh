#!/usr/bin/env bash
# Gets whatever the system tests and benchmarks need and this machine lacks. Running it again costs a moment.
# Debian packages are installed on the system; everything else goes into $WEARLINE_CACHE.
# With --lint, it also gets what only scripts/lint.sh needs.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

has() { command -v "$1" >/dev/null; }

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_get() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600 "$@"
}

debian_packages() {
    local missing=()
    has make || missing+=(make)
    has pkg-config || missing+=(pkg-config)
    pkg-config --exists openssl 2>/dev/null || missing+=(libssl-dev)
    has openssl || missing+=(openssl)
    has mosquitto || missing+=(mosquitto)
    has javac || missing+=(default-jdk-headless)
    has mvn || missing+=(maven)
    has chromium || missing+=(chromium fonts-dejavu-core)
    has shellcheck || missing+=(shellcheck)
    python3 -c 'import ensurepip, tomllib' 2>/dev/null || missing+=(python3-venv)
    if [ ${#missing[@]} = 0 ] && has promtool; then return; fi
    if ! has apt-get; then
        has promtool || missing+=(promtool)
        echo "setup: this is not Debian; install these yourself and run again: ${missing[*]}" >&2
        exit 1
    fi
    apt_get update
    if [ ${#missing[@]} != 0 ]; then
        echo "setup: installing ${missing[*]}"
        apt_get install -y --no-install-recommends "${missing[@]}" >/dev/null
    fi
    has promtool || unpack_promtool
}

# Debian 12 ships promtool only inside the prometheus package, and installing that would start a server.
unpack_promtool() {
    local package=prometheus folder
    if apt-cache show promtool 2>/dev/null | grep '^Package: promtool$' >/dev/null; then package=promtool; fi
    echo "setup: unpacking promtool"
    folder=$(mktemp -d)
    (cd "$folder" && apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$package" && dpkg-deb -x ./*.deb .)
    install -D "$folder/usr/bin/promtool" "$WEARLINE_CACHE/bin/promtool"
    rm -r "$folder"
}

# Each folder keeps a copy of the file that it was made from, written last, so a broken run starts over.
kafka() {
    local pom=$WEARLINE_ROOT/scripts/kafka-pom.xml folder=$WEARLINE_CACHE/kafka
    cmp -s "$pom" "$folder/pom.xml" && return
    echo "setup: fetching Apache Kafka"
    rm -rf "$folder"
    mvn --batch-mode --quiet --file "$pom" dependency:copy-dependencies -DoutputDirectory="$folder"
    cp "$pom" "$folder/pom.xml"
}

python_packages() {
    local requirements=$WEARLINE_ROOT/scripts/requirements.txt folder=$WEARLINE_CACHE/venv
    cmp -s "$requirements" "$folder/requirements.txt" && return
    echo "setup: installing Python packages"
    [ -x "$folder/bin/pip" ] || python3 -m venv "$folder"
    "$folder/bin/pip" install --quiet --no-compile --disable-pip-version-check --requirement "$requirements"
    cp "$requirements" "$folder/requirements.txt"
}

# A ready-made binary where micromamba can get one, since building it takes several minutes.
cargo_deny() {
    local version=0.19.0 folder=$WEARLINE_CACHE/cargo-deny
    has cargo-deny && return
    echo "setup: installing cargo-deny"
    rm -rf "$folder"
    if has micromamba; then
        micromamba create --quiet --yes --prefix "$folder" --channel conda-forge "cargo-deny=$version"
    else
        cargo install --quiet --locked --root "$folder" --version "$version" cargo-deny
    fi
    mkdir -p "$WEARLINE_CACHE/bin"
    ln -sf "$folder/bin/cargo-deny" "$WEARLINE_CACHE/bin/"
}

mkdir -p "$WEARLINE_CACHE"
exec 9>"$WEARLINE_CACHE/lock"
if has flock; then flock 9; fi
debian_packages
kafka
python_packages
if [ "${1:-}" = --lint ]; then cargo_deny; fi
