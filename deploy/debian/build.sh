#!/usr/bin/env bash
# Builds the Debian package into the given folder (by default target/debian), and prints its path.
# WEARLINE_BIN names the binary to pack; without it, one is built in release mode.
# DEBFULLNAME and DEBEMAIL name the package's maintainer.
set -euo pipefail
umask 022

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
project=$(cd "$here/../.." && pwd)
output=${1:-$project/target/debian}

if [ -z "${WEARLINE_BIN:-}" ]; then
    target=${CARGO_TARGET_DIR:-$project/target}
    cargo build --release --locked --manifest-path "$project/Cargo.toml" --target-dir "$target"
    WEARLINE_BIN=$target/release/wearline
fi

work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
root=$work/debian/wearline
share=$root/usr/share
wearline=$root/usr/bin/wearline

install -D -s "$WEARLINE_BIN" "$wearline"
install -D -m 644 -t "$root/etc/wearline" "$here/wearline.toml"
install -D -m 600 -t "$root/etc/wearline" "$here/environment"
install -D -m 644 -t "$root/lib/systemd/system" "$here/wearline.service"
install -D -m 644 -t "$share/doc/wearline" "$here/copyright" "$project"/docs/*.md
install -D -m 644 -t "$share/wearline" "$here/../prometheus/rules.yml" "$here/../grafana/wearline.json"
install -D -t "$root/DEBIAN" "$here"/{postinst,prerm,postrm}
{ echo && sed 's/^$/./; s/^/ /; 1s/.*/License: MIT/; 2,4d' "$project/LICENSE-MIT"; } >>"$share/doc/wearline/copyright"

"$wearline" man "$share/man/man1"
gzip -9n "$share"/man/man1/*.1
mkdir -p "$share"/{bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
"$wearline" completions bash >"$share/bash-completion/completions/wearline"
"$wearline" completions zsh >"$share/zsh/vendor-completions/_wearline"
"$wearline" completions fish >"$share/fish/vendor_completions.d/wearline.fish"

version=$("$wearline" --version | cut -d ' ' -f 2)
architecture=$(dpkg --print-architecture)
# dpkg-shlibdeps insists on a source package's control file.
echo "Source: wearline" >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$wearline" | cut -d = -f 2-)

cat >"$root/DEBIAN/control" <<CONTROL
Package: wearline
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-Local build} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: $libraries, adduser
Recommends: ca-certificates
Section: science
Priority: optional
Description: maintenance forecasts and alerts from a plant's telemetry
 Wearline reads machines' readings and stops from MQTT, Kafka, HTTP or files.
 It tells which machine needs maintenance next, which element, and when, and
 archives everything in Parquet.
CONTROL
(cd "$root" && find etc -type f -printf '/%p\n' | sort) >"$root/DEBIAN/conffiles"
(cd "$root" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum) >"$root/DEBIAN/md5sums"

mkdir -p "$output"
package=$output/wearline_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$package" >&2
echo "$package"
