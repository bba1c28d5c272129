"""Quix Streams parsing each event and keeping each option's last one. Prints its CPU seconds.

Run by `benchmarks.throughput`, perhaps under another interpreter. Its state has no changelog topic and
its commits are not transactional, which spares it work that the worker does.
"""

import sys
import time

from quixstreams import Application


def main(address, topic, count, folder):
    app = Application(
        address,
        consumer_group=f"quix-{topic}",
        auto_offset_reset="earliest",
        state_dir=folder,
        use_changelog_topics=False,
        loglevel="ERROR",
    )
    seen, began = 0, 0.0

    def keep_last(event, state):
        nonlocal seen, began
        began = began or time.process_time()
        state.set(f"{event.get('expiry')} {event.get('strike')} {event.get('right')}", event)
        seen += 1
        if seen == int(count):
            print(time.process_time() - began)
            app.stop()

    app.dataframe(app.topic(topic, value_deserializer="json")).update(keep_last, stateful=True)
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
