"""How late a final is when one broker of three freezes just before the close, and at start-up.

Brokers and worker have their default timeouts. Each broker is frozen in turn, so the group's coordinator
and the cluster's controller each are once. The feed stops a second before the close, so it is
silence that fires the finals, which is the slower way.
"""

import socket
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.servers import Loader, wait_quietly
from essvi.demo.servers import HOST, valkey
from essvi.settings import Settings
from essvi.simulation import CLOSE
from essvi.times import SECOND
from tests.integration.kafka_server import ThreeBrokers
from tests.integration.scenario import message, session
from tests.integration.stack import Stack, wait_for

NAMES = [f"U{n}" for n in range(8)]
MARKET = {"calendar": "24/7", "close": "21:00", "window": "4m", "lead": "10s", "every": "1s"}
FROZEN_AHEAD = 1 * SECOND
TARGET = 30


def use_defaults(stack):
    defaults = Settings()
    keys = ("connect_timeout", "request_timeout", "session_timeout", "transaction_timeout")
    stack.configure(
        kafka={key: f"{getattr(defaults.kafka, key).seconds}s" for key in keys} | {"partitions": 6},
        worker={"outage_grace": f"{defaults.worker.outage_grace.seconds}s"},
        defaults=MARKET,
    )


def seconds_to_finals(stack, since):
    wait_quietly(lambda: len(stack.redis.keys("*:close:*")) == len(NAMES), pause=0.1, timeout=240)
    return time.monotonic() - since


def frozen_at_the_close(stack, node, records):
    """The last seconds' events are in before the freeze; the instants that they serve are not yet out."""
    stack.worker().wait_ready()
    Loader(stack).send(records)
    node.freeze()
    try:
        return seconds_to_finals(stack, time.monotonic() + FROZEN_AHEAD / SECOND)
    finally:
        node.thaw()


def started_among_silent_addresses(stack, node, records):
    with ExitStack() as listeners:
        ports = [listeners.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(2)]
        addresses = [*(f"{HOST}:{port}" for port in ports), node.address]
        stack.configure(kafka={"bootstrap_servers": ",".join(addresses)})
        stack.send(records)
        began = time.monotonic()
        stack.worker()
        return seconds_to_finals(stack, began)


def main():
    events = session(NAMES, duration=240 * SECOND, events_per_second=2, spot_every=SECOND // 4)
    records = [message(event) for event in events if event.ts < CLOSE - FROZEN_AHEAD]
    rows = []
    with tempfile.TemporaryDirectory(prefix="essvi-kafka-") as name, ThreeBrokers(Path(name)) as cluster:
        cases = [("Start-up, two silent addresses of three", started_among_silent_addresses, 0)]
        cases += [(f"Broker {n} frozen a second before the close", frozen_at_the_close, n) for n in range(3)]
        for number, (title, case, n) in enumerate(cases):
            (folder := Path(name, f"case-{number}")).mkdir()
            wait_for(cluster.in_sync, "every replica to be in sync")
            with valkey(folder) as redis_server, Stack(cluster, redis_server, folder) as stack:
                use_defaults(stack)
                late = case(stack, cluster.nodes[n], records)
            rows.append((title, f"{late:.1f}", f"under {TARGET}: {'met' if late < TARGET else 'MISSED'}"))
    print_table("Finals with a silent broker", ["Case", "Seconds to the last final", "Target"], rows)


if __name__ == "__main__":
    main()
