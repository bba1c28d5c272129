import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from essvi import InputError, Surface
from essvi.engine.fit import gate
from essvi.model import black
from essvi.validation.arbitrage.surface import check_surface
from tests.pricing.surfaces import clocked, on_futures, with_fields

FUTURES = Surface.from_json(on_futures())


@pytest.mark.parametrize("fields", [{}, clocked()])
def test_variance_stays_positive_although_it_falls(fields):
    futures = Surface.from_json(on_futures(**fields))
    assert (futures.implied_vol([[1.0], [18.0], [200.0]], np.geomspace(1e-6, 50, 200)) > 0.05).all()
    assert_allclose(futures.atm_vol([1.0, 20.0]), futures.atm_vol(80 / 365), rtol=0.03)


def test_no_calendar_condition_applies_unless_the_document_forgets_to_say_so():
    assert (gate.check(on_futures()), check_surface(FUTURES).findings) == ([], [])
    tied = with_fields(on_futures(), futures=False)
    assert gate.check(tied)[0].startswith("calendar")
    assert not check_surface(Surface.from_json(tied)).passed


def test_a_butterfly_is_still_a_fault():
    document = json.loads(on_futures())
    document["slices"][2]["psi"] = 1.5
    assert gate.check(json.dumps(document))[0].startswith("butterfly")
    assert {f.basis for f in check_surface(Surface.from_json(json.dumps(document))).findings} == {
        "parameters",
        "grid",
    }


def test_greeks_are_blacks_against_the_options_own_future():
    t = 50 / 365
    vol, rate = FUTURES.implied_vol(20.0, t), -np.log(FUTURES.discount(t)) / t

    def value(future=18.0, passed=0.0, shift=0.0):
        return black.price(future, 20.0, vol**2 * (t - passed), True, np.exp(-(rate + shift) * (t - passed)))

    greeks, h = FUTURES.greeks(20.0, t, "C"), 1e-6
    ups = value(18 + h), value(passed=h), value(shift=h)
    assert_allclose([greeks.delta, greeks.theta, greeks.rho], (np.array(ups) - value()) / h, rtol=1e-4)
    assert FUTURES.strike_from_delta(greeks.delta, t) == pytest.approx(20.0)


def test_there_is_no_local_vol():
    with pytest.raises(InputError, match="a future for each expiry"):
        FUTURES.local_vol(18.0, 0.2)
