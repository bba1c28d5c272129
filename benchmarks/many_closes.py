"""500 underlyings that share one close, on one worker and on two."""

import time
from dataclasses import dataclass

import msgspec
import numpy as np

from benchmarks.common import print_table, verdict
from benchmarks.servers import TWELVE_EXPIRIES, Loader, arrays, each, fresh_stack, kafka_broker, wait_quietly
from essvi import keys
from essvi.engine.core import Engine
from essvi.engine.fit.recalibrate import attempt, warm_up
from essvi.market.wire.events import Heartbeat
from essvi.service.kafka.feed import Message
from essvi.simulation import CLOSE, SimulatedMarket
from essvi.times import MINUTE, SECOND

UNDERLYINGS, PARTITIONS, STRIKES = 500, 12, 60
NAMES = [f"U{n:03}" for n in range(UNDERLYINGS)]
# One instant before the close, so that the finals start warm; a lateness that silence will not reach.
MARKET = {"calendar": "24/7", "close": "21:00", "lead": "5m", "every": "5m", "lateness": "10m"}


def quotes():
    """Every option is quoted once before each instant."""
    rate = 2 * len(TWELVE_EXPIRIES) * STRIKES / 300
    shape = {"expiry_days": TWELVE_EXPIRIES, "strikes": STRIKES, "duration": 10 * MINUTE}
    shape |= {"events_per_second": rate, "spot_every": 10 * SECOND}
    markets = (SimulatedMarket(name, seed=n, **shape) for n, name in enumerate(NAMES))
    return [record for market in markets for record in arrays(list(market.events()), 100)]


def heartbeats(instant):
    """What makes an instant due."""
    ts = instant + 10 * MINUTE + SECOND
    return [Message(name.encode(), msgspec.json.encode(Heartbeat(name, ts))) for name in NAMES]


def alone(settings, records):
    """The wall and CPU seconds of the finals' recalibrations, with nothing else going on."""
    jobs = []

    def noting(job):
        jobs.append(job)
        return attempt(job)

    warm_up(settings)
    engine = Engine(settings, noting)
    for offset, record in enumerate([*records, *heartbeats(CLOSE - 5 * MINUTE), *heartbeats(CLOSE)]):
        engine.ingest(record.value, offset, record.key)
        engine.drain()
    finals = [job for job in jobs if job.final]
    wall, cpu = time.perf_counter(), time.process_time()
    assert sum(attempt(job).text is not None for job in finals) == UNDERLYINGS
    return time.perf_counter() - wall, time.process_time() - cpu


@dataclass
class Close:
    delays: np.ndarray
    cpu: list
    finals: list
    partitions: list
    rebalances: int
    bytes_an_option: float
    base_bytes: float
    cpu_an_event: float


def delays_to_redis(stack, loader):
    """From sending the heartbeats that make the close due, to each final's announcement."""
    subscriber = stack.redis.pubsub()
    subscriber.subscribe(*map(keys.updates, NAMES))
    for _ in NAMES:
        subscriber.get_message(timeout=60)
    due, delays, closing = time.perf_counter(), [], heartbeats(CLOSE)
    loader.send(closing)
    for _ in NAMES:
        assert '"status":"final"' in subscriber.get_message(timeout=120)["data"]
        delays.append(time.perf_counter() - due)
    return np.array(delays)


def close_on(stack, count, records):
    workers = [stack.worker() for _ in range(count)]
    wait_quietly(lambda: all(w.ready() and len(w.partitions()) == PARTITIONS // count for w in workers))
    base, joins = each(workers, "process_resident_memory_bytes"), each(workers, "essvi_rebalances_total")
    loader, idle = Loader(stack), each(workers, "process_cpu_seconds_total")
    loader.send([*records, *heartbeats(CLOSE - 5 * MINUTE)])
    wait_quietly(lambda: len(stack.redis.keys("*:latest")) == UNDERLYINGS)
    held = (each(workers, "process_resident_memory_bytes") - base).sum()
    options = each(workers, "essvi_window_options").sum()
    before = each(workers, "process_cpu_seconds_total")
    delays = delays_to_redis(stack, loader)
    closing = each(workers, "process_cpu_seconds_total") - before
    # Before the close came the events, and as many fits as at the close.
    intake = (before - idle - closing).sum()
    return Close(
        delays,
        cpu=list(closing),
        cpu_an_event=intake / each(workers, "essvi_events_total").sum(),
        finals=list(each(workers, "essvi_surfaces_total", status="final")),
        partitions=[len(worker.partitions()) for worker in workers],
        rebalances=int((each(workers, "essvi_rebalances_total") - joins).sum()),
        bytes_an_option=held / options,
        base_bytes=base.mean(),
    )


def main():
    records, closes = quotes(), {}
    with kafka_broker() as broker:
        for count in (1, 2):
            with fresh_stack(broker, PARTITIONS, MARKET) as stack:
                closes[count] = close_on(stack, count, records)
            if count == 1:
                wall, cpu = alone(stack.settings, records)

    def rows():
        for count, close in closes.items():
            quantiles = (f"{delay:.2f}" for delay in np.quantile(close.delays, [0.5, 0.99, 1]))
            shares = (close.partitions, close.finals, close.cpu)
            split = (" + ".join(f"{part:.3g}" for part in parts) for parts in shares)
            yield count, *quantiles, *split, close.rebalances

    title = f"{UNDERLYINGS} finals of {len(TWELVE_EXPIRIES)} expiries × {STRIKES} strikes: from due to Redis"
    header = ["Workers", "Median s", "p99 s", "Last s", "Partitions", "Finals", "CPU s", "Rebalances"]
    print_table(title, header, rows())
    one = closes[1]
    figures = [
        ("The recalibrations alone", f"{wall:.2f} s, {cpu:.2f} s of CPU"),
        ("The last final's delay over that", verdict(one.delays.max() / wall, at_most=2)),
        ("The worker's CPU over theirs", verdict(one.cpu[0] / cpu, at_most=2)),
        ("The worker's CPU a final", f"{1e3 * one.cpu[0] / UNDERLYINGS:.1f} ms"),
        ("The worker's CPU an event, in arrays", f"{1e6 * one.cpu_an_event:.1f} µs"),
        ("Resident memory an option in the window", f"{one.bytes_an_option:,.0f} bytes"),
        ("Resident memory with no option", f"{one.base_bytes / 2**20:,.0f} MiB"),
    ]
    print_table("The same close on one worker", ["Measure", "Result (target)"], figures)


if __name__ == "__main__":
    main()
