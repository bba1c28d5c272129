"""Files as a stream of records."""

import gzip
import json
from datetime import timedelta

import pytest

from essvi import InputError
from essvi.engine.core import Engine
from essvi.files.options import ChainOptions
from essvi.files.streams.feed import Feed
from essvi.market.wire.decode import MAX_RECORD_BYTES
from essvi.settings import Settings
from essvi.times import micros
from tests.files.columns.test_vendors import deribit
from tests.files.market import CLOSE, QUOTED, as_csv, assert_true_surface, options, rows


def spot(second, name="X"):
    return {"type": "spot", "underlying": name, "ts": 1_700_000_000 + second, "price": 1.5}


def lines(*records):
    return "".join((r if isinstance(r, str) else json.dumps(r, ensure_ascii=False)) + "\n" for r in records)


def feed(*paths, settings=None, remote=False, **flags):
    return Feed(paths, ChainOptions(**flags), settings or Settings(), remote)


EVENTS = [spot(second, "Café") for second in range(3)]


@pytest.mark.parametrize(
    "content",
    [
        lines(*EVENTS).encode("utf-8-sig"),
        lines(*EVENTS).replace("\n", "\r\n").encode("utf-16"),
        lines(*EVENTS).replace("\n", "\r").encode("cp1252"),
        gzip.compress(lines("", EVENTS[0], "  ", *EVENTS[1:]).strip().encode()),
        json.dumps(EVENTS, indent=2),
        "[" + ",\n".join(map(json.dumps, EVENTS)) + "]",
        "".join(json.dumps(event, indent=1) for event in EVENTS),
    ],
    ids=range(7),
)
def test_event_files_however_they_were_saved(save, content):
    records = list(feed(save(content)).records())
    assert [json.loads(record.value) for record in records] == EVENTS
    assert [(r.key, r.ts) for r in records] == [("Café".encode(), 10**6 * e["ts"]) for e in EVENTS]


def test_an_oversized_line_is_skipped_but_a_file_that_is_one_array_is_split(save):
    many, skipped = [spot(0)] * (MAX_RECORD_BYTES // 50), []
    source = feed(save(lines(many, spot(1))))
    source.on_skip = lambda file, line, cause: skipped.append(line)
    assert ([record.line for record in source.records()], skipped) == ([2], [1])
    assert len(list(feed(save(lines(many))).records())) == len(many)


def test_every_sound_element_gets_its_own_key(save):
    records = list(feed(save(lines([spot(0, "A"), 7, spot(1, "B"), spot(2, "A")], "{"))).records())
    assert [record.key for record in records] == [b"A", None, b"B", None]
    assert json.loads(records[0].value) == [spot(0, "A"), spot(2, "A")]
    assert records[3].value == b"{"


def test_batches_join_only_whole_events_of_one_underlying(save):
    smuggler = f"{json.dumps(spot(3))},{json.dumps(spot(4))}"
    records = list(
        feed(save(lines(spot(0), spot(1), spot(2), smuggler, spot(5), spot(6, "Y")))).records(batch=2)
    )
    assert [record.line for record in records] == [1, 3, 4, 5, 6]
    assert (json.loads(records[0].value), records[2].value) == ([spot(0), spot(1)], smuggler.encode())


def test_files_are_merged_by_time_and_one_wrong_stamp_holds_up_nothing(save):
    late = save(lines(spot(7), spot(8)), "a")
    odd, even = save(lines(spot(1), spot(10**8), spot(3), spot(5)), "b"), save(lines(spot(2), spot(4)), "c")
    source = feed(late, odd, even)
    assert source.progress == 0
    assert [r.ts // 10**6 - 1_700_000_000 for r in source.records()] == [1, 2, 10**8, 3, 4, 5, 7, 8]
    assert source.progress == 1


def test_flags_for_tables_are_not_ignored_on_events(save):
    with pytest.raises(InputError, match="--spot is for chain files"):
        feed(save(lines(spot(0))), spot=1.0)


def surfaces(source, settings):
    engine = Engine(settings)
    for offset, record in enumerate(source.records()):
        engine.ingest(record.value, offset, record.key)
    engine.finish()
    return [outcome.document for outcome in engine.drain()]


@pytest.mark.parametrize("hours", [0, 2.45, 5, -9])
def test_a_snapshot_at_any_hour_gives_a_surface(save, hours):
    at = QUOTED + timedelta(hours=hours)
    source = feed(save(as_csv(rows(options(min(at, CLOSE)), at))))
    first = surfaces(source, source.settings)[0]
    assert first.as_of == min(at, CLOSE)
    assert_true_surface(first)


@pytest.mark.parametrize("premium", ["cash", "coin"])
def test_coin_premiums_reach_a_worker_in_the_unit_it_expects(save, premium):
    settings = Settings(underlyings={"BTC": {"calendar": "24/7", "lead": "all", "premium": premium}})
    path = save(json.dumps(deribit()))
    source = feed(path, settings=Settings() if premium == "cash" else settings, remote=True)
    [document] = surfaces(source, settings)
    assert_true_surface(document)
    assert micros(document.as_of) == micros(QUOTED)


def test_rates_are_records_of_their_own_with_no_key_and_dividends_have_no_time(save):
    rates = {"type": "rates", "curve": "USD", "ts": QUOTED.isoformat(), "points": [[1, 0.04]]}
    dividend = {
        "type": "dividend",
        "underlying": "SPX",
        "ts": "2030-01-02T00:00Z",
        "ex_date": "2030-02-01",
        "amount": 1,
    }
    spot = {"type": "spot", "underlying": "SPX", "ts": QUOTED.isoformat(), "price": 1}
    lines = [rates | {"underlying": "XYZ"}, dividend, [spot, rates], [rates, rates]]
    path = save("".join(json.dumps(line) + "\n" for line in lines), "events.jsonl")
    found = list(Feed([path], ChainOptions(underlying="SPX"), Settings()).records())
    assert [record.key for record in found] == [None, b"SPX", None, b"SPX", None, None]
    assert all(json.loads(record.value)["type"] == "rates" for record in found if not record.key)
    assert found[1].ts is None
