"""A partition's outcomes on their way into a transaction, and which of them may go."""

from collections.abc import Iterable

from essvi.engine.fit.job import Job
from essvi.engine.outcomes import Attempt, Notice, Outcome, Refusal
from essvi.service.kafka.publisher import Publication
from essvi.service.redis.writer import Update
from essvi.service.state import records
from essvi.service.state.publication_state import PublicationState
from essvi.settings.kafka import KafkaSettings

_NEVER = PublicationState()


class Outbox:
    """No instant is published twice and no trade date gets two finals, whatever the engine repeats."""

    def __init__(self, kafka: KafkaSettings, partition: int, results_partition: int) -> None:
        self._kafka, self._partition, self._results_partition = kafka, partition, results_partition
        self.standings: dict[str, PublicationState] = {}
        """By underlying, before the pending outcomes."""
        self.unsaved: set[str] = set()
        """Underlyings whose standing is not yet in the state topic."""
        self.pending: list[Outcome] = []
        self._resets: dict[str, int] = {}
        """By underlying, when a pending reset came."""

    def standing(self, name: str) -> PublicationState:
        return self.standings.get(name, _NEVER)

    def note_restated(self, final: Attempt) -> None:
        self.standings[final.underlying] = self.standing(final.underlying).after_restatement(final)
        self.unsaved.add(final.underlying)

    def admits(self, instant: Attempt | Job) -> bool:
        """As far as can be told before the pending outcomes are applied; `empty_into` has the last word."""
        standing = self.standing(instant.underlying)
        if reset_at := self._resets.get(instant.underlying):
            standing = standing.after_reset(reset_at)
        return standing.admits(instant.as_of, instant.trade_date, instant.final)

    def add(self, outcomes: Iterable[Outcome], again: bool = False, received: int | None = None) -> None:
        """Keeps those that are new. `again` says that their record was read before; `received`, when."""
        for outcome in outcomes:
            is_new = self.admits(outcome) if isinstance(outcome, Attempt) else not again
            if not is_new:
                continue
            self.pending.append(outcome)
            if isinstance(outcome, Notice) and outcome.reason == "reset":
                self._resets[outcome.underlying] = received or self.standing(outcome.underlying).attempt_as_of

    def empty_into(self, publication: Publication) -> None:
        """Gives it the outcomes, their records, and the standings that hold once it is committed."""
        publication.standings = {name: self.standings[name] for name in self.unsaved}
        publication.outcomes = [outcome for outcome in self.pending if self._apply(outcome, publication)]
        self.pending, self.unsaved, self._resets = [], set(), {}

    def _apply(self, outcome: Outcome, publication: Publication) -> bool:
        """False for an attempt whose day was closed or restated while it waited."""
        if isinstance(outcome, Refusal):
            publication.records.append(records.dead_letter(self._kafka, self._partition, outcome))
            return True
        name = outcome.underlying
        before = publication.standings.get(name) or self.standing(name)
        if isinstance(outcome, Notice):
            if outcome.reason == "reset":
                publication.standings[name] = before.after_reset(self._resets[name])
            return True
        if not before.admits(outcome.as_of, outcome.trade_date, outcome.final):
            return False
        update = Update.of(outcome, before.surface_as_of, before.reset_at)
        publication.updates.append(update)
        publication.standings[name] = before.after(outcome, update.status)
        if update.surface:
            publication.records.append(records.result(self._kafka, self._results_partition, update))
        return True
