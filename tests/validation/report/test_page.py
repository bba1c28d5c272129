import os
import re
import sys
from dataclasses import replace

import numpy as np
import pytest

from essvi import Surface
from essvi.engine.fit.oneshot import calibrate_events
from essvi.engine.fit.reasons import DROP_REASONS
from essvi.errors import EssviError
from essvi.market.wire.events import Quote
from essvi.settings import MarketSettings
from essvi.times import DAY, MINUTE
from essvi.validation.report import tables
from essvi.validation.report.page import render_report, write_report
from essvi.validation.rivals import models
from tests.chains import CLOSE, Chain, as_trades
from tests.validation.report.pages import browser, figures, open_in_browser

HOSTILE = '</title></script><img src=x onerror="document.body.id=1">$body&amp;'
EXPIRY, PATH = "Call and put prices", "At-the-money vol, %"


def calibrated(chain=None, events=None, **settings):
    chain = chain or Chain(days=(30, 90))
    return calibrate_events(events or chain.events(), MarketSettings(**settings), chain.as_of)


def traces(figure, name, panel):
    return [each for each in figure["data"] if (each["name"], each["xaxis"]) == (name, panel)]


@pytest.fixture(scope="module")
def hostile():
    made = calibrated()
    quality = made.document.quality.model_copy(update={"notes": [HOSTILE]})
    return replace(
        made, document=made.document.model_copy(update={"underlying": HOSTILE, "quality": quality})
    )


def test_the_figures_hold_the_market_and_the_surface():
    chain = Chain(days=(30,), spread=0.03)
    events = chain.events()
    [off] = [e for e in events if type(e) is Quote and (e.strike, e.right) == (chain.strikes(0)[6], "P")]
    off.bid, off.ask = 1.03 * off.bid, 1.03 * off.ask
    made = calibrated(chain, events)
    surface, t = Surface(made.document), chain.t[0]
    [figure] = figures(render_report(made))[EXPIRY]

    [price], [error] = (traces(figure, "eSSVI misses bid–ask", panel) for panel in ("x", "x2"))
    mid = (off.bid + off.ask) / 2
    assert price["marker"]["color"] == "#000000"
    assert (price["x"], price["y"]) == (pytest.approx([off.strike]), pytest.approx([mid], rel=1e-4))
    assert price["error_y"]["array"] == pytest.approx([off.ask - mid], rel=1e-3)
    expected = 1e4 * (surface.price(off.strike, t, "P") - mid) / (chain.forwards[0] * chain.discounts[0])
    assert error["y"] == pytest.approx([expected], rel=1e-3)

    call, put = traces(figure, "eSSVI", "x")
    [smile], [density] = traces(figure, "eSSVI", "x3"), traces(figure, "eSSVI", "x4")
    strikes = smile["x"]
    assert call["y"] == pytest.approx(surface.price(strikes, t, "C"), rel=1e-3)
    assert put["y"] == pytest.approx(surface.price(strikes, t, "P"), rel=1e-3)
    assert smile["y"] == pytest.approx(100 * surface.implied_vol(strikes, t), rel=1e-3)
    assert density["y"] == pytest.approx(surface.density(strikes, t), rel=1e-3)


@pytest.mark.parametrize(("convert", "symbol"), [(list, "x-thin"), (as_trades, "circle")])
def test_quotes_are_crosses_and_trades_are_dots(convert, symbol):
    figure = figures(render_report(calibrated(events=convert(Chain(days=(30, 90)).events()))))[EXPIRY][0]
    [calls], [puts] = traces(figure, "Calls", "x"), traces(figure, "Puts", "x")
    assert calls["marker"]["symbol"] + puts["marker"]["symbol"] == [symbol] * 19


def test_fifty_expiries_each_get_their_figures_in_a_small_page():
    page = render_report(calibrated(Chain(days=tuple(range(7, 357, 7)))))
    assert len(figures(page)[EXPIRY]) == page.count('href="#expiry-') == 50
    assert len(page) < 4e6


def test_one_expiry_of_one_option_is_drawn():
    chain = Chain(days=(30,))
    made = calibrated(chain, chain.events(deviations=[0.5], rights="C"))
    assert len(figures(render_report(made))[EXPIRY]) == 1


def test_what_was_dropped_is_listed_with_its_reason():
    page = render_report(calibrated(Chain(days=(0.05, 30))))
    assert "<td>near expiry</td><td>38</td>" in page
    assert "<td>2026-03-04 22:12</td>" in page
    assert set(tables.WHY_DROPPED) == set(DROP_REASONS)


def test_overlays_and_the_refined_layer_are_drawn_and_a_failure_is_a_row(monkeypatch):
    monkeypatch.setattr(models, "fit_ssvi", lambda *_: 1 / 0)
    chain = Chain(days=(30, 90), spread=0.002)
    events = chain.events()
    for quote in events[1:]:
        ripple = 0.01 * np.exp(-(((quote.strike - 100) / 3) ** 2))
        quote.bid, quote.ask = quote.bid + ripple, quote.ask + ripple
    page = render_report(calibrated(chain, events, refine="always"), overlays=["cpt", "ssvi"])
    assert {"eSSVI", "Refined", "CPT"} <= {each["name"] for each in figures(page)[EXPIRY][0]["data"]}
    assert "ZeroDivisionError" in page


def test_the_path_is_that_of_the_underlying_on_the_day():
    def earlier(before, vols, name="X"):
        return Chain(days=(30 + before / DAY,), vols=vols, as_of=CLOSE - before, name=name).fit()

    made = calibrated(Chain(days=(30,)))
    today = [earlier(MINUTE, 0.22), earlier(2 * MINUTE, 0.24), earlier(3 * MINUTE, 0.9, "OTHER")]
    yesterday = [earlier(DAY, 0.3)]
    assert PATH not in figures(render_report(made))
    for history, vols in ((yesterday + today, [24, 22, 20]), (yesterday, [30, 20])):
        [figure] = figures(render_report(made, history=history))[PATH]
        assert figure["data"][0]["y"] == pytest.approx(vols, abs=0.01)


def test_a_hostile_name_is_escaped_and_nothing_is_fetched(hostile):
    page = render_report(hostile, notes=[HOSTILE])
    assert "<img" not in page
    assert page.count("&lt;img src=x") == 5
    assert {target[0] for target in re.findall(r'(?:href|src)="([^"]*)"', page) if target != "data:,"} == {
        "#"
    }


def test_a_browser_draws_the_page_and_keeps_the_name_as_text(hostile, tmp_path):
    if not browser():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
    write_report(tmp_path / "report.html", hostile)
    options = ("--dump-dom", "--window-size=1300,3500", "--enable-logging=stderr")
    shown = open_in_browser(tmp_path / "report.html", *options)
    body = shown.stdout[shown.stdout.rindex("<body>") : shown.stdout.rindex("</main>")]
    assert "CONSOLE" not in shown.stderr
    assert body.count("js-plotly-plot") == 4
    assert body.count('class="point"') > 200
    assert 'id="trouble"' not in body
    assert "<img" not in body
    assert "<h1><bdi>&lt;/title&gt;&lt;/script&gt;&lt;img" in body


def test_the_extra_is_named_if_it_is_missing(hostile, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(EssviError, match=r"essvi-worker\[report\]"):
        render_report(hostile)


def test_the_clock_and_an_announcement_are_drawn():
    days, title = np.array([7, 14, 21, 28]), "At-the-money vol by expiry, %"
    chain = Chain(days=tuple(days), vols=np.sqrt(0.09 + 0.08**2 * 365 / days * (days > 15)), steepness=0.3)
    page = render_report(calibrated(chain, clock="trading", announcements=["2026-03-19T20:20Z"]))
    [figure] = figures(page)[title]
    [whole], [without] = (traces(figure, name, "x2") for name in ("The surface", "Without announcements"))
    assert np.diff(whole["y"]).max() == pytest.approx(0.08**2, rel=0.01)
    assert np.diff(without["y"]).max() < 1e-4
    assert {shape["x0"] for shape in figure["layout"]["shapes"]} == {"2026-03-19 20:20:00"}
    assert "<td>8.0%</td><td>30.0%</td>" in page
