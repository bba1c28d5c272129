"""Feeding an engine record by record, and seeing what each fit would be given."""

import msgspec

from essvi.engine.core import Engine
from essvi.engine.outcomes import Attempt, Refusal
from essvi.engine.stream.witness import NO_WITNESS
from essvi.settings import Settings


class Watched(Engine):
    """It keeps its jobs, and fits none."""

    def __init__(self, **defaults):
        super().__init__(Settings(defaults=defaults), self._note)
        self.defaults, self.jobs, self.offset = defaults, [], 0

    def _note(self, job):
        self.jobs.append(job)
        return Attempt(job.underlying, job.as_of, job.trade_date, job.final)

    def send(self, records, received=NO_WITNESS):
        """`received` may be a function of the record's place."""
        for place, record in enumerate(records):
            value = record if isinstance(record, bytes) else msgspec.json.encode(record)
            self.ingest(value, self.offset, None, received(place) if callable(received) else received)
            self.offset += 1
        return self

    def wait(self, seconds):
        for step in (0, seconds):
            self.idle(step)
        return self

    def ended(self):
        self.finish()
        return self

    def restarted(self):
        after = Watched(**self.defaults)
        after.restore_curves(self.snapshot_curves())
        for name in self.underlyings:
            after.restore(self.snapshot(name))
        after.jobs, after.outcomes, after.offset = self.jobs, self.outcomes + after.outcomes, self.offset
        return after

    def windows(self):
        return [
            (job.as_of, job.final, job.view.rows.tolist(), job.view.ticks.price.tolist()) for job in self.jobs
        ]

    def refusals(self):
        return [outcome for outcome in self.outcomes if isinstance(outcome, Refusal)]
