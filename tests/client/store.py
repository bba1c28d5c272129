"""A Valkey server that is filled as the worker fills it."""

from datetime import UTC, datetime, timedelta

from essvi.demo import servers
from essvi.keys import StatusDocument
from essvi.service.redis.writer import RedisWriter, Update
from essvi.settings.redis import RedisSettings
from essvi.times import micros
from tests.pricing.surfaces import text


def ago(seconds):
    return datetime.now(UTC) - timedelta(seconds=seconds)


class Publisher:
    """Writes to a Redis that is already there."""

    def __init__(self, url, **settings):
        self.url = url
        self.writer = RedisWriter(RedisSettings(url=url, **settings))

    def publish(self, name, as_of, **fields):
        final = fields.get("status") == "final"
        revision = fields.get("revision", 1) if "revision_reason" in fields else None
        status = _status(name, as_of, final, "ok", revision=revision)
        close_of = as_of.date() if final else None
        surface = text(name, as_of, **fields)
        self.writer.write(
            [Update(name, surface, micros(as_of), close_of, status=status, revision=revision or 1)]
        )
        return as_of

    def restate(self, name, as_of, revision, **fields):
        self.publish(name, as_of, status="final", revision=revision, revision_reason="a bad feed", **fields)

    def refuse(self, name, as_of, state="withheld", final=False, detail="only 3 options"):
        status = _status(name, as_of, final, state, reason="too_few_options", detail=detail)
        self.writer.write([Update(name, status=status)])


class Store(Publisher):
    def __init__(self, directory):
        self.server = servers.valkey(directory)
        super().__init__(f"redis://{self.server.address}/0")
        self.redis = self.writer.client

    def __enter__(self):
        self.server.start()
        return self

    def __exit__(self, *_):
        self.redis.close()
        self.server.stop(grace=0)


def _status(name, as_of, final, state, **why):
    facts = {"underlying": name, "as_of": as_of, "trade_date": as_of.date(), "final": final, "state": state}
    return StatusDocument(**facts, **why).model_dump_json()
