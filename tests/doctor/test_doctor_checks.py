"""The checks that need no broker. Those that do are in tests/integration/test_doctor.py."""

import socket
from datetime import datetime

import pytest
import redis

from essvi.demo import servers
from essvi.doctor.local import check_markets, check_metrics
from essvi.doctor.store import check_redis
from essvi.doctor.topics import check_config
from essvi.market.schedule import Schedule
from essvi.settings import MarketSettings, Settings
from essvi.settings.kafka import KafkaSettings
from essvi.settings.service import MetricsSettings
from essvi.times import micros

SATURDAY_BEFORE_A_HOLIDAY = micros(datetime.fromisoformat("2026-01-17T12:00:00Z"))


def problems(findings):
    found = [finding for finding in findings if finding.level != "ok"]
    assert all(finding.remedy for finding in found)
    return found


def test_next_closes_follow_each_calendar():
    settings = Settings(underlyings={"SPX": {}, "BTC": {"calendar": "24/7", "close": "08:00"}})
    findings = list(check_markets(settings, SATURDAY_BEFORE_A_HOLIDAY))
    assert problems(findings) == []
    assert "Tue 2026-01-20 16:00 America/New_York (2026-01-20T21:00:00Z), in 81h 00m" in findings[0].text
    assert "Sun 2026-01-18 08:00 UTC" in findings[1].text


def test_settings_that_blind_the_alerts_are_warned_of():
    late, unnamed = problems(check_markets(Settings(defaults={"lateness": "5m"}), SATURDAY_BEFORE_A_HOLIDAY))
    assert "`lateness` in [defaults]" in late.remedy
    assert "[underlyings.NAME]" in unnamed.remedy


def test_the_end_of_a_calendars_holidays_is_warned_of_in_time_and_the_remedy_works():
    year = Schedule(MarketSettings(calendar="XBOM")).holidays_known_until().year

    def warnings(day, **market):
        settings = Settings(underlyings={"NIFTY": {"calendar": "XBOM"} | market})
        return problems(check_markets(settings, micros(datetime.fromisoformat(f"{year}-{day}T00:00:00Z"))))

    assert warnings("10-15") == []
    (finding,) = warnings("11-15")
    assert f"no holidays after {year}-12-31" in finding.text
    assert "`holidays` in [underlyings.NIFTY]" in finding.remedy
    assert warnings("11-15", holidays=[f"{year + 1}-01-26"]) == []


def test_a_port_in_use_is_only_a_warning():
    with socket.create_server((servers.HOST, 0)) as taken:
        (finding,) = check_metrics(MetricsSettings(port=taken.getsockname()[1]))
    assert (finding.level, "metrics.port" in finding.remedy) == ("warning", True)


@pytest.mark.parametrize(
    ("topic", "config", "level", "remedy"),
    [
        ("essvi-state", {"cleanup.policy": "compact,delete"}, "fault", "cleanup.policy=compact"),
        ("essvi-surfaces", {"cleanup.policy": "compact"}, "fault", "cleanup.policy=delete"),
        ("market-events", {"cleanup.policy": "compact,delete"}, "fault", "cleanup.policy=delete"),
        ("market-events", {"retention.ms": "86400000"}, "warning", "retention.ms=604800000"),
        ("essvi-surfaces", {"retention.bytes": "1000000"}, "warning", "retention.bytes=-1"),
        ("essvi-surfaces", {"max.message.bytes": "5000"}, "fault", "max.message.bytes=1004096"),
        ("market-events", {"message.timestamp.type": "CreateTime"}, "warning", "=LogAppendTime"),
        ("market-events", {}, "warning", "DescribeConfigs"),
    ],
)
def test_topic_settings_that_lose_data(topic, config, level, remedy):
    (finding,) = check_config(KafkaSettings(), topic, config)
    assert finding.level == level
    assert remedy in finding.remedy


@pytest.fixture
def store(tmp_path):
    with servers.valkey(tmp_path) as server, redis.Redis(servers.HOST, server.port) as client:
        yield client, server.address


def examine(address, login=""):
    settings = Settings(redis={"url": f"redis://{login}{address}"}, underlyings={"SPX": {}})
    return problems(check_redis(settings))


@pytest.mark.integration
@pytest.mark.parametrize(
    ("rules", "complaint"),
    [("resetchannels", "PUBLISH essvi:{SPX}:updates"), ("-xadd", "XADD"), ("-@scripting", "script")],
)
def test_the_remedy_for_a_missing_permission_cures_it(store, rules, complaint):
    client, address = store
    client.execute_command(f"ACL SETUSER w on >hunter2 allkeys allchannels +@all {rules}")
    (finding,) = examine(address, "w:hunter2@")
    assert (finding.level, complaint in finding.text) == ("fault", True)

    client.execute_command("ACL SETUSER w reset on >hunter2")
    client.execute_command(finding.remedy.replace("NAME", "w"))
    assert examine(address, "w:hunter2@") == []
    assert client.dbsize() == 0


@pytest.mark.integration
def test_a_redis_that_cannot_keep_a_close(store):
    client, address = store
    client.config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
    assert [(f.level, "evicts" in f.text) for f in examine(address)] == [("warning", True)]
    client.config_set("maxmemory", "1", "maxmemory-policy", "noeviction")
    assert [(f.level, f.text) for f in examine(address)] == [("fault", "it is full")]
    client.config_set("maxmemory", "0")
    client.replicaof(servers.HOST, str(servers.free_port()))
    assert [(f.level, f.text) for f in examine(address)] == [("fault", "it is a read-only replica")]
