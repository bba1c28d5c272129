"""Which column is the quote time and which the expiry; and expiries that lack a day or a year."""

import json
from datetime import date, datetime, time

import numpy as np
import pytest

from essvi import InputError
from essvi.times import DAY, micros, to_datetime
from tests.files.market import (
    CLOSE,
    EXPIRIES,
    NEW_YORK,
    QUOTED,
    as_csv,
    assert_holds,
    options,
    pairs,
    plain_with,
    records,
    table_of,
)

LISTED, FRONT = options(), options(expiries=EXPIRIES[:1])


def expiry_days(chain):
    return [to_datetime(instant).date() for instant in np.unique(chain.expiry).tolist()]


def business_days(o):
    return np.busday_count(QUOTED.date(), o.day)


@pytest.mark.parametrize(
    "name", ["snapshot_utc", "generatedAt", "quoted_at", "captured_at", "bid_time", "Стан"]
)
def test_a_stated_quote_time_is_preferred_to_any_guess(read, name):
    guesses = {
        "last_trade_time": "2024-03-13T15:00:00-04:00",
        "dte": lambda o: (o.day - QUOTED.date()).days + 1,
    }
    assert_holds(read(plain_with(timestamp=None, **{name: QUOTED.isoformat()}, **guesses)))


def test_an_effective_date_outranks_the_dates_of_trades(read):
    text = plain_with(timestamp=None, **{"Effective Date": "03-14-2024", "Last Trade Date": "03-15-2024"})
    assert_holds(read(text), as_of=CLOSE)


def test_the_date_of_a_dividend_is_no_quote_time_but_the_refusal_names_it(read):
    with pytest.raises(InputError, match=r"--as-of.*there are dates in 'next_dividend'"):
        read(plain_with(timestamp=None, next_dividend="2024-03-20"))


@pytest.mark.parametrize(
    ("written", "as_of"),
    [("2026-01-05T10:00Z", CLOSE), ("2024-03-13T20:59Z", CLOSE), (QUOTED.isoformat(), QUOTED)],
)
def test_the_time_of_a_download_counts_only_on_the_stated_day(read, written, as_of):
    assert_holds(read(plain_with(timestamp=None, date="2024-03-14", updated_at=written)), as_of=as_of)


def test_the_time_of_the_greeks_is_not_that_of_the_quote(read):
    stamp = int(QUOTED.timestamp()) * 1000
    found = [
        {
            "symbol": o.occ(),
            "bid": o.bid,
            "ask": o.ask,
            "trade_date": stamp - 10**7,
            "bid_date": stamp,
            "greeks": {"mid_iv": 0.2, "updated_at": "2024-03-13 20:59:04"},
        }
        for o in LISTED
    ]
    assert_holds(read(json.dumps({"options": {"option": found}})), spot=None)


def test_barchart_has_last_trades_under_time_its_expiry_in_its_name_and_a_footer(read):
    table = [[o.strike, o.bid, o.ask, o.right, f"03/{5 + n % 9:02d}/24"] for n, o in enumerate(FRONT)]
    text = (
        as_csv(table, ["Strike", "Bid", "Ask", "Type", "Time"])
        + '"Downloaded from Barchart.com as of 03-14-2024 07:00pm CST"\n'
    )
    chain = read(text, "xyz-options-exp-2024-04-19-monthly-show-all-stacked-03-14-2024.csv")
    assert_holds(chain, FRONT, as_of=CLOSE, underlying="XYZ", spot=None)


def test_thinkorswim_after_midnight_is_of_the_close(read):
    top = "Stock quote and option quote for ACME on 3/15/24 00:30:11\n\nUNDERLYING\nLAST,LX,BID\n5000.5,P,1\n"
    header = ["", "BID", "ASK", "Exp", "Strike", "BID", "ASK", ""]
    for day in EXPIRIES:
        table = [
            ["", c.bid, c.ask, f"{day:%d %b %y}", c.strike, p.bid, p.ask, ""]
            for c, p in pairs(LISTED)
            if c.day == day
        ]
        top += f"\n{day:%d %b %y}  (36)  100\n{as_csv(table, header)}"
    assert_holds(read(top), as_of=CLOSE, underlying="ACME")


@pytest.mark.parametrize(
    ("stamp", "as_of"),
    [("2024-03-14T21:52Z", CLOSE), ("2024-03-15T09:00Z", datetime.fromisoformat("2024-03-15T09:00Z"))],
)
def test_a_stock_of_no_known_market_is_moved_to_the_close_only_when_no_market_is_open(read, stamp, as_of):
    assert_holds(read(plain_with(underlying="ACME", timestamp=stamp)), as_of=as_of, underlying="ACME")


@pytest.mark.parametrize("name", ["due_date", "Σειρά"])
def test_a_stated_expiry_outranks_a_count_of_days(read, name):
    assert_holds(read(plain_with(expiry=None, days_to_maturity=business_days, **{name: lambda o: o.day})))


def test_the_quote_day_follows_from_business_days(read):
    assert_holds(read(plain_with(timestamp=None, days=business_days)), as_of=CLOSE)


def test_stated_days_hold_on_a_holiday_of_a_calendar_that_is_only_assumed(read):
    chain = read(plain_with(FRONT, underlying=None, timestamp=None, expiry=20090110, Days=9))
    assert set(chain.expiry - chain.as_of) == {9 * DAY}


def test_a_last_day_with_nothing_left_gives_the_day_before(read):
    days = [
        record
        for day in ("2024-04-17", "2024-04-18", "2024-04-19")
        for record in records(FRONT, timestamp=day)
    ]
    assert read(table_of(days)).as_of == micros(datetime.combine(date(2024, 4, 18), time(16), NEW_YORK))
    with pytest.raises(InputError, match=r"expired.*--as-of"):
        read(table_of(days), as_of="2024-04-19")


def test_days_in_a_column_of_no_known_name_are_not_merged(read):
    days = records(timestamp=None, x="2024-03-13", bid=lambda o: o.bid - 0.1) + records(
        timestamp=None, x="2024-03-14"
    )
    with pytest.raises(InputError, match=r"--column ts=NAME.*there are dates in 'x'"):
        read(table_of(days), as_of="2024-03-14")


@pytest.mark.parametrize("spelling", ["%b %d", "%d %b"])
def test_expiries_with_no_year(read, spelling):
    """The last is more than a year away, which its place in the list and its weekday show."""
    days = [*EXPIRIES, date(2025, 1, 17), date(2025, 6, 20)]
    assert (
        expiry_days(read(plain_with(options(expiries=days), expiry=lambda o: f"{o.day:{spelling}}"))) == days
    )


def test_nasdaq_has_the_year_in_headings_and_the_time_and_spot_in_a_phrase(read):
    found = []
    for c, p in pairs(LISTED):
        blank = dict.fromkeys(("expirygroup", "expiryDate", "c_Bid", "c_Ask", "strike", "p_Bid", "p_Ask"))
        found += [blank | {"expirygroup": f"{c.day:%B %d, %Y}"}] * (c.strike == 4500)
        found.append(
            dict(zip(blank, ["", f"{c.day:%b %d}", c.bid, c.ask, c.strike, p.bid, p.ask], strict=True))
        )
    text = json.dumps(
        {"data": {"lastTrade": "LAST TRADE: $5,000.50 (AS OF MAR 14, 2024)", "table": {"rows": found}}}
    )
    assert_holds(read(text, underlying="SPX"), as_of=CLOSE)


@pytest.mark.parametrize("spelling", ["%Y%m", "%Y-%m", "%m/%Y", "%b-%y", "%B %Y", "%b%y"])
def test_months_expire_on_the_usual_day_of_a_known_market(read, spelling):
    assert_holds(read(plain_with(expiry=lambda o: f"{o.day:{spelling}}")))


def test_months_of_an_unknown_market_need_their_day(read):
    months = dict(zip(EXPIRIES, ("Abr-24", "Jun-24", "Dic-24"), strict=True))
    text = plain_with(underlying="INDICE X", expiry=lambda o: months[o.day])
    with pytest.raises(InputError, match=r"'Abr-24' in 'expiry' is a month.*--expiry-day"):
        read(text)
    assert_holds(read(text, expiry_day="third-friday"), underlying="INDICE X")
    assert expiry_days(read(text, expiry_day="last-tuesday"))[0] == date(2024, 4, 30)


def test_a_month_or_a_day_is_refused_with_flags_that_work(read):
    text = plain_with(FRONT, expiry="Apr 24")
    with pytest.raises(InputError, match=r"--expiry-day.*--date-order mdy"):
        read(text)
    assert expiry_days(read(text, date_order="mdy")) == [date(2024, 4, 24)]
    assert_holds(read(text, expiry_day="third-friday"), FRONT)
    assert_holds(read(text, expiry="2024-04-19"), FRONT)


@pytest.mark.parametrize(
    ("changes", "flags"),
    [
        ({"expiry": lambda o: f"{o.day:%b-%y}"}, {}),
        ({"expiry": lambda o: f"{o.day:%b-%y}"}, {"columns": {"expiry": ""}}),
        ({"expiry": None, "x": lambda o: o.day}, {}),
        ({"expiry": None, "x": lambda o: f"M{o.day.month}", "bid": 1, "ask": 2}, {}),
    ],
)
def test_the_expiry_flag_never_merges_expiries(read, changes, flags):
    with pytest.raises(InputError, match="tells apart"):
        read(plain_with(**changes), expiry="2024-04-19", **flags)


def test_an_expiry_written_once_for_its_options_is_repeated(read):
    assert_holds(read(plain_with(expiry=lambda o: o.day if (o.strike, o.right) == (4500, "C") else "")))


def test_a_row_of_totals_does_not_cost_the_time_of_day(read):
    text = (
        plain_with(timestamp=None, date=20240314, time="13:30:00 ET") + f"Total,,1,,1,1,1,{54 * 20240314},\n"
    )
    assert_holds(read(text), problems=("line 56: right is empty",))


def test_an_epoch_that_a_spreadsheet_took_for_an_amount(read):
    assert_holds(read(plain_with(timestamp=f"{1000 * QUOTED.timestamp():,.1f}")))
