"""`python -m tests.chaos`: random faults against real workers, then an audit against `essvi replay`.

The seed fixes the order of the faults; where each one lands depends on timing.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from essvi.demo import servers
from essvi.service.kafka.feed import Message
from tests.integration import scenario
from tests.integration.kafka_server import ApacheKafka, missing_tools
from tests.integration.launcher import SAFEGUARDS
from tests.integration.stack import Stack, wait_for

WORKERS, PARTITIONS, UNDERLYINGS, CLOSES = 3, 12, 50, 4
WEIGHTS = {
    "kill": 6,
    "freeze": 5,
    "join": 2,
    "leave": 3,
    "broker restart": 1,
    "redis restart": 2,
    "redis flush": 2,
}


def tell(text):
    print(text, file=sys.stderr, flush=True)


class Chaos:
    """Each fault strikes just after records have been sent, while the workers are busy with them."""

    def __init__(self, stack, chance, tamper):
        self._stack, self._chance, self._tamper = stack, chance, tamper
        self.workers = []
        self.unplanned_exits = 0

    def heal(self):
        """Brings the group back to strength, and waits until it is at work."""
        for worker in [worker for worker in self.workers if not worker.running]:
            tell(f"a worker exited by itself:\n{worker.output()[-2000:]}")
            self.unplanned_exits += 1
            self.workers.remove(worker)
        while len(self.workers) < WORKERS:
            self.join()
        wait_for(lambda: any(worker.get("/readyz")[0] == 200 for worker in self.workers), "a ready worker")

    def strike(self, fault):
        getattr(self, fault.replace(" ", "_"))()

    def _victim(self):
        return self.workers.pop(self._chance.randrange(len(self.workers)))

    def kill(self):
        self._victim().kill()

    def leave(self):
        self._victim().stop()

    def join(self):
        self.workers.append(self._stack.worker(self._tamper))
        if len(self.workers) > WORKERS + 1:
            self.workers.pop(0).stop()

    def freeze(self):
        """For less than the group's timeout, or for well past it."""
        worker = self._victim()
        worker.freeze()
        time.sleep(self._chance.choice([1, 7, 7]))
        worker.thaw()
        self.workers.append(worker)

    def broker_restart(self):
        self._stack.broker.stop(grace=self._chance.choice([0, 30]))
        self._stack.broker.start()

    def redis_restart(self):
        self._stack.redis_server.stop(grace=0)
        time.sleep(self._chance.uniform(0, 2))
        self._stack.redis_server.start()

    def redis_flush(self):
        self._stack.redis.flushall()


def play(stack, records, faults, chance, tamper):
    """Sends a share of the records, and one bad one, before each fault."""
    chaos, size = Chaos(stack, chance, tamper), len(records) // len(faults) + 1
    for n, fault in enumerate(faults):
        chaos.heal()
        stack.send([Message(b"junk %d" % n, b"junk %d" % n), *records[n * size : (n + 1) * size]])
        time.sleep(chance.uniform(0, 0.2))
        tell(f"fault {n + 1} of {len(faults)}: {fault}")
        chaos.strike(fault)
    chaos.heal()
    return chaos


def audit(stack, chaos, expected, letters):
    def settled():
        owned = [worker.partitions() for worker in chaos.workers if worker.get("/readyz")[0] == 200]
        lag = sum(worker.metric("essvi_lag_records") for worker in chaos.workers)
        return len(owned) == len(chaos.workers) and sum(map(len, owned)) == PARTITIONS and not lag

    def findings():
        found, results = scenario.Audit(), stack.results()
        found.compare("topic", results, expected, scenario.same_surface)
        counts = Counter(letter["payload"] for letter in stack.dead_letters())
        found.lost += [("dead letter", n) for n in range(letters) if f"junk {n}" not in counts]
        found.duplicated += [("dead letter", payload) for payload, count in counts.items() if count > 1]
        return scenario.audit_redis(found, stack.redis, results)

    with suppress(TimeoutError):
        wait_for(settled, "the group to settle")
        wait_for(lambda: not findings().lost, "the last surfaces", timeout=60)
    return findings()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--off", choices=SAFEGUARDS, help="switch a safeguard off, to see the run fail")
    options = parser.parse_args()
    if missing := missing_tools():
        sys.exit(f"Apache Kafka cannot run without {' and '.join(missing)}")
    chance = random.Random(options.seed)
    faults = [*WEIGHTS, *chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=options.faults)][
        : options.faults
    ]
    chance.shuffle(faults)
    records = scenario.trading([f"U{n:02}" for n in range(UNDERLYINGS)], CLOSES)
    expected = scenario.replay(records)
    with (
        tempfile.TemporaryDirectory(prefix="essvi-chaos-") as folder,
        ApacheKafka(Path(folder)) as broker,
        servers.valkey(Path(folder)) as redis_server,
        Stack(broker, redis_server, Path(folder)) as stack,
    ):
        stack.configure(
            defaults=scenario.MARKET, kafka={"partitions": PARTITIONS}, redis={"required_at_start": False}
        )
        chaos = play(stack, records, faults, chance, {"off": options.off} if options.off else None)
        found = audit(stack, chaos, expected, len(faults))

    finals = sum(surface["status"] == "final" for surface in expected)
    kinds = ", ".join(f"{count} {fault}" for fault, count in Counter(faults).most_common())
    print(f"seed {options.seed}: {len(expected):,} surfaces ({finals} finals) from {len(records):,} records")
    print(f"faults survived: {len(faults)} ({kinds})")
    for name, cases in vars(found).items():
        print(f"{name}: {len(cases)}" + (f", such as {cases[0]}" if cases else ""))
    print(f"workers that exited by themselves: {chaos.unplanned_exits}")
    sys.exit(found != scenario.Audit() or chaos.unplanned_exits > 0)


if __name__ == "__main__":
    main()
