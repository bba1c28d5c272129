"""`python -m tests.integration.bridge_launcher STEP bridge ...`: the real bridge, signalled at one step.

STEP is a JSON array: a method of the producer, the call before which to stop, and the signal's number.
"""

import itertools
import json
import sys

from kafka import KafkaProducer

from essvi.bridge import loop
from essvi.cli.app import main
from tests.integration.launcher import before, raise_signal

if __name__ == "__main__":
    method, call, number = json.loads(sys.argv.pop(1))
    calls = itertools.count(1)
    before(KafkaProducer, method, lambda *_: next(calls) == call and raise_signal(number))
    # Small transactions, so that a short backlog takes many.
    loop._WAITING_EVENTS, loop._LEAST_ROOM, loop._TICK, loop._BACKLOG_TICK = 0, 20, 0.0, 0.0
    main()
