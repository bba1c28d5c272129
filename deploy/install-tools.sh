#!/bin/sh
# Makes promtool and prometheus available to the tests. If they are not on PATH, Debian's package is
# unpacked into .cache/tools: nothing is installed, no service starts, and root is not needed.
set -eu

tools="$(cd "$(dirname "$0")/.." && pwd)/.cache/tools"
PATH="$PATH:$tools/bin"
if command -v promtool >/dev/null && command -v prometheus >/dev/null; then
    exit 0
fi
if ! command -v apt-get >/dev/null; then
    echo "promtool and prometheus are not on PATH, and there is no apt-get to fetch them." >&2
    exit 1
fi

work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir -p lists/partial cache
private_apt() {
    apt-get -qq -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache" \
        -o APT::Sandbox::User="$(id -un)" "$@"
}
echo "Unpacking promtool and prometheus into $tools/bin" >&2
private_apt update
private_apt download prometheus
# Newer releases of Debian ship promtool as a package of its own.
dpkg-deb --contents prometheus_*.deb | grep 'bin/promtool$' >/dev/null || private_apt download promtool
for package in ./*.deb; do
    dpkg-deb --extract "$package" root
done
mkdir -p "$tools/bin"
mv root/usr/bin/prometheus root/usr/bin/promtool "$tools/bin/"
