"""The Dockerfile's steps and entry point, with no container engine."""

import json
import shutil
import signal
import subprocess

import msgspec
import pytest

from essvi.demo.servers import HOST, Child, free_port
from essvi.market.wire.events import Heartbeat
from essvi.service.kafka.feed import Message
from essvi.simulation import SimulatedMarket
from essvi.times import MINUTE
from tests.deploy.dockerfile import Image
from tests.deploy.tools import require, run
from tests.integration.stack import wait_for

pytestmark = pytest.mark.integration

# As `docker run --read-only` with no mount: only /dev/shm can be written. These mounts are private to
# the new namespaces.
_READ_ONLY = """
mount -t tmpfs scratch /dev/shm
for folder in /tmp "$0"; do
    mount --rbind "$folder" "$folder"
    mount -o remount,bind,ro "$folder"
done
mount -o remount,bind,ro /
[ ! -w / ] && [ ! -w /tmp ] && [ ! -w "$0" ] || exit 9
exec unshare --map-user={0} --map-group={1} "$@"
"""


def read_only(folder, user):
    script = _READ_ONLY.format(*user.split(":"))
    return ["unshare", "--map-root-user", "--mount", "sh", "-ec", script, folder]


def test_the_image_publishes_a_close_from_a_read_only_root_without_compiling(stack, tmp_path):
    probe = [*read_only(tmp_path, "1:1"), "true"]
    require(shutil.which("unshare") and not subprocess.call(probe), "needs Linux's user namespaces")
    (tmp_path / "image").mkdir()
    image = Image(tmp_path / "image")
    sandbox = read_only(image.prefix, image.settings["USER"])
    assert run(*sandbox, "id", "-u", env=image.env).strip() != "0"
    indexes = list(image.prefix.glob("kernels/*/*.nbi"))
    assert indexes
    assert all(b"generic" in index.read_bytes() for index in indexes)

    env = image.env | {
        "ESSVI_METRICS__HOST": HOST,
        "ESSVI_METRICS__PORT": str(free_port()),
        "NUMBA_DEBUG_CACHE": "1",
    }

    def passes(*path):
        return (
            subprocess.run([*image.command("HEALTHCHECK"), *path], env=env, capture_output=True).returncode
            == 0
        )

    stack.configure(defaults={"lead": "1m", "refine": "final"}, underlyings={"MM": {"butterfly": "mm"}})
    command = [*sandbox, *image.command("ENTRYPOINT"), *image.command("CMD"), "--config", stack.config]
    assert not passes()
    with Child(command, tmp_path / "image.log", env) as worker:
        wait_for(lambda: not worker.running or passes("/readyz"), "the worker")
        assert passes(), worker.output()[-3000:]
        assert not passes("/no-such-page")
        for name in ("GJ", "MM"):
            market = SimulatedMarket(name, duration=2 * MINUTE)
            events = [*market.events(), Heartbeat(name, market.close + MINUTE)]
            stack.send([Message(name.encode(), msgspec.json.encode(events))])
            final = wait_for(
                lambda name=name: stack.redis.get(f"essvi:{{{name}}}:close:2026-03-04"), "a final"
            )
            assert json.loads(final)["refined"]
        worker.process.send_signal(signal.SIGTERM)
        assert worker.process.wait(30) == 0
    log = worker.output().splitlines()
    assert any("data loaded" in line for line in log)
    assert [line for line in log if "data saved" in line] == []
    shutil.rmtree(tmp_path / "image")
