"""One restatement, in two steps with a decision between them: propose it, then publish it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import redis

from essvi import keys
from essvi.document import SurfaceDocument
from essvi.engine.fit import gate
from essvi.engine.outcomes import Attempt
from essvi.errors import EssviError, InputError
from essvi.market.schedule import Schedule, Session
from essvi.names import name_fault
from essvi.pricing.reading import read_document
from essvi.repair.topics import UnderlyingTopics
from essvi.service.redis.writer import RedisWriter, Update, Written
from essvi.settings import Settings
from essvi.times import micros, to_text

_LONGEST_REASON = 500
"""Characters. A judgement: a few sentences, which every copy of the surface will carry."""

_AGAIN = "run the command again to see that one, and to restate it"


def checked_reason(reason: str) -> str:
    if not (reason.strip() and len(reason) <= _LONGEST_REASON and reason.isprintable()):
        raise InputError(f"--reason must say why, on one line of at most {_LONGEST_REASON} characters")
    return reason.strip()


def closed_session(name: str, trade_date: date, settings: Settings, now: int) -> Session:
    """Raises `InputError` unless the market has closed on that day."""
    if fault := name_fault(name):
        raise InputError(f"--underlying: {fault}")
    market = settings.market(name)
    if (session := Schedule(market).session_on(trade_date)) is None:
        raise InputError(f"{trade_date} is not a trading day of {name}, whose calendar is {market.calendar}")
    if session.close > now:  # the workers would then leave out the true final
        raise InputError(f"the close of {trade_date} is still to come, at {to_text(session.close)}")
    return session


@dataclass(frozen=True)
class Proposal:
    """What would be published, and what it would replace."""

    document: SurfaceDocument
    replaced: SurfaceDocument | None
    """None if the close was missed."""
    is_overtaken: bool
    """Whether a surface with a later `as_of` has been published, which stays the latest."""
    update: Update


class Restatement:
    """`warn` is told of trouble with Redis, which stops nothing: the results topic is the record."""

    def __init__(self, settings: Settings, topics: UnderlyingTopics, warn: Callable[[str], None]) -> None:
        self._settings, self._topics, self._warn = settings, topics, warn
        self._writer = RedisWriter(settings.redis)

    def propose(self, final: Attempt, reason: str) -> Proposal:
        """Writes nothing. Raises `EssviError` or `KafkaError`."""
        assert final.document is not None
        self._topics.read_results(final.trade_date, final.as_of)
        replaced, latest = self._current(final.underlying, final.trade_date)
        revision = replaced.revision + 1 if replaced else 1
        document = final.document.model_copy(update={"revision": revision, "revision_reason": reason})
        text = document.model_dump_json()
        if faults := gate.check(text):
            raise EssviError("the gate refused the surface: " + "; ".join(faults))
        if (size := len(text.encode())) > self._settings.kafka.max_surface_bytes:
            raise EssviError(f"the surface has {size:,} bytes, which is more than kafka.max_surface_bytes")
        newest = self._topics.published.newest_as_of
        update = Update.of(replace(final, document=document, text=text), previous=newest)
        update = replace(update, restated_for=self._topics.input_partition)
        return Proposal(document, replaced, max(newest, latest) > final.as_of, update)

    def publish(self, proposal: Proposal) -> None:
        """Raises `EssviError` if another final of that day has come first, and `KafkaError`."""
        update, day = proposal.update, proposal.document.trade_date
        if self._has_rival(proposal):
            raise EssviError(f"nothing was published, as another final of {day} has just been; {_AGAIN}")
        update = replace(update, previous=self._topics.published.newest_as_of)
        offset = self._topics.send(update)
        if self._has_rival(proposal, before=offset) or self._write(update) is Written.SECOND_FINAL:
            raise EssviError(f"another final of {day} was published at the same moment, and stands; {_AGAIN}")

    def _has_rival(self, proposal: Proposal, before: int | None = None) -> bool:
        self._topics.read_results(proposal.document.trade_date, proposal.update.as_of, before)
        final = self._topics.published.final
        return final is not None and final.revision >= proposal.document.revision

    def _current(self, name: str, trade_date: date) -> tuple[SurfaceDocument | None, int]:
        """The final that stands, and the `as_of` of Redis's latest. Redis may outlast the topic."""
        try:
            [(close, latest)] = self._writer.servers.send(
                [("MGET", keys.close(name, trade_date), keys.latest(name))]
            )
        except redis.RedisError as error:
            self._warn(
                f"Redis cannot be read, so only the results topic was searched for that close: {error}"
            )
            close = latest = None
        in_topic = self._topics.published.final
        finals = [read_document(text) for text in (close, in_topic and in_topic.surface) if text]
        newest = micros(read_document(latest).as_of) if latest else 0
        return max(finals, key=lambda document: document.revision, default=None), newest

    def _write(self, update: Update) -> Written | None:
        try:
            return self._writer.write([update])[0]
        except redis.RedisError as error:
            self._warn(f"Kafka has the final, but Redis did not take it; the workers will write it: {error}")
            return None
