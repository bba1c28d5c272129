import gzip
import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from essvi.market.wire.events import Quote, Spot
from essvi.times import micros
from tests.chains import Chain, as_trades
from tests.cli.running import essvi, lines  # noqa: F401
from tests.market_data import data_path
from tests.pricing.surfaces import AS_OF, document, flat, refined_text, text

# ruff: noqa: F811


def with_slices(*parameters, **fields):
    made = document(**fields)
    made["slices"] = made["slices"][-len(parameters) :]
    for part, (theta, rho, psi) in zip(made["slices"], parameters, strict=True):
        part.update(theta=theta, rho=rho, psi=psi)
    return json.dumps(made).encode()


def verdict(outcome):
    return outcome[0], json.loads(outcome[1])


def kinds(found):
    return {(finding["basis"], finding["family"]) for finding in found["findings"]}


def bumped(chain, bid, ask, right="P"):
    """The chain's events, with one 60-day quote below the forward scaled; and that quote."""
    events, strike = chain.events(), chain.strikes(2)[8]
    [quote] = [e for e in events if type(e) is Quote and (e.strike, e.right) == (strike, right)]
    quote.bid, quote.ask = quote.bid * bid, quote.ask * ask
    return lines(events), quote


def test_a_sound_surface_passes_with_its_refined_layer(essvi):
    Path("s.json.gz").write_bytes(gzip.compress(refined_text().encode("utf-16")))
    code, found = verdict(essvi("check s.json.gz --json"))
    assert (code, found["findings"]) == (0, [])
    assert list(found["checked"]) == ["parameters", "grid", "refined block", "refined grid"]


def test_the_crossing_pair_is_caught_exactly_and_on_the_grid(essvi):
    code, found = verdict(essvi("check - --json", with_slices((0.040, -0.5, 0.10), (0.041, -0.5, 0.20))))
    assert code == 1
    assert {("parameters", "calendar"), ("grid", "calendar spread")} <= kinds(found)
    sold, bought = next(f for f in found["findings"] if f["family"] == "calendar spread")["legs"]
    assert sold["expiry"] < bought["expiry"]


def test_a_crossing_too_far_out_for_any_price_is_caught_by_the_parameters(essvi):
    code, found = verdict(essvi("check - --json", with_slices((0.01, -0.5, 0.10), (0.04, -0.5, 0.0999))))
    assert (code, kinds(found)) == (1, {("parameters", "calendar")})


def test_the_butterfly_verdict_is_the_exact_bound(essvi):
    """At (0.04, −0.7), Gatheral–Jacquier allows ψ up to 0.307 and the density up to 0.5411."""
    code, out, _ = essvi("check -", with_slices((0.04, -0.7, 0.54)))
    assert code == 0
    assert '"gj" bound' in out
    code, found = verdict(essvi("check - --json", with_slices((0.04, -0.7, 0.56))))
    assert code == 1
    assert {("parameters", "butterfly"), ("grid", "vertical butterfly")} <= kinds(found)


def test_a_damaged_refined_block_fails(essvi):
    made = json.loads(refined_text())
    first, second = [part for part in made["refined"]["slices"] if part["options"]][:2]
    second.update(moneyness=first["moneyness"], density=first["density"])
    code, found = verdict(essvi("check - --json", json.dumps(made).encode()))
    assert code == 1
    assert {basis for basis, _ in kinds(found)} == {"refined block", "refined grid"}


def test_one_bad_surface_among_many_fails_the_file(essvi):
    many = with_slices((0.04, 0.0, 3.0), underlying="BAD") + b"\n" + text("GOOD").encode()
    code, out, _ = essvi("check -", many)
    assert code == 1
    assert "GOOD surface as of 2026-03-02T21:00:00Z: no arbitrage" in out
    assert essvi("check - --underlying GOOD", many)[0] == 0


def test_a_clean_chain_has_no_violation_even_at_the_mid(essvi):
    code, found = verdict(essvi("check - --json --strict", lines(Chain().events())))
    assert (code, found["findings"], found["checked"]) == (0, [], {"tradable": 228, "mid only": 228})


@pytest.mark.parametrize("right", "PC")
def test_a_tradable_butterfly_is_named_with_a_trade_that_pays_its_size(essvi, right):
    events, quote = bumped(Chain(), 1.3, 1.3, right)
    code, found = verdict(essvi("check - --json", events))
    assert code == 1
    [butterfly] = [f for f in found["findings"] if f["family"] == "vertical butterfly"]
    sold = butterfly["legs"][0]
    assert (butterfly["basis"], sold["strike"], sold["right"]) == ("tradable", quote.strike, right)
    assert (sold["quantity"], sold["price"]) == (-1.0, pytest.approx(quote.bid))
    assert butterfly["size"] == pytest.approx(
        -sum(leg["quantity"] * leg["price"] for leg in butterfly["legs"])
    )


def test_a_violation_inside_the_spread_fails_only_when_strict(essvi):
    events, _ = bumped(Chain(), 1.0, 1.4)
    code, found = verdict(essvi("check - --json", events))
    assert code == 0
    assert ("mid only", "vertical butterfly") in kinds(found)
    assert "no tradable arbitrage" in essvi("check -", events)[1]
    assert essvi("check - --strict", events)[0] == 1
    assert essvi("check - --strict --min-bp 100", events)[0] == 0


def american_quotes():
    """Exact American prices, a cent wide, of a stock that pays a dividend between its expiries."""
    stock, strikes = flat(days=(91, 182), rate=0.08, dividends=[(100, 4.0)]), np.arange(60.0, 150.0, 5.0)
    ts, events = micros(AS_OF), []
    for expiry, right in product(stock.expiries, "CP"):
        prices = stock.price(strikes, expiry, right, exercise="american").tolist()
        for strike, price in zip(strikes.tolist(), prices, strict=True):
            events.append(Quote("X", ts, micros(expiry), strike, right, max(price - 0.005, 0), price + 0.005))
    return [Spot("X", ts, 100.0), *events]


def test_american_quotes_are_held_to_their_own_conditions(essvi):
    assert essvi("check - --exercise european", lines(american_quotes()))[0] == 1
    code, found = verdict(essvi("check - --json --exercise american", lines(american_quotes())))
    assert (code, found["checked"]["tradable"]) == (0, 72)


@pytest.mark.parametrize(
    ("right", "strike", "cut", "family"), [("P", 140.0, 3.0, "outright"), ("C", 70.0, 1.0, "calendar spread")]
)
def test_an_american_offer_under_intrinsic_or_under_an_earlier_bid_is_found(
    essvi, right, strike, cut, family
):
    events = american_quotes()
    *_, later = (e for e in events[1:] if (e.right, e.strike) == (right, strike))
    later.bid, later.ask = later.bid - cut, later.ask - cut
    code, found = verdict(essvi("check - --json --exercise american", lines(events)))
    legs = next(f["legs"] for f in found["findings"] if (f["basis"], f["family"]) == ("tradable", family))
    assert code == 1
    assert (strike, pytest.approx(later.ask)) in [(leg["strike"], leg["price"]) for leg in legs]


def test_expiries_on_different_futures_are_not_set_side_by_side(essvi):
    events = lines(Chain(days=(30, 40), vols=(0.3, 0.2)).events())
    assert [essvi(f"check - {flag}", events)[0] for flag in ("", "--futures")] == [1, 0]


def test_options_in_the_money_can_be_left_out(essvi):
    code, out, _ = essvi("check - --otm", bumped(Chain(), 1.3, 1.3, "C")[0])
    assert code == 0
    assert "Not checked: 114 options, in the money." in out


def test_falling_variance_is_a_calendar_arbitrage_and_trades_are_judged_as_they_stand(essvi):
    events = Chain(days=(30, 40), vols=(0.3, 0.2)).events()
    code, found = verdict(essvi("check - --json", lines(events)))
    assert code == 1
    assert kinds(found) >= {("tradable", "calendar vertical spread"), ("tradable", "calendar butterfly")}
    code, found = verdict(essvi("check - --json", lines(as_trades(events))))
    assert (code, {basis for basis, _ in kinds(found)}) == (1, {"mid only"})


def test_a_name_cannot_drive_the_terminal(essvi):
    code, out, _ = essvi("check -", text("[red]\x1b[2J").encode())
    assert code == 0
    assert out.startswith("[red]")
    assert "\x1b" not in out


@pytest.mark.parametrize(
    ("line", "stdin", "cause"),
    [
        ("check absent.csv", "", "absent.csv"),
        ("check -", "", "empty"),
        ("check -", text()[:-30], "not a surface"),
        ("check -", text().replace('"rho": -0.3', '"rho": 1.3'), "slices.0.rho"),
        ("check - --spot 5", text(), "only --underlying"),
        ("check - --underlying OTHER", text(), "no surface of"),
        ("check - --min-bp nan", text(), "--min-bp"),
    ],
    ids=range(7),
)
def test_bad_input_is_named(essvi, line, stdin, cause):
    code, out, err = essvi(line, stdin.encode())
    assert (code, out) == (2, "")
    assert cause in err


def test_a_full_spx_chain_has_violations_at_the_mid_and_none_to_trade(essvi):
    code, found = verdict(essvi(["check", str(data_path("files/cboe-spx-2019.dat")), "--json"]))
    assert code == 0
    assert found["checked"]["tradable"] > 10_000
    assert {basis for basis, _ in kinds(found)} == {"mid only"}
