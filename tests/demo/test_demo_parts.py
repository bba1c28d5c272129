import tomllib
from itertools import takewhile
from pathlib import Path

import pytest

from essvi.demo import live
from essvi.demo.expected_surfaces import ExpectedSurfaces
from essvi.demo.servers import Servers
from essvi.demo.worker import settings_text
from essvi.engine.core import Engine
from essvi.engine.outcomes import Attempt
from essvi.errors import InputError
from essvi.settings import Settings
from essvi.simulation import CLOSE
from essvi.times import DAY, HOUR, MINUTE


def unfitted(job):
    return Attempt(job.underlying, job.as_of, job.trade_date, job.final, reason=job.view.rows.size > 0)


def until(end, settings, now):
    return list(takewhile(lambda record: record.ts < end, live.messages(settings, now)))


def test_the_worker_gets_the_users_markets_and_none_of_their_servers():
    own = {
        "close": "13:45:30",
        "lead": "all",
        "every": "250ms",
        "window": "300d",
        "rate": 1e-5,
        "rescale": False,
    }
    wanted = Settings.model_validate(
        {
            "kafka": {"bootstrap_servers": "theirs:1", "group_id": "theirs"},
            "redis": {"url": "redis://theirs", "password": "theirs"},
            "limits": {"max_expiries": 7},
            "defaults": {"calendar": "24/7", "lateness": "0"},
            "underlyings": {'a."b"\\ 😀': own},
        }
    )
    text = settings_text(wanted, Servers("ours:2", "redis://ours:3/0", Path()), port=4)
    given = Settings.model_validate(tomllib.loads(text))
    markets = {"limits", "defaults", "underlyings"}
    assert given.model_dump(include=markets) == wanted.model_dump(include=markets)
    assert "theirs" not in text


@pytest.mark.parametrize("window", ["10m", "30h"])
def test_the_last_heartbeats_fire_what_the_end_of_a_replay_fires(window):
    market = {"calendar": "24/7", "close": "21:00"}
    records = until(CLOSE - 5 * MINUTE, Settings(underlyings={"SIM": market}), CLOSE + MINUTE)
    settings = Settings(defaults=market | {"window": window})
    rehearsal, worker = ExpectedSurfaces(settings), Engine(settings, unfitted)
    for record in records:
        rehearsal.take(record)
    for offset, record in enumerate([*records, *rehearsal.ending()]):
        worker.ingest(record.value, offset, record.key)
    assert [attempt.as_of for attempt in worker.drain()] == list(rehearsal.owed["SIM"])
    assert max(rehearsal.owed["SIM"]) == (CLOSE if window == "10m" else CLOSE + DAY)


def test_the_live_feed_gives_the_last_close_and_goes_on_through_the_next():
    settings = Settings(
        underlyings={"SIM-A": {"calendar": "24/7", "close": "21:00", "every": "1m"}, "SPX": {}}
    )
    engine = Engine(settings, unfitted)
    for offset, record in enumerate(until(CLOSE + MINUTE, settings, now=CLOSE - 4 * MINUTE)):
        engine.ingest(record.value, offset, record.key)
    finals = [(a.underlying, a.as_of, a.reason) for a in engine.drain() if a.final]
    assert finals == [("SIM-A", CLOSE - DAY, True), ("SIM-A", CLOSE, True)]


def test_the_live_feed_refuses_to_make_up_a_real_underlying():
    with pytest.raises(InputError, match="starts with SIM"):
        live.messages(Settings(underlyings={"SPX": {}}), CLOSE - HOUR)
