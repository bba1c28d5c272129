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


class Store:
    def __init__(self, directory):
        self.server = servers.valkey(directory)
        self.url = f"redis://{self.server.address}/0"
        self._writer = RedisWriter(RedisSettings(url=self.url))
        self.redis = self._writer.client

    def __enter__(self):
        self.server.start()
        return self

    def __exit__(self, *_):
        self.redis.close()
        self.server.stop(grace=0)

    def publish(self, name, as_of, **fields):
        final = fields.get("status") == "final"
        status = _status(name, as_of, final, "ok")
        close_of = as_of.date() if final else None
        self._writer.write(
            [Update(name, text(name, as_of, **fields), micros(as_of), close_of, status=status)]
        )
        return as_of

    def refuse(self, name, as_of, state="withheld", final=False, detail="only 3 options"):
        status = _status(name, as_of, final, state, reason="too_few_options", detail=detail)
        self._writer.write([Update(name, status=status)])


def _status(name, as_of, final, state, **why):
    facts = {"underlying": name, "as_of": as_of, "trade_date": as_of.date(), "final": final, "state": state}
    return StatusDocument(**facts, **why).model_dump_json()
