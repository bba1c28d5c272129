import gzip
import json
import logging
import re
from contextlib import closing
from datetime import UTC, datetime
from http.client import HTTPConnection
from pathlib import Path

from essvi.engine.outcomes import Refusal
from essvi.service.state.publication_state import PublicationState
from essvi.service.telemetry.gauges import Gauges, Reading
from essvi.service.telemetry.health import Health, serve
from essvi.service.telemetry.logs import FloodLimit, LineFormat
from essvi.service.telemetry.metrics import Metrics
from essvi.settings import Settings
from essvi.settings.service import MetricsSettings

DOCS = Path(__file__).parents[3] / "docs"


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def scrape(collector):
    samples = (sample for family in collector.collect() for sample in family.samples)
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


def test_a_configured_underlying_has_its_schedule_though_it_has_sent_nothing():
    saturday_after_thanksgiving = seconds("2026-11-28T12:00:00Z")
    settings = Settings(underlyings={"SPX": {}})
    assert scrape(Gauges(settings, list, dict, lambda: saturday_after_thanksgiving)) == {
        ("essvi_last_close_timestamp_seconds", "SPX"): seconds("2026-11-27T13:00:00-05:00"),
        ("essvi_first_instant_timestamp_seconds", "SPX"): seconds("2026-11-30T15:50:00-05:00"),
        ("essvi_next_close_timestamp_seconds", "SPX"): seconds("2026-11-30T16:00:00-05:00"),
        ("essvi_surface_interval_seconds", "SPX"): 10,
        ("essvi_underlying_configured", "SPX"): 1,
    }


def test_an_underlying_s_series_go_with_its_partition():
    readings = [Reading("BTC", PublicationState(final_as_of=5_000_000), None, 0, False)]
    gauges = Gauges(Settings(defaults={"calendar": "24/7"}), lambda: readings, dict)
    assert scrape(gauges)["essvi_last_final_timestamp_seconds", "BTC"] == 5
    readings.clear()
    assert scrape(gauges) == {}


def test_counters_start_at_zero_and_take_no_label_from_the_input():
    metrics = Metrics()
    assert scrape(metrics.registry)["essvi_dead_letters_total", "malformed"] == 0
    metrics.count(Refusal("made up", "", 0, count=3))
    assert scrape(metrics.registry)["essvi_dead_letters_total", "other"] == 3


def test_the_page_on_metrics_lists_exactly_those_there_are():
    families = [*Metrics().registry.collect(), *Gauges(Settings(), list, dict).collect()]
    names = {f.name + "_total" * (f.type == "counter") for f in families if f.name.startswith("essvi_")}
    assert set(re.findall(r"`(essvi_\w+)", (DOCS / "metrics.md").read_text())) == names


def test_the_page_on_guarantees_names_tests_that_exist():
    tests = "".join(path.read_text() for path in Path(__file__).parents[2].glob("integration/test_*.py"))
    named = re.findall(r"`(test_\w+)`", (DOCS / "guarantees.md").read_text())
    assert len(named) >= 11
    assert [name for name in named if f"def {name}(" not in tests] == []


def log_record(line=1, **fields):
    return logging.makeLogRecord(
        {"levelno": logging.WARNING, "lineno": line, "msg": "hello", "fields": fields}
    )


def test_a_flood_of_warnings_is_cut_and_then_counted():
    now = 0.0
    limit = FloodLimit(lambda: now)
    assert sum(limit.filter(log_record()) for _ in range(1000)) == 10
    assert limit.filter(log_record(line=2))
    now, record = 61.0, log_record()
    assert limit.filter(record)
    assert record.fields == {"suppressed": 990}


def test_hostile_text_stays_on_one_short_printable_line():
    record = log_record(detail="a\nb\x1b[31m\u2028\ud800" + "x" * 10_000)
    lines = [LineFormat(as_json).format(record) for as_json in (True, False)]
    assert all(line.isprintable() and len(line) < 1000 for line in lines)
    assert json.loads(lines[0])["detail"].startswith("a\nb")


def test_a_calendar_whose_holidays_end_has_that_day_until_the_settings_extend_it():
    def horizons(**market):
        found = scrape(Gauges(Settings(underlyings={"X": market, "SPX": {}}), list, dict))
        return {key[1]: value for key, value in found.items() if key[0].startswith("essvi_holidays")}

    ((calendar, until),) = horizons(calendar="XBOM").items()
    year = datetime.fromtimestamp(until, UTC).year
    assert (calendar, until) == ("XBOM", seconds(f"{year}-12-31T00:00:00Z"))
    extended = horizons(calendar="XBOM", holidays=[f"{year + 1}-01-26"])
    assert extended == {"XBOM": seconds(f"{year + 1}-12-31T00:00:00Z")}


def test_a_scrape_is_compressed_for_a_client_that_asks():
    server = serve(MetricsSettings(port=0), Metrics().registry, Health())

    def get(**headers):
        with closing(HTTPConnection(*server.server_address)) as connection:
            connection.request("GET", "/metrics", headers=headers)
            return connection.getresponse().read()

    with server:
        assert b"essvi_records_total 0" in get()
        assert b"essvi_records_total 0" in gzip.decompress(get(**{"Accept-Encoding": "gzip"}))
        server.shutdown()
