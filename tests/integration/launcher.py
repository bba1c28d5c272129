"""`python -m tests.integration.launcher TAMPER run ...`: the real worker, with some of its steps wrapped.

TAMPER is a JSON object:
  "step": one of STEPS, where the first publication of a final sends the process "signal" (default SIGKILL);
  "fail" or "hang": an underlying whose fits raise, or never end, from the instant "from" on;
  "recovery": "die" kills it between restoring a partition and reading from it;
  "off": one of SAFEGUARDS.
"""

import json
import signal
import sys
import threading

from kafka import KafkaProducer

from essvi.cli.app import main
from essvi.engine.fit import recalibrate
from essvi.service.kafka.publisher import Publisher
from essvi.service.partition import Partition
from essvi.service.redis import view
from essvi.service.redis.catch_up import Lane

# Each step is reached just before a call.
STEPS = {
    "fitted": (KafkaProducer, "begin_transaction"),
    "records_buffered": (KafkaProducer, "flush"),
    "records_written": (KafkaProducer, "send_offsets_to_transaction"),
    "offsets_written": (KafkaProducer, "commit_transaction"),
    "committed": (Partition, "confirm"),
    "redis_written": (Lane, "move_cursor"),
}


def before(owner, name, hook):
    original = getattr(owner, name)

    def wrapped(*args, **keywords):
        hook(*args)
        return original(*args, **keywords)

    setattr(owner, name, wrapped)


def raise_signal(number):
    print(json.dumps({"message": "tampered"}), file=sys.stderr, flush=True)
    signal.pthread_kill(threading.get_ident(), number)


def stop_at(step, number):
    armed, spent = threading.Event(), threading.Event()

    def arm(_, publications, __):
        if any(update.close_of for publication in publications for update in publication.updates):
            armed.set()

    def fire(*_):
        if armed.is_set() and not spent.is_set():
            spent.set()
            raise_signal(number)

    before(Publisher, "commit", arm)
    before(*STEPS[step], fire)


def spoil_fits(tamper):
    def spoil(job):
        if job.as_of >= tamper.get("from", 0):
            if job.underlying == tamper.get("hang"):
                threading.Event().wait()
            if job.underlying == tamper.get("fail"):
                raise ArithmeticError("spoilt by the test")

    before(recalibrate, "recalibrate", spoil)


def without_fencing():
    """Offsets are committed in no generation's name, which a broker takes from anybody."""
    send = KafkaProducer.send_offsets_to_transaction
    KafkaProducer.send_offsets_to_transaction = lambda self, offsets, member: send(
        self, offsets, member.group_id
    )


def without_rereading():
    """The position is committed, as if snapshots covered every record before it."""
    before(Partition, "prepare", lambda partition, *_: partition.engine.uncovered.clear())


def without_catch_up():
    """Redis gets only what is written at the time."""

    def skip(lane, _, writer):
        writer.client.set(lane.cursor_key, 0)
        lane.cursor = 0
        yield 0

    view.catch_up = skip


SAFEGUARDS = {"fencing": without_fencing, "rereading": without_rereading, "catch-up": without_catch_up}

if __name__ == "__main__":
    tamper = json.loads(sys.argv.pop(1))
    if "step" in tamper:
        stop_at(tamper["step"], tamper.get("signal", signal.SIGKILL))
    if "recovery" in tamper:
        before(view.RedisView, "own", lambda *_: raise_signal(signal.SIGKILL))
    if "off" in tamper:
        SAFEGUARDS[tamper["off"]]()
    spoil_fits(tamper)
    main()
