"""The embedded servers leave no process behind."""

import signal
import socket
import subprocess
import sys

import pytest

from essvi.demo.servers import HOST
from tests.integration.stack import wait_for

pytestmark = pytest.mark.integration

PARENT = """
import signal
from essvi.demo.servers import embedded_servers
signal.signal(signal.SIGINT, signal.default_int_handler)
with embedded_servers() as servers:
    print(servers.bootstrap_servers.split(":")[1], servers.redis_url.split(":")[2][:-2], flush=True)
    input()
"""


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, int(port))) == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_they_die_with_their_parent(number, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", PARENT], text=True, **pipes) as parent:
        ports = parent.stdout.readline().split()
        assert [listening(port) for port in ports] == [True, True]
        parent.send_signal(number)
        parent.wait(60)
    wait_for(lambda: not any(map(listening, ports)), "the servers to go")
