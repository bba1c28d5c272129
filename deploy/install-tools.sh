#!/bin/sh
# Makes Prometheus, promtool and Debian's Redis available to the tests. What is not on PATH is unpacked
# from Debian's packages into .cache/tools: nothing is installed, no service starts, and root is not needed.
set -eu

tools="$(cd "$(dirname "$0")/.." && pwd)/.cache/tools"
PATH="$PATH:$tools/bin"
have() {
    for program; do command -v "$program" >/dev/null || return 1; done
}
if have promtool prometheus redis-server redis-sentinel; then
    exit 0
fi
if ! have apt-get; then
    echo "The tests need promtool, prometheus, redis-server and redis-sentinel on PATH," \
        "and there is no apt-get to fetch the missing ones." >&2
    exit 1
fi

work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir -p lists/partial cache/archives/partial "$tools/bin"
private_apt() {
    apt-get -qq -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache" \
        -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=1 "$@"
}
unpack() {
    root="$1"
    shift
    for package; do dpkg-deb --extract "$package" "$root"; done
}
private_apt update

if ! have promtool prometheus; then
    echo "Unpacking promtool and prometheus into $tools/bin" >&2
    private_apt download prometheus
    # Newer releases of Debian ship promtool as a package of its own.
    dpkg-deb --contents prometheus_*.deb | grep 'bin/promtool$' >/dev/null || private_apt download promtool
    unpack root prom*.deb
    mv root/usr/bin/prometheus root/usr/bin/promtool "$tools/bin/"
fi

if ! have redis-server redis-sentinel; then
    echo "Unpacking redis-server and redis-sentinel into $tools/bin" >&2
    # redis-tools holds the one program that is both, and brings the libraries that this machine lacks.
    private_apt install --download-only --reinstall --no-install-recommends --yes redis-tools
    unpack "$tools/redis" cache/archives/*.deb
    for name in redis-server redis-sentinel; do
        ln -sf redis-check-rdb "$tools/redis/usr/bin/$name"
        cat >"$tools/bin/$name" <<SCRIPT
#!/bin/sh
root="\$(dirname "\$0")/../redis"
LD_LIBRARY_PATH="\$(printf '%s:' "\$root"/usr/lib/*-linux-*)\$root/usr/lib" exec "\$root/usr/bin/$name" "\$@"
SCRIPT
        chmod +x "$tools/bin/$name"
    done
fi
