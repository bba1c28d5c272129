"""Scanning an array is a short cut: the engine must end as it does when msgspec reads every record."""

import json
import random
from decimal import Decimal

import numpy as np
import pytest

from essvi.engine import core
from essvi.engine.outcomes import Refusal
from essvi.engine.stream import snapshot
from essvi.engine.stream.witness import NO_WITNESS
from essvi.market.window.rows import BID, KIND, TS
from essvi.market.wire.events import parse_instant
from essvi.market.wire.scanner import UNREAD, scan
from essvi.settings import Settings
from essvi.times import SECOND, to_text
from tests.chains import CLOSE

START = CLOSE - 40 * SECOND
ODD = [
    *("null", "true", "false", "0", "-0", "-0.0", "-1", "1e-13", "1e12", "1.1e12", "1e19", "1e999", "1E+2"),
    *("01", "1.", ".5", "1e", "+1", "NaN", "nul", "9" * 30, "9" * 5000, "1e" + "9" * 30, "[1]", '{"a":1}'),
    *('""', '"1"', '"X"', '"XX"', '"Y"', '"\\u0058"', '"é"', '"a\tb"', '"c"', '"PUT"', '" put"', '"cal"'),
    *(
        '"spot"',
        '"trade"',
        '"forward"',
        '"heartbeat"',
        '"Quote"',
        '"2026-02-30"',
        '"2026-13-01"',
        '"20260417"',
    ),
    *('"1970-01-01"', '"1979-12-31"', '"2200-01-01"', '"2026-03-04T20:59:30"', '"2026-03-04T20:59:60Z"'),
    *('"2026-03-04t20:59:30z"', '"2026-03-04 21:59:30.5+01:00"', '"2026-03-04T20:59:30.Z"', "4102444800"),
    *('"2026-03-04T20:59:30+24:00"', '"2026-03-04T20:59:30+0000"', '"2100-01-01T00:00:00Z"'),
    *('"X1"', '"SPX"', '"SPXWEEKLY"', '"9999-12-31"', '"xxxxquote"'),
]
FIELDS = ["type", "underlying", "ts", "expiry", "strike", "right", "bid", "ask", "price", "spot", "size"]
FIELDS += ["bid_size", "ask_size", "root", "venue", "xxderlying", "strikes"]


def quotes(field, spellings):
    plain = {
        "type": '"quote"',
        "underlying": '"X"',
        "ts": START,
        "expiry": CLOSE,
        "strike": 1,
        "right": '"C"',
    }
    return array([[*(plain | {"bid": 1, "ask": 2, field: each}).items()] for each in spellings])


def array(events, gap=""):
    objects = (
        "{" + f",{gap}".join(f'"{name}":{gap}{value}' for name, value in each) + "}" for each in events
    )
    return f"{gap}[{gap}{f'{gap},'.join(objects)}]{gap}".encode()


def test_numbers_are_rounded_as_python_rounds_them():
    draw = random.Random(0)
    values = [10 ** draw.uniform(-5, 11) for _ in range(1500)]
    spellings = [*map(repr, values), *(f"{value:.{draw.randrange(18)}e}" for value in values)]
    spellings += [f"{value:.{draw.randrange(7)}f}" for value in values]
    ties = [f"{(Decimal(value) + Decimal(np.nextafter(value, np.inf))) / 2:.17e}" for value in values]
    rows = scan(quotes("bid", spellings + ties), b"X").rows
    read = rows[:, KIND] != UNREAD
    assert read[: len(spellings)].all()
    assert read.mean() > 0.95
    assert rows[read, BID].tolist() == np.array([*map(float, spellings + ties)])[read].tolist()


def test_instants_are_those_of_parse_instant():
    draw, spellings = random.Random(0), []
    for _ in range(700):
        ts = draw.randrange(parse_instant("1980-01-03T00:00:00Z"), parse_instant("2099-12-29T00:00:00Z"))
        spellings += [ts, ts // 1000, ts // SECOND, 1000 * ts + 999, ts / SECOND, ts / 1000, to_text(ts)]
        fraction = draw.choice(["", ".5", ".123", ".123456789"])
        spellings.append(to_text(ts)[:19] + fraction + draw.choice(["+05:30", "-08:00", "z"]))
    spellings += ["2000-02-29T00:00:00Z", "2024-12-31T23:59:59Z", "2024-03-01T00:00:00Z"]
    rows = scan(quotes("ts", map(json.dumps, spellings)), b"X").rows
    assert rows[:, TS].tolist() == list(map(parse_instant, spellings))
    assert UNREAD not in rows[:, KIND]


def random_event(draw, ts, odd):
    ts += draw.choice([0, 0, 0, -SECOND, -30 * SECOND * (draw.random() < 0.05)])
    kind, price = draw.choice(["quote"] * 6 + ["trade", "trade", "spot"]), round(draw.uniform(1, 5), 2)
    event = {"type": kind, "underlying": "X", "ts": draw.choice([ts, to_text(ts), ts / SECOND])}
    if kind != "spot":
        event["expiry"] = draw.choice(["2026-04-17", "2026-03-20", "2026-06-19T20:00:00Z", 1790000000])
        event |= {"strike": draw.randrange(90, 110), "right": draw.choice(["C", "P", "call", "Put"])}
        event |= {"spot": draw.choice([None, 100.25])} if draw.random() < 0.3 else {}
        event |= {"root": draw.choice([None, "X", "X", "SPX", "SPXW", "X1"])} if draw.random() < 0.3 else {}
    event |= (
        {"bid": draw.choice([price, None, 0]), "ask": price + 0.1} if kind == "quote" else {"price": price}
    )
    fields = [(name, json.dumps(value)) for name, value in event.items()]
    if draw.random() < odd:
        name = draw.choice(FIELDS)
        fields = [field for field in fields if field[0] != name or draw.random() < 0.2]
        fields += [(name, draw.choice(ODD))] * (draw.random() < 0.9)
    draw.shuffle(fields)
    return fields


def random_records(seed):
    draw, ts = random.Random(seed), START
    for _ in range(60):
        odd = draw.choice([0.0, 0.03, 0.1])
        events = [random_event(draw, ts := ts + draw.randrange(60_000), odd) for _ in range(30)]
        record = array(events, draw.choice(["", " ", "\r\n\t"]))
        if draw.random() < 0.3:
            at = draw.choice([0, len(record) - 1, *draw.sample(range(len(record)), 8)])
            record = record[:at] + draw.choice([b"", *map(str.encode, '",:{}[]0- \\\0')]) + record[at + 1 :]
        yield record


def ending(records, limits, key=b"X", received=None):
    engine = core.Engine(Settings(defaults={"calendar": "24/7", "close": "21:00"}, limits=limits))
    for offset, record in enumerate(records):
        engine.ingest(record, offset, key, received)
    engine.settle()
    outcomes = [
        (each.reason, each.detail, each.offset, each.element) if isinstance(each, Refusal) else each
        for each in engine.drain()
    ]
    return (
        outcomes,
        engine.take_counts(),
        engine.underlyings["X"].options,
        snapshot.read(engine.snapshot("X")),
    )


@pytest.mark.parametrize("limits", [{}, {"max_options": 100}, {"max_expiries": 3}])
@pytest.mark.parametrize("seed", range(12))
def test_damaged_arrays_end_as_they_do_without_scanning(seed, limits, monkeypatch):
    records = list(random_records(seed))
    scanned = [each.rows[:, KIND] != UNREAD for record in records if (each := scan(record, b"X"))]
    assert np.concatenate(scanned).sum() > 600
    way = (b"X", None) if seed % 3 else (None, NO_WITNESS)
    quick = ending(records, limits, *way)
    monkeypatch.setattr(core, "scan", lambda *_: None)
    assert quick == ending(records, limits, *way)


def test_every_odd_value_in_every_field(monkeypatch):
    draw, records = random.Random(0), []
    for name in FIELDS:
        for value in ODD:
            events = [random_event(draw, START, 0.0) for _ in range(14)]
            events[4:] = [
                [*(field for field in each if field[0] != name), (name, value)] for each in events[4:]
            ]
            records.append(array(events))
    quick = ending(records, {})
    monkeypatch.setattr(core, "scan", lambda *_: None)
    assert quick == ending(records, {})
