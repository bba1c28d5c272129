"""Real downloads, read as they are, against their own implied vols and figures found independently."""

import numpy as np
import pandas as pd
import pytest

from essvi.files.fit import fit_chain
from essvi.files.read import read_chain
from essvi.model import black
from essvi.times import YEAR, micros, to_text
from tests.market_data import data_path, load_basket

# The underlying, the instant, and the most that the median gap to the file's own vols may be, in points.
FILES = {
    "cboe-aapl-2019.dat": ("AAPL", "2019-08-23T20:00:00Z", 0.8),
    "cboe-rut-2023.json": ("RUT", "2023-09-20T20:00:00Z", 0.2),
    "cboe-spx-2019.dat": ("SPX", "2019-05-13T08:47:00Z", 0.2),
    "cboe-spx-2026.csv": ("SPX", "2026-03-13T20:00:00Z", 0.1),
    "datashop-spxw-2018.csv": ("SPX", "2018-01-05T21:00:00Z", 0.3),
    "deribit-2026.csv": ("BTC", "2026-02-05T21:29:37.885165Z", 1.0),
    "deribit-trades-2022.csv": ("BTC", "2022-01-01T10:29:36.955000Z", 1.0),
    "ivolatility-spx-2011.csv": ("SPX", "2011-01-07T21:00:00Z", 0.3),
    "nse-nifty-2025.json": ("NIFTY", "2025-12-04T09:57:56Z", 0.5),
}
VOLS_ALONE = dict.fromkeys(("bid", "ask", "mark", "price"), "")


@pytest.mark.parametrize("name", FILES)
def test_the_surface_agrees_with_the_files_own_vols_near_the_money(name):
    path, (underlying, as_of, most) = data_path(f"files/{name}"), FILES[name]
    surface = fit_chain(path, underlying=underlying)
    document = surface.document
    assert to_text(micros(document.as_of)) == as_of
    assert document.exercise == ("american" if underlying == "AAPL" else "european")
    assert not any("Reading the file: line" in note for note in document.quality.notes)
    own = read_chain(path, underlying=underlying, columns=VOLS_ALONE, spot=document.spot)
    own = own.since(own.as_of - YEAR // 4380)
    t = (own.expiry - own.ts - 1) / YEAR
    vols = black.implied_vol(own.bid, own.forward, own.strike, t, own.is_call, own.discount)
    gaps = []
    for piece in document.slices:
        k = np.log(own.strike / piece.forward)
        near = (own.expiry == micros(piece.expiry)) & (k**2 < piece.theta / 4) & (own.is_call == (k > 0))
        if near.any():
            gaps.append(np.nanmedian(surface.implied_vol(own.strike[near], piece.t) - vols[near]))
    assert len(gaps) >= len(document.slices) / 2
    assert 100 * np.median(np.abs(gaps)) < most


@pytest.mark.parametrize(
    ("name", "day", "forward", "vol"),
    [
        ("yfinance-spx-2026-01-30.csv", "2026-02-27", (6950.7, 1.5), (0.141, 0.003)),
        ("datashop-spxw-2018.csv", "2018-02-02", (2743.4, 0.5), (0.070, 0.003)),
        ("nse-nifty-2025.json", "2025-12-30", (26185, 5), (0.094, 0.004)),
        ("deribit-2026.csv", "2026-02-27", (63762, 50), (0.86, 0.015)),
        ("vols-spx-2023-02-15.csv", "2023-02-17", (4146.459, 0.001), (0.1645, 0.002)),
        ("cboe-spx-2011.csv", "2011-03-18", (1287.6, 0.5), (0.149, 0.004)),
    ],
)
def test_known_forwards_and_vols(name, day, forward, vol):
    document = fit_chain(data_path(f"files/{name}"), underlying="BTC" if "deribit" in name else None).document
    [piece] = [piece for piece in document.slices if str(piece.expiry.date()) == day]
    assert piece.forward == pytest.approx(forward[0], abs=forward[1])
    assert piece.atm_vol == pytest.approx(vol[0], abs=vol[1])


@pytest.mark.parametrize("name", ["btc-2026-02-03-0429", "nifty-2025-12-04-1527", "spx-2011-01-03"])
def test_baskets(name):
    basket, document = load_basket(name), fit_chain(data_path(f"baskets/{name}.csv")).document
    first = basket.order[basket.starts[:-1]]
    found = [(piece.t, piece.forward, piece.discount) for piece in document.slices]
    np.testing.assert_allclose(
        found, np.c_[basket.t, basket.forward, basket.discount][first], rtol=1e-9, atol=2e-8
    )


AS_OF = {"as_of": "2024-03-15"}
B3 = {"market": {"calendar": "BVMF"}}
KRX_COLUMNS = {"symbol": "ISU_NM", "price": "TDD_CLSPRC", "right": "RGHT_TP_NM", "ts": "BAS_DD"}
MEFF_COLUMNS = {
    "vol": "volatilidad_cierre",
    "ts": "fecha_boletin",
    "expiry": "fecha_vencimiento",
    "underlying": "accion",
}
# The flags, the start of `as_of` and of the first expiry, and that expiry's forward.
MISREAD = {
    "1": (AS_OF | {"expiry": "2024-05-17"}, "2024-03-15T20", "2024-05-17", 5000),
    "2": ({}, "2020-01-01T10", "2020-01-30", 12253.4),
    "3": ({}, "2005-09-15T20", "2005-09-16T13:30", 1228.1),
    "4": ({}, "2023-11-13T21", "2023-11-14", 440.05),
    "5": ({}, "2024-03-15T20", "2024-04-19", 100.38),
    "5b": ({"expiry": "2024-04-19"}, "2024-03-15T20", "2024-04-19", 100.38),
    "6": ({}, "2024-11-11T21", "2024-11-18", 6004.6),
    "7": (AS_OF, "2024-03-15T20", "2024-04-19", 100.38),
    "8": ({}, "2018-02-27T21", "2018-02-28", 2725.3),
    "9": ({}, "2025-08-26T07", "2025-09-24", 3.0),
    "10": (AS_OF, "2024-03-15T20", "2024-04-19", 100.38),
    "11": ({}, "2024-03-15T10", "2024-04-18", 22000),
    "12": ({}, "2009-01-01T21", "2009-01-10T21", 920),
    "13": ({}, "2024-03-15T19:45", "2024-03-22", 500.38),
    "14": ({}, "2024-03-15T19:45", "2024-03-22", 500.38),
    "15": ({}, "2024-03-15T20", "2024-03-22", 500.38),
    "16": ({}, "2024-03-15T19:45", "2024-03-22", 500.38),
    "17": (B3 | {"columns": {"underlying": ""}}, "2024-03-15T19:45", "2024-04-19", 50.48),
    "18": (
        B3 | AS_OF | {"columns": {"expiry": "Validade", "right": "SgmtNm", "price": "LastPric"}},
        "2024-03-15",
        "2024-04-19",
        50.48,
    ),
    "19": ({}, "2025-01-02T21", "2025-03-16T21", 5040.16),
    "20": (
        {"columns": MEFF_COLUMNS, "date_order": "dmy", "expiry_day": "third-friday"},
        "2024-03-15",
        "2024-04-19",
        10000.5,
    ),
    "21": ({"columns": KRX_COLUMNS, "market": {"calendar": "XKRX"}}, "2024-03-15", "2024-04-11", 300.78),
}


@pytest.mark.parametrize("number", MISREAD)
def test_layouts_that_are_easily_misread(number):
    [path], (flags, as_of, expiry, forward) = data_path("misread").glob(f"{number}-*"), MISREAD[number]
    document = fit_chain(path, **flags).document
    first = document.slices[0]
    assert document.as_of.isoformat().startswith(as_of)
    assert first.expiry.isoformat().startswith(expiry)
    assert first.forward == pytest.approx(forward, rel=3e-4)
    assert first.atm_vol == pytest.approx(0.14 if number == "2" else 0.2, abs=0.002)
    assert not any("Reading the file: line " in note for note in document.quality.notes)


@pytest.mark.parametrize(
    ("name", "underlying", "as_of"),
    [
        ("misread/schwab-gme-2025-04-10.json.gz", "GME", "2025-04-10T20:00:00Z"),
        ("clock/nvda-2026-08-21.json.gz", "NVDA", "2026-08-21T20:00:00Z"),
        ("clock/vix-2026-08-14.csv.gz", "VIX", "2026-08-14T18:20:34Z"),
    ],
)
def test_downloads_are_read_as_they_are(name, underlying, as_of):
    chain = read_chain(data_path(name))
    assert (chain.underlying, to_text(chain.as_of), chain.problems) == (underlying, as_of, ())


def test_vix_forwards_agree_with_the_vendors_within_the_spread():
    path = data_path("clock/vix-2021-04-26.csv.gz")
    document, frame = fit_chain(path).document, pd.read_csv(path)
    frame = frame[frame.quote_datetime == "2021-04-26 16:00:00"]
    assert (document.futures, document.exercise, len(document.slices)) == (True, "european", 12)
    for piece in document.slices:
        own = frame[frame.expiration == str(piece.expiry.date())]
        vendors = own.implied_underlying_price.iloc[0]
        pair = own.loc[(own.strike - vendors).abs().nsmallest(2).index]  # the nearest call and put
        assert abs(piece.forward - vendors) < (pair.ask - pair.bid).mean()
