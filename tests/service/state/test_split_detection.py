import pytest

from essvi.demo import servers
from essvi.service.redis.writer import redis_client
from essvi.service.state.split_detection import SplitDetection
from essvi.settings import Settings
from essvi.settings.redis import RedisSettings
from essvi.simulation import CLOSE
from essvi.times import DAY, HOUR, MINUTE


def test_two_halves_on_one_worker_withhold_each_other_but_a_stray_withholds_only_itself():
    sources = SplitDetection(Settings())
    for name, options in (("HALVED", 100), ("STRAY", 3)):
        sources.heard(name, 0, CLOSE - MINUTE, 100)
        sources.heard(name, 1, CLOSE - MINUTE, options)
        assert sources.is_split(name)
        assert sources.rival(name, 1, CLOSE, options) == 0
    assert sources.rival("HALVED", 0, CLOSE, 100) == 1
    assert sources.rival("STRAY", 0, CLOSE, 100) is None


def test_moving_to_another_partition_overnight_is_no_split():
    sources = SplitDetection(Settings())
    sources.heard("SPX", 0, CLOSE, 100)
    sources.heard("SPX", 1, CLOSE + DAY - HOUR, 100)
    assert not sources.is_split("SPX")
    assert sources.rival("SPX", 1, CLOSE + DAY, 100) is sources.rival("SPX", 0, CLOSE, 100) is None


@pytest.mark.integration
def test_a_split_between_workers_ends_only_when_fresh_notes_show_it(tmp_path):
    now = 100.0
    one, other = (SplitDetection(Settings(), clock=lambda: now) for _ in range(2))
    with servers.valkey(tmp_path) as server:
        client = redis_client(RedisSettings(url=f"redis://{server.address}"))
        for partition, sources in enumerate([other, one]):
            sources.heard("SPX", partition, CLOSE - HOUR, 100)
            sources.exchange(client)
        one.heard("SPX", 1, CLOSE - MINUTE, 100)
        assert one.rival("SPX", 1, CLOSE, 100) == 0
        now += 60
        one.exchange(client)
        assert one.rival("SPX", 1, CLOSE, 100) is None
        assert not one.is_split("SPX")
