"""Noticing that one underlying arrives on two partitions.

Each worker notes what its partitions carry, and the workers swap those notes through Redis. Neither
half of a split underlying is published, unless the other holds under a tenth as many options: a few
stray records are reported, but cannot cancel a close.
"""

import threading
import time

import msgspec
import redis

from essvi import keys
from essvi.service.logs import Log
from essvi.settings import Settings
from essvi.times import micros

log = Log(__name__)

_EXCHANGE_EVERY = 5.0
_EXCHANGE_SIZE = 500
_KEPT_SECONDS = 86_400
_STRAY_SHARE = 0.1


class Claim(msgspec.Struct, frozen=True):
    """A partition carried an underlying between two event times."""

    topic: str
    partition: int
    first: int
    last: int
    options: int


class Sources:
    """`exchange` runs on the Redis thread, and the rest on any."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._topic = settings.kafka.input_topic
        self._lock = threading.Lock()
        self._own: dict[str, dict[int, Claim]] = {}
        self._known: dict[str, dict[int, Claim]] = {}
        self._exchanged: dict[str, float] = {}
        self._reported: set[str] = set()

    def heard(self, name: str, partition: int, event_time: int, options: int) -> None:
        with self._lock:
            claims = self._own.setdefault(name, {})
            first = claims[partition].first if partition in claims else event_time - self._window(name)
            claims[partition] = Claim(self._topic, partition, first, event_time, options)
        self._report(name)

    def keep(self, partitions: set[int], names: set[str]) -> None:
        """Follows these, heard yet or not, and forgets the rest."""
        with self._lock:
            self._own = {
                name: {p: claim for p, claim in self._own.get(name, {}).items() if p in partitions}
                for name in names
            }
            self._known = {name: claims for name, claims in self._known.items() if name in names}
            self._exchanged = {name: when for name, when in self._exchanged.items() if name in names}
            self._reported &= names

    def rival(self, name: str, partition: int, as_of: int, options: int) -> int | None:
        """Another partition that holds a real share of the window before `as_of`."""
        for claim in self._claims(name):
            in_window = claim.first < as_of <= claim.last + self._window(name)
            if claim.partition != partition and in_window and claim.options > _STRAY_SHARE * options:
                return claim.partition
        return None

    def split_over(self, name: str) -> list[int]:
        """The partitions that carried its latest window, if there are several."""
        claims = self._claims(name)
        if len(claims) < 2:
            return []
        start = max(claim.last for claim in claims) - self._window(name)
        partitions = sorted(claim.partition for claim in claims if claim.last >= start)
        return partitions if len(partitions) > 1 else []

    def exchange(self, client: redis.Redis) -> None:
        """Swaps the notes that are due. Raises `redis.RedisError`."""
        now = time.monotonic()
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
            self._report(name)

    def _claims(self, name: str) -> list[Claim]:
        with self._lock:
            return list((self._known.get(name, {}) | self._own.get(name, {})).values())

    def _window(self, name: str) -> int:
        return micros(self._settings.market(name).window)

    def _report(self, name: str) -> None:
        partitions = self.split_over(name)
        with self._lock:
            is_new = bool(partitions) and name not in self._reported
            (self._reported.add if partitions else self._reported.discard)(name)
        if is_new:
            log.error("an underlying arrives on several partitions", underlying=name, partitions=partitions)
