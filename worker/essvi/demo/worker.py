"""The demo's worker: `essvi run` in a process of its own, which knows only the embedded servers."""

import http.client
import json
import os
import sys
from collections.abc import Iterator
from datetime import time, timedelta

from essvi.demo.servers import HOST, Child, Servers, free_port
from essvi.errors import EssviError
from essvi.settings import Settings, load_settings
from essvi.settings.base import Section


def _spelled(value: object) -> str:
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():f}s"
    return json.dumps(value.isoformat("seconds") if isinstance(value, time) else value, ensure_ascii=False)


def _table(title: str, section: Section) -> Iterator[str]:
    yield f"[{title}]"
    yield from (f"{key} = {_spelled(value)}" for key, value in section if value is not None)


def settings_text(wanted: Settings, servers: Servers, port: int) -> str:
    """The markets and limits of `wanted`, and nothing else of it."""
    lines = [
        f'kafka = {{bootstrap_servers = "{servers.bootstrap_servers}", partitions = 1}}',
        f'redis = {{url = "{servers.redis_url}"}}',
        f'metrics = {{host = "{HOST}", port = {port}}}',
        'worker = {fit_timeout = "2m", final_fit_timeout = "2m"}',
        'log = {format = "text"}',
        *_table("limits", wanted.limits),
        *_table("defaults", wanted.defaults),
    ]
    for name, market in wanted.underlyings.items():
        lines += _table(f"underlyings.{_spelled(name)}", market)
    return "\n".join([*lines, ""])


class DemoWorker(Child):
    """`settings` are the ones it runs on."""

    def __init__(self, wanted: Settings, servers: Servers) -> None:
        self._port, config = free_port(), servers.directory / "essvi.toml"
        config.write_text(settings_text(wanted, servers, self._port), encoding="utf-8")
        self.settings = load_settings(config, environ={})
        environment = {name: value for name, value in os.environ.items() if not name.startswith("ESSVI_")}
        # -P: a file in the current folder must not stand in for a module.
        command = [sys.executable, "-P", "-m", "essvi", "run", "--config", config]
        super().__init__(command, servers.directory / "worker.log", environment)

    def __exit__(self, *_: object) -> None:
        self.stop(grace=0)  # its servers are about to go, so it has nothing to save

    def failure(self, what: str) -> EssviError:
        return EssviError(f"the worker {what}. Its log ends:\n{self.output()[-2000:].strip()}")

    def readiness(self) -> str:
        """What /readyz says: "ok", or what it is waiting for. Raises `EssviError` if it has exited."""
        if not self.running:
            raise self.failure("has stopped")
        connection = http.client.HTTPConnection(HOST, self._port, timeout=30)
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().read().decode().strip()
        except (OSError, http.client.HTTPException):
            return "starting"
        finally:
            connection.close()
