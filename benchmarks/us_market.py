"""One close of the whole US options market, from a real file, through Apache Kafka to Redis.

    python -m benchmarks.us_market [--one-in N] [--workers N]

Every quote is sent first, and then the heartbeats that make the close due. Each final starts cold.
To the worker the file is an old recording, so it holds some quotes back until then, and their intake counts
in the close.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.common import print_table
from benchmarks.servers import Loader, arrays, each, fresh_stack, kafka_broker, wait_quietly
from essvi.files.fit_input import Inputs
from essvi.files.options import ChainOptions
from essvi.market.wire.events import Heartbeat
from essvi.service.kafka.feed import Message
from essvi.times import HOUR
from tests.market_data import ROOT

FILE = ROOT / "stocks/us-2026-07-10.csv.gz"
PARTITIONS, EVENTS_A_RECORD, MIB = 12, 100, 2**20
# Only the close is fitted, and the lateness is one that silence will not reach while the quotes are sent.
MARKET = {"rate": 0.044, "exercise": "american", "lead": "0s", "lateness": "30m"}


def read_market(settings, one_in):
    """The records of the quotes, the heartbeat of each underlying, and the number of options."""
    inputs, quotes, heartbeats = Inputs([FILE], ChainOptions(), settings), [], []
    options = 0
    for name in inputs.with_prices()[::one_in]:
        for chain in inputs.of(name).instants(ChainOptions(), settings):
            if not isinstance(chain, Exception):
                quotes += arrays(list(chain.events()), EVENTS_A_RECORD)
                options += len(chain)
                heartbeat = Heartbeat(name, chain.as_of + HOUR)
                heartbeats.append(Message(name.encode(), msgspec.json.encode(heartbeat)))
    return quotes, heartbeats, options


def count_keys(stack, pattern):
    return len(stack.redis.keys(pattern))


def delays_to_redis(stack, loader, heartbeats):
    """From sending the heartbeats, to each final's announcement."""
    with stack.redis.pubsub() as subscriber:
        subscriber.psubscribe("essvi:*")
        subscriber.get_message(timeout=60)
        due, delays = time.perf_counter(), []
        loader.send(heartbeats)
        while True:
            if subscriber.get_message(timeout=1):
                delays.append(time.perf_counter() - due)
            elif count_keys(stack, "*:status") == len(heartbeats):
                return np.array(delays)
            else:
                assert time.perf_counter() - due < 1800


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(stack, count, quotes, heartbeats):
    workers = [stack.worker() for _ in range(count)]
    wait_quietly(lambda: all(w.ready() and len(w.partitions()) >= PARTITIONS // count for w in workers))
    base, joins = each(workers, "process_resident_memory_bytes"), each(workers, "essvi_rebalances_total")
    loader, redis_base = Loader(stack), stack.redis.info()["used_memory"]
    loader.send(quotes)
    wait_quietly(lambda: each(workers, "essvi_records_total").sum() >= len(quotes), pause=5)

    before = [cpu_seconds(worker) for worker in workers]
    delays = delays_to_redis(stack, loader, heartbeats)
    found = {"delays": delays, "cpu": sum(map(cpu_seconds, workers)) - sum(before), "base": base.mean()}
    found["redis"] = stack.redis.info()["used_memory"] - redis_base
    found["surface"] = np.mean([stack.redis.strlen(key) for key in stack.redis.keys("*:latest")])
    found["scrape_seconds"] = seconds(lambda: found.update(scrape=workers[0].get("/metrics")[1].encode()))
    found["peak"] = np.array([peak_bytes(worker) for worker in workers])
    found["fit_seconds"] = each(workers, "essvi_fit_duration_seconds_sum").sum()
    found["rebalances"] = (each(workers, "essvi_rebalances_total") - joins).sum()

    watch = [sys.executable, "-m", "essvi", "watch", "--once", "--config", stack.config]
    found["watch"] = seconds(lambda: subprocess.run(watch, capture_output=True, check=True))
    stack.redis.flushall()
    found["refill"] = seconds(lambda: wait_quietly(lambda: count_keys(stack, "*:latest") == len(delays)))
    return found


def cpu_seconds(worker):
    """From /proc, since a scrape of this size would itself cost the worker time."""
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_bytes(worker):
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def report(found, names, options):
    delays, scrape, finals = found["delays"], found["scrape"], len(found["delays"])
    median, p99, last = np.quantile(delays, [0.5, 0.99, 1])
    series = sum(not line.startswith(b"#") for line in scrape.splitlines())
    per_name, workers = found["cpu"] / names, len(found["peak"])
    per_option = (found["peak"] - found["base"]).sum() / options
    rows = [
        ("Finals in Redis", f"{finals:,}"),
        ("Delay to Redis: median, p99, last", f"{median:.1f} s, {p99:.1f} s, {last:.1f} s"),
        ("CPU of the close", f"{found['cpu']:.1f} s, {1e3 * per_name:.1f} ms an underlying"),
        ("Time inside the fits", f"{found['fit_seconds']:.1f} s"),
        ("Rebalances during it", f"{found['rebalances']:.0f}"),
        (
            "Memory of a worker: empty, peak",
            f"{found['base'] / MIB:.0f} MiB, {found['peak'].max() / MIB:.0f} MiB",
        ),
        ("Memory an option, at the peak", f"{per_option:.0f} bytes"),
        (
            "Memory of Redis",
            f"{found['redis'] / MIB:.0f} MiB; a surface is {found['surface'] / 1024:.1f} KiB",
        ),
        (
            "One worker's scrape",
            f"{series:,} series, {len(scrape) / MIB:.1f} MiB, {found['scrape_seconds']:.1f} s",
        ),
        ("`essvi watch --once`", f"{found['watch']:.1f} s"),
        ("Refilling an emptied Redis", f"{found['refill']:.1f} s"),
    ]
    title = f"One close of {names:,} underlyings and {options:,} options, on {workers} worker(s)"
    print_table(title, ["Measure", "Result"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one-in", type=int, default=1, help="take only every Nth underlying")
    parser.add_argument("--workers", type=int, default=1)
    asked = parser.parse_args()
    if not FILE.exists():
        print(f"\nNot measured: there is no {FILE}; set MARKET_DATA.")
        return
    with kafka_broker() as broker, fresh_stack(broker, PARTITIONS, MARKET) as stack:
        quotes, heartbeats, options = read_market(stack.settings, asked.one_in)
        report(measure(stack, asked.workers, quotes, heartbeats), len(heartbeats), options)


if __name__ == "__main__":
    main()
