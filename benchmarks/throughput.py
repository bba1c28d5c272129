"""The whole worker's CPU, beside a bare poll loop and Quix Streams reading the same topic.

Quix Streams is measured if it is installed here, or for the interpreter that QUIX_PYTHON names.
"""

import gc
import os
import subprocess
import sys
import time
from pathlib import Path

from kafka import TopicPartition

from benchmarks.common import print_table, verdict
from benchmarks.servers import TWELVE_EXPIRIES, Loader, arrays, fresh_stack, kafka_broker, wait_quietly
from essvi.service.kafka import clients
from essvi.simulation import SimulatedMarket
from essvi.times import MINUTE

PARTITIONS = 4
ROUNDS = 3  # each reader's least CPU counts
MIDDAY = {"calendar": "24/7", "close": "23:00"}
CLOSING = MIDDAY | {"close": "21:00"}


def market_events():
    """The twenty minutes before 21:00."""
    shape = {"expiry_days": TWELVE_EXPIRIES, "strikes": 60, "events_per_second": 250, "duration": 20 * MINUTE}
    return [list(SimulatedMarket(f"U{n}", seed=n, **shape).events()) for n in range(2)]


def bare_cpu(stack, count):
    """The worker's consumer settings, the library's own unpacking, and nothing done with the records."""
    kafka = stack.settings.kafka
    with clients.consumer(kafka, auto_offset_reset="earliest") as consumer:
        consumer.assign([TopicPartition(kafka.input_topic, p) for p in range(PARTITIONS)])
        start = time.process_time()
        while count:
            count -= sum(map(len, consumer.poll(1000).values()))
        return time.process_time() - start


def worker_cpu(stack, records):
    """From ready to the last record, with all its threads. The topic is filled while it is frozen."""
    stack.configure(kafka={"session_timeout": "5m"})
    worker = stack.worker().wait_ready()
    start = worker.metric("process_cpu_seconds_total")
    worker.freeze()
    Loader(stack).send(records)
    worker.thaw()
    wait_quietly(lambda: worker.metric("essvi_records_total") == len(records))
    cpu, surfaces = worker.metric("process_cpu_seconds_total") - start, worker.metric("essvi_surfaces_total")
    assert worker.metric("essvi_dead_letters_total") == worker.metric("essvi_late_events_total") == 0
    worker.stop()
    return cpu, int(surfaces)


def quix_cpu(stack, count):
    python = os.environ.get("QUIX_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import quixstreams"], capture_output=True, check=False).returncode:
        return 0.0
    script = Path(__file__).with_name("quix_last_value.py")
    arguments = [stack.broker.address, stack.settings.kafka.input_topic, str(count), str(stack.directory)]
    done = subprocess.run([python, "-P", script, *arguments], capture_output=True, text=True, check=True)
    return float(done.stdout)


def in_time_order(markets, size):
    return sorted((record for events in markets for record in arrays(events, size)), key=lambda r: r.ts)


def table(title, count, bare, quix, single, arrayed):
    def row(name, cpu, ratio=""):
        return name, f"{1e6 * cpu / count:.2f}", f"{count / cpu:,.0f}", ratio

    over_bare = verdict(single / bare, at_most=2)
    over_both = (
        f"the bare loop's: {verdict(bare / arrayed, at_least=3)}; over one a record: {single / arrayed:.2f}×"
    )
    rows = [
        row("Bare kafka-python poll loop", bare),
        row("Worker, one event a record", single, f"CPU over the bare loop's: {over_bare}"),
        row("Worker, arrays of 100", arrayed, f"events over {over_both}"),
    ]
    if quix:
        ratios = f"{verdict(quix / single, at_least=2)}; with arrays {quix / arrayed:.1f}×"
        rows.append(
            row("Quix Streams, parse and last value", quix, f"the worker's events over its: {ratios}")
        )
    else:
        rows.append(("Quix Streams", "", "", "not installed"))
    print_table(title, ["Reader", "CPU µs an event", "Events a CPU second", "Ratio (target)"], rows)


def one_round(broker, market, count, singles, hundreds):
    with fresh_stack(broker, PARTITIONS, market) as stack:
        single, surfaces = worker_cpu(stack, singles)
        bare, quix = bare_cpu(stack, count), quix_cpu(stack, count)
    with fresh_stack(broker, PARTITIONS, market) as stack:
        arrayed, _ = worker_cpu(stack, hundreds)
    return surfaces, bare, quix, single, arrayed


def main():
    markets = market_events()
    count = sum(map(len, markets))
    singles, hundreds = in_time_order(markets, 1), in_time_order(markets, 100)
    del markets
    gc.freeze()  # or the collector would charge these records to the bare loop
    with kafka_broker() as broker:
        for name, market in (("away from the close", MIDDAY), ("into the close", CLOSING)):
            rounds = [one_round(broker, market, count, singles, hundreds) for _ in range(ROUNDS)]
            surfaces, *cpu = (min(column) for column in zip(*rounds, strict=True))
            title = f"Throughput {name}: {count:,} events, and {surfaces} surfaces from the worker"
            table(title, count, *cpu)


if __name__ == "__main__":
    main()
