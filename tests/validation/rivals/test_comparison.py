import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from essvi import Basket
from essvi.model.slices import Slices
from essvi.validation.rivals.comparison import QUICK, compare, judge, vol_errors
from essvi.validation.rivals.models import from_slices, try_fit
from tests.market_data import BASKETS, load_basket
from tests.validation.rivals.markets import MATURITIES, TRUE_ESSVI, essvi_basket

RIVALS = ("ssvi", "sequential", "cpt")


def flat(vol):
    return Slices(MATURITIES, vol**2 * MATURITIES, np.zeros(4), np.full(4, 1e-9))


def test_the_figures_of_a_model_one_vol_point_too_high():
    basket = essvi_basket(flat(0.20), strikes=3, half_spread=0.2)
    row = judge("essvi", from_slices(flat(0.21), 12), basket)
    assert row.mean_vol_error == pytest.approx(1.0)
    assert row.inside_spread == pytest.approx(1 / 3)  # 5% dearer at the money, some 70% in the wings
    assert row.mean_error_bp == pytest.approx(40 * np.sqrt(MATURITIES).mean() / 3, rel=0.04)


def test_a_model_with_arbitrage_is_counted():
    crossing = replace(TRUE_ESSVI, theta=TRUE_ESSVI.theta[[0, 2, 1, 3]])
    assert judge("essvi", from_slices(crossing, 12), essvi_basket()).violations > 0


@pytest.mark.parametrize("name", BASKETS)
def test_no_model_has_arbitrage_on_a_real_basket(name):
    basket = load_basket(name)
    rows = {model: judge(model, try_fit(model, basket, "constant"), basket) for model in QUICK}
    assert {(row.failure, row.violations, row.note) for row in rows.values()} == {(None, 0, "")}
    # Both search part of what the global fit searches.
    assert rows["essvi"].rms_error_bp <= min(rows["ssvi"].rms_error_bp, rows["sequential"].rms_error_bp)
    assert rows["cpt"].mean_error_bp < 3.0 * rows["essvi"].mean_error_bp


@pytest.mark.parametrize("seed", range(12))
def test_thin_and_absurd_baskets_give_sound_rivals(seed):
    random = np.random.default_rng(seed)
    clean = essvi_basket(flat(10 ** random.uniform(-1.0, 0.5)))
    some = clean.select(random.choice(len(clean), random.integers(1, 12), replace=False))
    price = some.mid * np.exp(random.normal(0.0, 0.5, len(some)))
    basket = Basket(some.t, some.strike, some.is_call, some.forward, some.discount, 0.9 * price, price)
    for model in RIVALS:
        row = judge(model, try_fit(model, basket, ("constant", "vega", "spread")[seed % 3]), basket)
        assert (model, row.failure, row.violations) == (model, None, 0)


def test_prices_with_no_implied_vol_fail_every_model_with_a_reason():
    basket = Basket(1.0, [90.0, 110.0], True, 100.0, 1.0, 150.0, 151.0)
    assert all("static bounds" in row.failure for row in compare(basket))


def test_the_global_fit_beats_the_sequential_one_in_a_thin_market():
    basket, random = load_basket("spx-2011-01-03"), np.random.default_rng(0)
    groups = np.split(basket.order, basket.starts[1:-1])
    thin = basket.select(np.concatenate([random.permutation(options)[:3] for options in groups]))
    whole, sequential = (
        np.nanmedian(np.abs(vol_errors(try_fit(model, thin, "constant").price, basket)))
        for model in ("essvi", "sequential")
    )
    assert whole < sequential


def test_the_worker_imports_none_of_this():
    code = "import sys, essvi.cli.run, essvi.engine.core, essvi.engine.fit.refining; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    banned = (
        "essvi.validation.rivals",
        "essvi.validation.arbitrage",
        "essvi.validation.report",
        "essvi.model.svi",
        "plotly",
    )
    assert "essvi.engine.core" in loaded
    assert [name for name in loaded if name.startswith(banned)] == []
