"""`python -m tests.chaos`: random faults against real workers, then an audit against `essvi replay`.

The seed fixes the order of the faults; where each one lands depends on timing.
"""

import argparse
import random
import socket
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from essvi.demo import servers
from essvi.market.wire.events import Reset, Spot
from essvi.service.kafka.feed import Message, send
from essvi.simulation import CLOSE
from essvi.times import DAY, HOUR
from tests.integration import scenario
from tests.integration.kafka_server import ApacheKafka, ThreeBrokers, missing_tools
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
    "redis read only": 1,
    "redis full": 1,
    "silent broker": 1,
    "clock ahead": 2,
    "reset": 1,
}
BYSTANDER = "RESET"
"""The name that is reset. It has only spots, so any surface that changes is another name's."""


def tell(text):
    print(text, file=sys.stderr, flush=True)


class Chaos:
    """Each fault strikes just after records have been sent, while the workers are busy with them."""

    def __init__(self, stack, chance, tamper):
        self._stack, self._chance, self._tamper = stack, chance, tamper
        self.workers = []
        self.unplanned_exits = 0
        self.wrong_stamps = 0
        self._brokers = getattr(stack.broker, "nodes", [stack.broker])

    def heal(self):
        """Brings the group back to strength, and waits until it is at work."""
        for worker in [worker for worker in self.workers if not worker.running]:
            tell(f"a worker exited by itself:\n{worker.output()[-2000:]}")
            self.unplanned_exits += 1
            self.workers.remove(worker)
        while len(self.workers) < WORKERS:
            self.join()
        if len(self._brokers) > 1:
            wait_for(self._stack.broker.in_sync, "every replica to be in sync")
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
        broker = self._chance.choice(self._brokers)
        broker.stop(grace=self._chance.choice([0, 30]))
        broker.start()

    def silent_broker(self):
        """Past the clients' timeout; for one of three, also until the others have replaced it."""
        broker = self._chance.choice(self._brokers)
        broker.freeze()
        time.sleep(7 if len(self._brokers) == 1 else 20)
        broker.thaw()

    def redis_restart(self):
        self._stack.redis_server.stop(grace=0)
        time.sleep(self._chance.uniform(0, 2))
        self._stack.redis_server.start()

    def redis_flush(self):
        self._stack.redis.flushall()

    def redis_read_only(self):
        """It becomes the replica of a primary that never answers, and is then promoted again."""
        with socket.create_server((servers.HOST, 0)) as primary:
            self._stack.redis.replicaof(*primary.getsockname())
            time.sleep(self._chance.uniform(1, 3))
            self._stack.redis.replicaof("NO", "ONE")

    def redis_full(self):
        self._stack.redis.config_set("maxmemory", "1")
        time.sleep(self._chance.uniform(1, 3))
        self._stack.redis.config_set("maxmemory", "0")

    def clock_ahead(self):
        """The fault is in the records that were just sent; see `with_wrong_clock`."""

    def with_wrong_clock(self, records):
        """Thirty records of one name come again, an hour or a year ahead, among that name's true ones.

        A share of the records that holds no stretch of a session is left alone.
        """
        name = self._chance.choice(records).key
        own = [n for n, record in enumerate(records) if record.key == name and record.ts]
        if len(own) < 8 or records[own[-1]].ts - records[own[0]].ts > HOUR:
            return records
        place = own[len(own) // 2]
        burst = scenario.ahead(
            records[:place] * 30, self._chance.choice([HOUR, 365 * DAY]), name=name.decode()
        )
        self.wrong_stamps += len(burst)
        return [*records[:place], *burst, *records[place:]]

    def reset(self):
        kafka = self._stack.settings.kafka
        send(kafka, [scenario.message(Spot(BYSTANDER, CLOSE - HOUR, 100.0))])
        send(kafka, [scenario.message(Reset(BYSTANDER, CLOSE))], everywhere=True)


def play(stack, records, faults, chance, tamper):
    """Sends a share of the records, and one bad one, before each fault."""
    chaos, size = Chaos(stack, chance, tamper), len(records) // len(faults) + 1
    for n, fault in enumerate(faults):
        chaos.heal()
        share = records[n * size : (n + 1) * size]
        share = chaos.with_wrong_clock(share) if fault == "clock ahead" else share
        stack.send([Message(b"junk %d" % n, b"junk %d" % n), *share])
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
        refused = stack.dead_letters()
        counts = Counter(letter["payload"] for letter in refused if letter["reason"] != "future_timestamp")
        excess = len(refused) - counts.total() - chaos.wrong_stamps
        (found.duplicated if excess > 0 else found.lost).extend(
            [("dead letter", "wrong stamp")] * abs(excess)
        )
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
    parser.add_argument("--brokers", type=int, choices=(1, 3), default=1)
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
        (ApacheKafka if options.brokers == 1 else ThreeBrokers)(Path(folder)) as broker,
        servers.valkey(Path(folder)) as redis_server,
        Stack(broker, redis_server, Path(folder)) as stack,
    ):
        kafka = {"partitions": PARTITIONS, "request_timeout": "5s"}
        stack.configure(defaults=scenario.MARKET, kafka=kafka, redis={"required_at_start": False})
        chaos = play(stack, records, faults, chance, {"off": options.off} if options.off else None)
        found = audit(stack, chaos, expected, len(faults))

    finals = sum(surface["status"] == "final" for surface in expected)
    kinds = ", ".join(f"{count} {fault}" for fault, count in Counter(faults).most_common())
    print(f"seed {options.seed}: {len(expected):,} surfaces ({finals} finals) from {len(records):,} records")
    print(f"faults survived: {len(faults)} ({kinds})")
    print(f"records from a wrong clock: {chaos.wrong_stamps}")
    for name, cases in vars(found).items():
        print(f"{name}: {len(cases)}" + (f", such as {cases[0]}" if cases else ""))
    print(f"workers that exited by themselves: {chaos.unplanned_exits}")
    sys.exit(found != scenario.Audit() or chaos.unplanned_exits > 0)


if __name__ == "__main__":
    main()
