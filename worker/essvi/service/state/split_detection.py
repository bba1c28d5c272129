"""Noticing that one underlying arrives on two partitions.

Each worker notes what its partitions carry, and the workers swap those notes through Redis. Neither
half of a split underlying is published, unless the other holds under a tenth as many options: a few
stray records are reported, but cannot cancel a close.
"""

import threading
import time
from collections.abc import Callable, Sequence

import msgspec
import redis

from essvi import keys
from essvi.service.telemetry.logs import Log
from essvi.settings import Settings
from essvi.times import micros

log = Log(__name__)

# These are judgements; none comes from a measurement.
_EXCHANGE_EVERY = 5.0
"""Seconds between swaps of one underlying's notes: two of them fit in the default `every`."""
_HEALED_AFTER = 3 * _EXCHANGE_EVERY
"""Notes lag, most of all in a backlog: a split is over only when fresh ones have said so for this long."""
_EXCHANGE_SIZE = 500
"""Underlyings in one swap, which comes each second: few enough not to hold up the surfaces behind it."""
_KEPT_SECONDS = 86_400
"""How long Redis keeps a note: past any window, and a name that has gone leaves no key."""
_STRAY_SHARE = 0.1
"""A partition with a smaller share of the options is reported, but cannot withhold the other's surface."""


class Claim(msgspec.Struct, frozen=True):
    """A partition carried an underlying between two event times."""

    topic: str
    partition: int
    first: int
    last: int
    options: int


class SplitDetection:
    """`exchange` runs on the Redis thread, and the rest on any."""

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._settings = settings
        self._topic = settings.kafka.input_topic
        self._lock = threading.Lock()
        self._own: dict[str, dict[int, Claim]] = {}
        self._known: dict[str, dict[int, Claim]] = {}
        self._exchanged: dict[str, float] = {}
        self._splits: dict[str, tuple[Sequence[int], float]] = {}

    def heard(self, name: str, partition: int, event_time: int, options: int) -> None:
        with self._lock:
            claims = self._own.setdefault(name, {})
            first = claims[partition].first if partition in claims else event_time - self._window(name)
            claims[partition] = Claim(self._topic, partition, first, event_time, options)
        self._judge(name)

    def keep(self, partitions: set[int], names: set[str]) -> None:
        """Follows these, heard yet or not, and forgets the rest."""
        with self._lock:
            self._own = {
                name: {p: claim for p, claim in self._own.get(name, {}).items() if p in partitions}
                for name in names
            }
            self._known = {name: claims for name, claims in self._known.items() if name in names}
            self._exchanged = {name: when for name, when in self._exchanged.items() if name in names}
            self._splits = {name: split for name, split in self._splits.items() if name in names}

    def rival(self, name: str, partition: int, as_of: int, options: int) -> int | None:
        """Another partition that holds a real share of the window before `as_of`, or may by now."""
        suspects, _ = self._splits.get(name, ((), 0.0))
        for claim in self._claims(name):
            recent = claim.partition in suspects or as_of <= claim.last + self._window(name)
            sizeable = claim.options > _STRAY_SHARE * options
            if claim.partition != partition and claim.first < as_of and recent and sizeable:
                return claim.partition
        return None

    def is_split(self, name: str) -> bool:
        return name in self._splits

    def exchange(self, client: redis.Redis) -> None:
        """Swaps the notes that are due. Raises `redis.RedisError`."""
        now = self._clock()
        with self._lock:
            stale = (
                n for n in self._own if now - self._exchanged.get(n, -_EXCHANGE_EVERY) >= _EXCHANGE_EVERY
            )
            oldest = sorted(stale, key=lambda name: self._exchanged.get(name, 0))
            due = {name: list(self._own[name].values()) for name in oldest[:_EXCHANGE_SIZE]}
        pipeline = client.pipeline(transaction=False)
        for name, claims in due.items():
            for claim in claims:
                pipeline.hset(
                    keys.sources(name), f"{claim.topic}/{claim.partition}", msgspec.json.encode(claim)
                )
                pipeline.expire(keys.sources(name), _KEPT_SECONDS)
            pipeline.hvals(keys.sources(name))
        answers = [answer for answer in pipeline.execute() if isinstance(answer, list)]
        for name, notes in zip(due, answers, strict=True):
            claims = [msgspec.json.decode(note, type=Claim) for note in notes]
            with self._lock:
                self._known[name] = {claim.partition: claim for claim in claims if claim.topic == self._topic}
                self._exchanged[name] = now
            self._judge(name)
            with self._lock:
                if name in self._splits and now - self._splits[name][1] > _HEALED_AFTER:
                    del self._splits[name]

    def _claims(self, name: str) -> list[Claim]:
        with self._lock:
            return list((self._known.get(name, {}) | self._own.get(name, {})).values())

    def _window(self, name: str) -> int:
        return micros(self._settings.market(name).window)

    def _judge(self, name: str) -> None:
        """Notes a split if several partitions carried the latest window."""
        claims = self._claims(name)
        if len(claims) < 2:
            return
        start = max(claim.last for claim in claims) - self._window(name)
        partitions = sorted(claim.partition for claim in claims if claim.last >= start)
        if len(partitions) < 2:
            return
        if name not in self._splits:
            log.error("an underlying arrives on several partitions", underlying=name, partitions=partitions)
        with self._lock:
            self._splits[name] = (partitions, self._clock())
