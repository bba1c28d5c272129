"""`essvi bridge` beside Quix Streams, re-keying one backlog of flat JSON; and its memory on a longer one.

Quix Streams is measured if it is installed here, or for the interpreter that QUIX_PYTHON names.
"""

import os
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import msgspec

from benchmarks.common import print_table, verdict
from benchmarks.servers import TWELVE_EXPIRIES, fresh_stack, kafka_broker, wait_quietly
from essvi.market.wire.events import Quote
from essvi.simulation import SimulatedMarket
from essvi.times import MINUTE
from tests.integration.bridges import QUOTES, Bridges, vendor_record

PARTITIONS = 6
SPAN = 10 * MINUTE
LONGER = 4
"""The second backlog is this many times the first."""


def quotes():
    """300,000 of them, on 5,760 options of four underlyings."""
    shape = {"expiry_days": TWELVE_EXPIRIES, "strikes": 60, "events_per_second": 125, "trade_share": 0}
    markets = [SimulatedMarket(name * 3, seed=n, duration=SPAN, **shape) for n, name in enumerate("ABCD")]
    events = sorted(
        (e for market in markets for e in market.events() if type(e) is Quote), key=lambda e: e.ts
    )
    return list(map(vendor_record, events))


def load(bridges, records, copies):
    """Keyed by option symbol; each copy follows the one before in time."""
    bridges.send(
        (topic, key, msgspec.json.encode(value | {"t": value["t"] + copy * SPAN}))
        for copy in range(copies)
        for topic, key, value in records
    )


def bridge_run(bridges, records, copies):
    """CPU and wall seconds, from ready to the last commit, and the peak MB. It is frozen during the load."""
    bridge = bridges.start().wait_ready()
    idle = peak_megabytes(bridge)
    start = bridge.metric("process_cpu_seconds_total")
    bridge.freeze()
    load(bridges, records, copies)
    bridge.thaw()
    began = time.monotonic()
    wait_quietly(lambda: bridge.metric("essvi_bridge_events_total") == copies * len(records), pause=0.1)
    wall, cpu = time.monotonic() - began, bridge.metric("process_cpu_seconds_total") - start
    assert bridge.metric("essvi_bridge_errors_total") == bridge.metric("essvi_bridge_dead_letters_total") == 0
    peak = peak_megabytes(bridge)
    bridge.stop()
    return cpu, wall, idle, peak


def peak_megabytes(bridge):
    status = Path(f"/proc/{bridge.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def quix_run(stack, bridges, count):
    python = os.environ.get("QUIX_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import quixstreams"], capture_output=True, check=False).returncode:
        return None
    arguments = [stack.broker.address, bridges.topic("nbbo"), str(count), str(stack.directory)]
    command = [python, "-P", Path(__file__).with_name("quix_rekey.py"), *arguments]
    return [
        float(word) for word in subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()
    ]


def main():
    records, runs, quix = quotes(), {}, None
    with kafka_broker() as broker:
        for copies in (1, LONGER):
            with fresh_stack(broker, PARTITIONS, {}) as stack:
                stack.configure(kafka={"session_timeout": "5m"})
                with closing(Bridges(stack, {"nbbo": PARTITIONS}, [QUOTES])) as bridges:
                    runs[copies] = bridge_run(bridges, records, copies)
                    if copies == LONGER:
                        quix = quix_run(stack, bridges, LONGER * len(records))

    count, (cpu, wall, *_) = LONGER * len(records), runs[LONGER]
    rows = [("essvi bridge", f"{count / wall:,.0f}", f"{count / cpu:,.0f}")]
    if quix:
        rows.append(("Quix Streams", f"{count / quix[1]:,.0f}", f"{count / quix[0]:,.0f}"))
        rows.append(
            ("Ratio (target)", verdict(quix[1] / wall, at_least=2), verdict(quix[0] / cpu, at_least=2))
        )
    else:
        rows.append(("Quix Streams", "not installed", ""))
    title = f"Re-keying {count:,} flat JSON quotes from {PARTITIONS} partitions, exactly once"
    print_table(title, ["Program", "Messages a second", "Messages a CPU second"], rows)
    print_table(
        "The bridge's memory on a backlog",
        ["Messages", "MB when idle", "Peak MB"],
        [(f"{copies * len(records):,}", f"{run[2]:.0f}", f"{run[3]:.0f}") for copies, run in runs.items()],
    )


if __name__ == "__main__":
    main()
