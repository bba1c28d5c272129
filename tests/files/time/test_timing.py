"""When a file's prices held, and when its options expire."""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pytest

from essvi import InputError
from essvi.files.fit import fit_chain
from essvi.times import micros
from tests.files.market import (
    CLOSE,
    HEADER,
    NEW_YORK,
    QUOTED,
    SPOT,
    as_csv,
    assert_holds,
    assert_true_surface,
    options,
    rows,
)

MINUTE = timedelta(minutes=1)
FRIDAY = CLOSE + timedelta(days=1)


def series(stamps, **more):
    return as_csv([row for at in stamps for row in rows(at=at, **more)])


@pytest.mark.parametrize(
    ("name", "stamp", "close"),
    [
        ("SPX", "2024-03-14", CLOSE),
        ("SPX", "2024-03-14T16:00-04:00", CLOSE),
        ("SPX", "2024-03-14T18:45-04:00", CLOSE),
        ("SPY", "2024-03-15T08:00-04:00", CLOSE),
        ("SPX", "2024-03-15T23:00-04:00", FRIDAY),
        ("SPX", "2024-03-17T11:00-04:00", FRIDAY),
        ("SPX", "2024-03-16 11:00", FRIDAY),
        ("SPX", "2023-11-24", datetime(2023, 11, 24, 13, tzinfo=NEW_YORK)),
    ],
)
def test_a_download_while_the_market_is_shut_is_of_the_last_close(read, name, stamp, close):
    text = as_csv(
        [
            [*row, o.occ(name + "W" * (name == "SPX"))]
            for row, o in zip(rows(at=stamp), options(), strict=True)
        ],
        (*HEADER, "symbol"),
    )
    assert_holds(read(text), as_of=close, underlying=name)


def test_overnight_index_quotes_are_live_and_their_spot_is_stale(save):
    at = datetime(2024, 3, 14, 4, 47, tzinfo=NEW_YORK)
    path = save(as_csv([[*row[:-1], 5060] for row in rows(options(at), at)]))
    document = fit_chain(path).document
    assert_true_surface(document)
    assert (document.as_of, document.quality.reasons) == (at, ["stale_spot"])
    assert fit_chain(path, spot=SPOT).document.quality.reasons == []


def test_the_wide_quotes_after_the_bell_are_left_out(read):
    wide = [replace(o, ask=o.ask + 9) for o in options()]
    text = series([CLOSE - 2 * MINUTE, CLOSE - MINUTE]) + as_csv(
        rows(wide, CLOSE) + rows(wide, CLOSE + MINUTE)
    )
    assert_holds(read(text).since(micros(CLOSE - MINUTE)), as_of=CLOSE)
    assert_holds(read(text, as_of=CLOSE).since(micros(CLOSE - MINUTE)), as_of=CLOSE)
    assert_holds(read(text, as_of=CLOSE + MINUTE).since(micros(CLOSE) + 1), wide, CLOSE + MINUTE)


def test_as_of_picks_from_a_series_and_dates_a_snapshot(read):
    text = series(["2024-03-13", "2024-03-14", "2024-03-15"])
    assert_holds(read(text, as_of="2024-03-14").since(micros(QUOTED)), as_of=CLOSE)
    with pytest.raises(InputError, match="the nearest are of 2024-03-14 16:00:00 EDT"):
        read(text, as_of="2024-03-14 13:30")
    assert_holds(read(series(["2024-03-01"]), as_of="2024-03-14 13:30"))
    with pytest.raises(InputError, match=r"--as-of '03/04/2024' can be read as more than one"):
        read(text, as_of="03/04/2024")


@pytest.mark.parametrize(
    ("clocks", "last"),
    [
        (["13:00"], "13:00"),  # 09:00 in New York if it were UTC
        (["15:45"], "15:45"),
        (["19:55"], "15:55"),
        (["13:45", "15:00", "16:00", "17:00", "18:00", "19:00"], "15:00"),
    ],
)
def test_the_zone_is_settled_by_trading_hours(read, clocks, last):
    chain = read(series(f"2024-03-14 {clock}" for clock in clocks))
    assert chain.as_of == micros(datetime.fromisoformat(f"2024-03-14T{last}-04:00"))
    assert any("--zone" in note for note in chain.assumptions)


@pytest.mark.parametrize("clock", ["14:30", "17:30"])
def test_a_zone_that_nothing_settles_is_refused(read, clock):
    text = series([f"2024-03-14 {clock}"])
    with pytest.raises(InputError, match=f"2024-03-14 {clock}:00 .* no zone.*--zone"):
        read(text)
    assert_holds(read(text, zone="UTC"), as_of=datetime.fromisoformat(f"2024-03-14T{clock}Z"))


def test_date_and_time_in_two_columns(read):
    table = [[*row, "1:30:00 PM ET"] for row in rows(at="14.03.2024")]
    assert_holds(read(as_csv(table, ("underlying", "Date", *HEADER[2:], "Time"))))


def slashed(quoted, expiry, spelling, symbols=False):
    listed = options(expiries=[expiry])
    table = [
        [f"{quoted:{spelling}}", f"{expiry:{spelling}}", o.strike, o.right, o.bid, o.ask, o.occ() * symbols]
        for o in listed
    ]
    return listed, as_csv(table, ["date", "expiry", "strike", "right", "bid", "ask", "symbol"])


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize(
    ("quoted", "expiry", "symbols"),
    [
        (date(2024, 3, 4), date(2024, 4, 19), False),  # the other column shows the order
        (date(2024, 3, 4), date(2024, 4, 5), True),  # the symbols do
        (date(2024, 3, 4), date(2024, 4, 5), False),  # the 4th of May is a Saturday
        (date(2024, 3, 11), date(2024, 4, 3), False),  # the options would have expired
    ],
)
def test_day_and_month_are_settled_by_evidence(read, spelling, quoted, expiry, symbols):
    listed, text = slashed(quoted, expiry, spelling, symbols)
    assert_holds(read(text, "spx.csv"), listed, datetime.combine(quoted, time(16), NEW_YORK), spot=None)


def test_day_and_month_that_nothing_settles_are_refused(read):
    listed, text = slashed(date(2024, 3, 4), date(2024, 5, 6), "%m/%d/%Y")
    with pytest.raises(InputError, match=r"'03/04/2024' .* day first or month first.*--date-order"):
        read(text)
    close = datetime(2024, 3, 4, 16, tzinfo=NEW_YORK)
    assert_holds(read(text, "spx.csv", date_order="mdy"), listed, close, spot=None)


def test_a_saturday_expiry_falls_on_the_last_trading_day(read):
    table = [[f"SPX   {day}C01800000", "2014-03-14", 1, 2] for day in ("140322", "140419")]
    chain = read(as_csv(table, ["symbol", "date", "bid", "ask"]))
    assert any("2014-04-19 to 2014-04-17" in note for note in chain.assumptions)
    fridays = (date(2014, 3, 21), date(2014, 4, 17))  # the second is the day before Good Friday
    assert chain.expiry.tolist() == [micros(datetime.combine(d, time(9, 30), NEW_YORK)) for d in fridays]


def test_a_snapshot_with_a_time_for_each_quote_is_one_instant(read):
    table = rows()
    for place, row in enumerate(table):
        row[1] = (QUOTED - place * MINUTE).isoformat()
    table[-1][1] = "2042-03-14T13:30-04:00"
    assert_holds(read(as_csv(table)), options()[:-1])


def test_thin_trades_get_a_longer_window_and_duplicates_count_once(read, save):
    table = []
    for place in range(54):
        at = QUOTED - place * MINUTE
        o = options(at, settles=time(8, tzinfo=UTC), rate=0)[place]
        name = f"BTC-{o.day:%d%b%y}-{o.strike:.0f}-{o.right}"
        table.append([micros(at) // 1000, name, (o.bid + o.ask) / 2 / o.forward, 0.1, SPOT, place])
    text = as_csv(table * 3, ["t", "instrument_name", "p", "q", "index_price", "trade_id"])
    chain = read(text)
    assert (len(chain), chain.market.window, chain.market.premium) == (54, 60 * MINUTE, "coin")
    assert (np.diff(chain.ts) > 0).all()
    assert_true_surface(fit_chain(save(text)).document, forward_bp=2)
    assert read(text, market={"window": "5m"}).market.window == 5 * MINUTE


def test_a_stamp_in_a_third_zone_is_not_mistaken_for_the_close(read):
    table = [[*row, QUOTED - timedelta(hours=3.5)] for row in rows(at="2024-03-14 16:00")]
    text = as_csv(table, (*HEADER, "lastTradeDate"))
    with pytest.raises(InputError, match="--zone"):
        read(text)
    assert_holds(read(text, zone="Europe/Helsinki"), as_of=QUOTED - timedelta(hours=3.5))


def test_each_days_last_prices_belong_to_its_own_close(read):
    table = [[*row[:5], row[5]] for day in ("2024-03-14", "2024-03-15") for row in rows(at=day)]
    chain = read(as_csv(table, (*HEADER[:5], "close")))
    assert np.unique(chain.ts).tolist() == [micros(CLOSE) - 1, micros(FRIDAY) - 1]


def test_two_prices_for_one_option_are_pointed_out(read):
    chain = read(as_csv(rows() + rows([replace(options()[0], ask=999)])))
    assert any("1 option had two different prices" in note for note in chain.assumptions)


def test_one_mistyped_date_does_not_become_the_last_instant(read):
    text = series([QUOTED - MINUTE, QUOTED]) + as_csv(rows(at=QUOTED + 1440 * MINUTE)[:1])
    assert_holds(read(text).since(micros(QUOTED) - 1))


@pytest.mark.parametrize("unit", [1, 365])
def test_the_quote_date_follows_from_times_to_expiry(read, unit):
    table = [[o.day, unit * o.t, o.strike, o.right, o.bid, o.ask] for o in options(CLOSE)]
    chain = read(as_csv(table, ["expiry", "ttm", "strike", "right", "bid", "ask"]))
    assert chain.as_of == micros(CLOSE)
