"""Runs a throw-away broker and Valkey on loopback until Ctrl-C, and writes settings that lead to them."""

import signal
import sys
from contextlib import suppress
from pathlib import Path

from essvi.demo.servers import embedded_servers, free_port

SETTINGS = Path("tutorial.toml")
TEMPLATE = """\
[kafka]
bootstrap_servers = "{servers.bootstrap_servers}"

[redis]
url = "{servers.redis_url}"

[metrics]
port = {port}

[underlyings.SIM]
calendar = "XNYS"
exercise = "european"
refine = "final"
"""

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with suppress(KeyboardInterrupt), embedded_servers() as servers:
        SETTINGS.write_text(TEMPLATE.format(servers=servers, port=free_port()))
        print(f"The servers are up, and {SETTINGS} names them. Ctrl-C stops them.", flush=True)
        signal.pause()
