"""Quix Streams turning flat quotes into the worker's events, keyed by underlying, exactly once.

Run by `benchmarks.bridge`, perhaps under another interpreter. Prints its CPU and wall seconds from the first
message to the last. It neither checks the values nor orders the partitions, which the bridge does.
"""

import sys
import time
from functools import cache

from quixstreams import Application


@cache
def option(symbol):
    """O:AAA260402C04000000"""
    day = symbol[-15:-9]
    fields = {
        "underlying": symbol[2:-15],
        "root": symbol[2:-15],
        "expiry": f"20{day[:2]}-{day[2:4]}-{day[4:]}",
    }
    return fields | {"type": "quote", "right": symbol[-9], "strike": int(symbol[-8:]) / 1000}


def main(address, source, count, folder):
    app = Application(
        address,
        consumer_group=f"quix-{source}",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=folder,
        loglevel="ERROR",
    )
    seen, began, count = 0, None, int(count)

    def to_event(message):
        nonlocal seen, began
        began, seen = began or (time.process_time(), time.monotonic()), seen + 1
        if seen == count:
            print(time.process_time() - began[0], time.monotonic() - began[1])
            app.stop()
        return option(message["sym"]) | {"ts": message["t"], "bid": message["bp"], "ask": message["ap"]}

    events = app.dataframe(app.topic(source, value_deserializer="json")).apply(to_event)
    events.to_topic(
        app.topic(f"{source}-quix", value_serializer="json"), key=lambda event: event["underlying"]
    )
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
