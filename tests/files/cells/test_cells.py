"""Single cells: numbers, dates and symbols."""

import math
from contextlib import suppress
from datetime import date, datetime, timedelta

import pytest
from babel.dates import format_date
from hypothesis import given
from hypothesis import strategies as st

from essvi.files.cells.dates import ANY_ORDER, parse_stamp
from essvi.files.cells.numbers import UNREADABLE, parse_number
from essvi.files.cells.symbols import parse_symbol


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("2,54,729", ".", 254729),
        ("1'234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("5,0E-4", ",", 0.0005),
        (" $12.50 ", ".", 12.5),
        ("12,5 €", ",", 12.5),
        ("２０.５", ".", 20.5),
        ("22.5%", ".", 0.225),
        ("(1.5)", ".", -1.5),
        ("−1.5", ".", -1.5),
        *((cell, ".", UNREADABLE) for cell in ("1,5", "0,123", "1.2.3", "inf", "1e999", "12k", "#REF!", "$")),
        ("12.5", ",", UNREADABLE),
    ],
)
def test_numbers(cell, mark, value):
    assert parse_number(cell, mark) == value


@pytest.mark.parametrize("cell", ["", " ", "-", "N/A", "NaN", None, math.nan])
def test_blanks(cell):
    assert math.isnan(parse_number(cell))


def moment(cell):
    stamp = parse_stamp(cell)
    [day] = stamp.days.values()
    at = datetime.fromisoformat("1970-01-01") + timedelta(days=day, microseconds=stamp.clock or 0)
    return at.replace(tzinfo=stamp.zone)


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14T19:34:00-04:00",
        "2026-03-14 23:34:00 UTC",
        "2026/03/14 19:34:00.0 -0400",
        "Mar 14 2026 @ 19:34 ET",
        "March 14, 2026 at 7:34\u202fPM EDT",
        "Sat Mar 14 2026 19:34:00 GMT-0400 (Eastern Daylight Time)",
        "14 March 2026 at 07:34 pm GMT-4",
        "14. März 2026 um 19:34 GMT-4",
        "14 mars 2026 à 19:34 UTC−4",
        "14 mars 2026 à 19 h 34 HAE",
        "14 de marzo de 2026, 7:34 p. m. GMT-4",
        "14 de março de 2026 às 19:34 GMT-4",
        "15 marzo 2026 alle ore 00:34 CET",
        "14. maaliskuuta 2026 klo 19.34 UTC-4",
        "14 марта 2026 г. в 19:34 GMT-4",
        "2026. március 14. 19:34 GMT-4",
        "2026年3月14日 GMT-4 19:34",
        "2026年3月14日 下午7:34 [GMT-4]",
        "2026년 3월 14일 오후 7:34 GMT-4",
        "2026년 3월 14일 오후 7시 34분 GMT-4",
        "14 มีนาคม 2569 เวลา 19:34 GMT-4",
        "lúc 19:34 GMT-4 14 tháng 3, 2026",
        "15 March 2026 at 05:04 GMT+5:30",
        "20260314 19:34:00 America/New_York",
        1773531240,
        "1773531240000",
        "1.77353124E+12",
        1773531240000000000,
    ],
)
def test_instants(cell):
    assert moment(cell) == datetime.fromisoformat("2026-03-14T23:34:00Z")


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14",
        "20260314",
        20260314.0,
        46095,
        "14MAR26",
        "14-Mar-26",
        "Mar 14 '26",
        "14.03.26",
        "14/3/2026",
    ],
)
def test_dates(cell):
    assert moment(cell).date() == date(2026, 3, 14)


@pytest.mark.parametrize(
    "language", ["de", "fr", "es", "it", "pt", "nl", "sv", "pl", "ru", "tr", "el", "he", "hi"]
)
def test_every_month_of_other_languages(language):
    for month in range(1, 13):
        day = date(2026, month, 17)
        for style in ("full", "long", "d MMM y"):
            try:
                assert moment(format_date(day, style, language)).date() == day
            except ValueError as error:
                # Croatian uses some Polish names for other months.
                assert (language, "different languages" in str(error)) == ("pl", True)  # noqa: PT017


def test_a_date_that_reads_two_ways_keeps_both():
    days = parse_stamp("03/04/2026").days
    assert ANY_ORDER not in days
    assert days["dmy"] - days["mdy"] == 30


@pytest.mark.parametrize(
    "cell", ["2026-02-30", "Smarch 3 2026", "12", "3/2026", "2026-03-14 25:00", "0001-01-01"]
)
def test_what_is_no_date(cell):
    with pytest.raises(ValueError, match=r"is not"):
        parse_stamp(cell)


@given(st.text("0123456789:/-.+ TZGMarpe", max_size=30) | st.text(max_size=12) | st.floats() | st.integers())
def test_no_cell_raises_anything_else(cell):
    with suppress(ValueError):
        assert parse_stamp(cell).days
    assert parse_number(cell) != math.inf
    assert (parse_symbol(cell) or (None, 0))[1] >= 0


@pytest.mark.parametrize(
    ("symbol", "root", "strike"),
    [
        ("SPXW260227P06950500", "SPXW", 6950.5),
        ("spx   260227p06950000", "SPX", 6950),
        ("O:SPY260227P00695000", "SPY", 695),
        ("AAPL1260227P00005000", "AAPL1", 5),
        (".SPXW260227P6950", "SPXW", 6950),
        ("-AAPL260227P152.5", "AAPL", 152.5),
        ("SPXW 02/27/2026 6950.00 P", "SPXW", 6950),
        ("26 Feb 1075.00 (SPXW2627N1075-E)", "SPXW", 1075),
        ("BTC-27FEB26-68000-P", "BTC", 68000),
        ("XRP_USDC-27FEB26-1d5-P", "XRP_USDC", 1.5),
        ("BTC-USD-260227-68000-P", "BTC", 68000),
        ("ETH-USD_UM-260227-1900-P", "ETH", 1900),
        ("OPTIDXNIFTY27-02-2026PE13000.00", "NIFTY", 13000),
    ],
)
def test_symbols(symbol, root, strike):
    series, found = parse_symbol(symbol)
    assert (series.root, series.expiry, series.is_call, found) == (root, date(2026, 2, 27), False, strike)


@pytest.mark.parametrize("text", ["SPX", "BTC-PERPETUAL", "BTC-27FEB26", "SPX261327P06950000", 12])
def test_what_is_no_symbol(text):
    assert parse_symbol(text) is None
