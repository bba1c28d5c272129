"""Reading a document, interpolation, and the agreement of the scalar, array and generic paths."""

import json
import pickle
import warnings
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import essvi
from essvi import InputError, MalformedSurfaceError, NewerSchemaError, Surface
from essvi.pricing.dropped import DroppedExpiryWarning
from essvi.pricing.pricer import Pricer
from tests.pricing.surfaces import AS_OF, document, random_surfaces, refined_text, surface, text, with_fields

MINIMAL = """{"schema":1,"underlying":"XYZ","as_of":"2026-01-05T21:00:00Z","trade_date":"2026-01-05",
 "status":"final","model":"essvi","butterfly":"gj","spot":50.0,
 "slices":[{"expiry":"2026-04-06T21:00:00Z","t":0.25,"forward":50.5,"discount":0.99,
            "theta":0.01,"rho":-0.6,"psi":0.05,"a":0.01,"c":0.32,"options":15}],
 "fit":{"options":15,"mean_error_bp":1.5,"inside_spread":null,"warm_start":true,"evaluations":3}}"""

ACME = surface()


def test_a_document_with_only_the_required_fields_loads():
    loaded = Surface.from_json(MINIMAL.encode())
    assert (loaded.underlying, loaded.status, loaded.spot) == ("XYZ", "final", 50.0)
    assert (loaded.as_of, loaded.trade_date) == (datetime(2026, 1, 5, 21, tzinfo=UTC), date(2026, 1, 5))
    assert loaded.implied_vol(50.5, 0.25) == pytest.approx(0.2, abs=1e-15)
    assert loaded.refined is None


def test_json_and_pickle_round_trip():
    assert Surface.from_json(ACME.to_json()).document == ACME.document
    assert pickle.loads(pickle.dumps(ACME)).price(90, 0.3, "P") == ACME.price(90, 0.3, "P")


@pytest.mark.parametrize("refined", [False, True])
def test_a_surface_cannot_be_changed_even_after_a_pickle(refined):
    whole = Surface.from_json(refined_text())
    layer = whole.refined if refined else whole
    for each in (layer, pickle.loads(pickle.dumps(layer))):
        for name in ("spot", "document", "refined", "novelty"):
            with pytest.raises(AttributeError, match="immutable"):
                setattr(each, name, 50)
        with pytest.raises(AttributeError, match="immutable"):
            del each.spot
        with pytest.raises(AttributeError, match="immutable"):
            each.smile.reach = 1
        with pytest.raises(ValueError, match="read-only"):
            each.maturities[0] = 1
    with pytest.raises(ValueError, match="read-only"):
        whole.slices.theta[0] = 1


def test_whoever_prices_an_expiry_dropped_for_a_conflict_is_warned():
    when, fit = ACME.as_of + timedelta(days=3.2), document()["fit"]
    reasons = {when: "bad_expiry", when + timedelta(days=10): "one_sided"}
    fit["dropped_expiries"] = [{"expiry": e.isoformat(), "reason": reason} for e, reason in reasons.items()]
    gapped = Surface.from_json(with_fields(refined_text(), fit=fit))
    for call in (
        lambda: gapped.price(100, 3 / 365, "C"),
        lambda: gapped.implied_vol([90, 100], when),
        lambda: gapped.refined.greeks(100, [when, ACME.expiries[0]], "P"),
        lambda: gapped.at(timedelta(days=1)).variance_swap(when),
    ):
        with pytest.warns(DroppedExpiryWarning, match="2026-03-06T01:48:00Z conflicts") as caught:
            call()
        assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        gapped.price(100, np.array([1, 7, 13.2]) / 365, "C")


def test_unknown_fields_are_ignored_at_every_level():
    extended = document(novelty={"a": 1})
    extended["slices"][0]["novelty"] = extended["fit"]["novelty"] = [1]
    assert Surface.from_json(json.dumps(extended)).document == ACME.document


@pytest.mark.parametrize("newer", [text(schema=3), '{"schema": 3, "slices": "changed"}'])
def test_a_newer_schema_has_its_own_error(newer):
    with pytest.raises(NewerSchemaError, match=r"schema 3.*upgrade"):
        Surface.from_json(newer)


def with_slice(**fields):
    changed = document()
    changed["slices"][1] |= fields
    return json.dumps(changed)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("", "Invalid JSON"),
        (b"\xff\xfe", "Invalid JSON"),
        ("[" * 100_000, "Invalid JSON"),
        ("[]", "object"),
        ("{}", "underlying: Field required"),
        (None, "string"),
        (text(schema=0), "no schema 0"),
        (text(model="sabr"), "model"),
        (text(slices=[]), "slices"),
        (text(slices=document()["slices"][::-1]), "in order of maturity"),
        (with_slice(t=7 / 365), "in order of maturity"),
        (with_slice(theta=float("nan")), "slices.1.theta"),
        (with_slice(rho=-1.0), "slices.1.rho"),
    ],
    ids=range(13),
)
def test_a_malformed_document_is_refused_with_the_cause(bad, cause):
    with pytest.raises(MalformedSurfaceError, match=cause):
        Surface.from_json(bad)


def test_curves_are_exact_at_slices_log_linear_between_and_at_the_average_rate_beyond():
    _, second, third, last = ACME.document.slices
    for curve, name, start in ((ACME.forward, "forward", 100.0), (ACME.discount, "discount", 1.0)):
        early, late, final = (getattr(s, name) for s in (second, third, last))
        assert curve([0.0, second.t, last.t]).tolist() == [start, early, final]
        assert curve((second.t + third.t) / 2) == pytest.approx(np.sqrt(early * late), rel=1e-14)
        assert curve(3 * last.t) == pytest.approx(start * (final / start) ** 3, rel=1e-14)


@given(random_surfaces())
def test_every_path_gives_the_vols_and_prices_of_the_model(drawn):
    t = np.concatenate([drawn.maturities, np.geomspace(1e-6, 3 * drawn.maturities[-1], 6)])[:, None]
    strike = np.array([5.0, 80.0, 100.0, 103.0, 900.0])
    vols = np.sqrt(drawn.slices.total_variance(np.log(strike / (1.1 * drawn.forward(t))), t) / t)
    generic = Pricer(drawn.document, drawn.smile)
    assert_allclose(drawn.implied_vol(strike, t, 110), vols, rtol=1e-12)
    assert_allclose(generic.implied_vol(strike, t, 110), vols, rtol=1e-12)
    assert_allclose([[drawn.implied_vol(k, u, 110) for k in strike] for u in t[:, 0]], vols, rtol=1e-12)
    for right in "CP":
        scalars = [[drawn.price(k, u, right, 110) for k in strike] for u in t[:, 0]]
        assert_allclose(scalars, generic.price(strike, t, right, 110), rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("strikes", "times"),
    [((40_001,), ()), ((40_001,), (40_001,)), ((), (40_001,)), ((300, 1), (200,)), ((3, 20_000), (1, 1))],
)
def test_large_arrays_keep_their_shape_and_values(strikes, times):
    random = np.random.default_rng(0)
    strike, t = random.uniform(50, 150, strikes), random.uniform(0, 2, times)
    expected = Pricer(ACME.document, ACME.smile).implied_vol(strike, t)
    assert_allclose(ACME.implied_vol(strike, t), expected, rtol=1e-13, strict=True)


def test_scalars_give_floats_and_empty_arrays_stay_empty():
    for strike in (100, 100.0, np.float64(100), np.float32(100), np.array(100), Decimal(100)):
        values = [ACME.implied_vol(strike, 1), ACME.price(strike, 1, "C"), ACME.density(strike, 1)]
        values += [ACME.local_vol(strike, 1), ACME.total_variance(strike, 1), ACME.greeks(strike, 1, "P").rho]
        values += [ACME.forward(1), ACME.discount(1), ACME.variance_swap(1), ACME.strike_from_delta(0.3, 1)]
        assert {type(value) for value in values} == {float}
    for empty in (ACME.implied_vol([], 1), ACME.price([], [], []), ACME.strike_from_delta([], 1)):
        assert empty.shape == (0,)
    assert ACME.variance_swap([]).shape == (0,)


def test_a_maturity_may_be_an_instant_or_a_duration():
    month = timedelta(days=30)
    instant = (AS_OF + month).astimezone(timezone(timedelta(hours=9)))
    forms = [instant, month, np.timedelta64(30, "D"), pd.Timestamp(instant), [instant], pd.Series([instant])]
    for t in forms:
        assert_allclose(ACME.implied_vol(95, t), ACME.implied_vol(95, 30 / 365), rtol=1e-14)


def test_rights_broadcast_in_any_spelling():
    call, put = ACME.price(95, 0.5, "C"), ACME.price(95, 0.5, "P")
    assert call - put == pytest.approx(ACME.discount(0.5) * (ACME.forward(0.5) - 95), abs=1e-12)
    for rights in (["c", "Put", "CALL", "P"], pd.Series([*"CPCP"]), [True, False, True, False]):
        assert_allclose(ACME.price(95, 0.5, rights), [call, put, call, put], rtol=1e-13)


def test_another_spot_scales_the_whole_surface():
    assert ACME.forward(0.5, spot=120) == pytest.approx(1.2 * ACME.forward(0.5), rel=1e-15)
    assert_allclose(
        ACME.price([108, 90], 0.5, "P", [120, 100]), np.array([1.2, 1]) * ACME.price(90, 0.5, "P")
    )


def test_at_expiry_the_price_is_the_payoff_and_the_vol_its_limit():
    strikes = [90.0, 100.0, 110.0]
    assert ACME.price(strikes, 0, "C").tolist() == [10.0, 0.0, 0.0]
    assert ACME.price(110, AS_OF, "P", spot=50) == 60.0
    assert_allclose(ACME.implied_vol(strikes, 0), ACME.implied_vol(strikes, 1e-9), rtol=1e-8)
    assert ACME.total_variance(90, 0) == 0.0


def test_with_no_spot_the_curve_starts_at_the_first_forward():
    spotless = surface(spot=None)
    assert spotless.forward(0) == spotless.document.slices[0].forward
    for strike in (100.0, [100.0]):
        with pytest.raises(InputError, match="has no spot"):
            spotless.price(strike, 0.5, "C", spot=101.0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((-1.0, 0.5, "C"), "strike must be positive and finite, not -1"),
        ((0, 0.5, "C"), "strike must be positive"),
        ((np.inf, 0.5, "C"), "strike must be positive"),
        (([90, np.nan], 0.5, "C"), r"not nan \(at index 1\)"),
        (("100", 0.5, "C"), "strike must be a number"),
        (([90, None], 0.5, "C"), "strike must be a number"),
        ((True, 0.5, "C"), "strike must be a number"),
        (([[90], [1, 2]], 0.5, "C"), "not a rectangular array"),
        ((100, -0.1, "C"), "t must be from 0"),
        ((100, np.nan, "C"), "years, not nan"),
        ((100, 1.8e9, "C"), "to 1000 years"),
        ((100, "2026-06-19", "C"), "not the text"),
        ((100, datetime.fromisoformat("2026-06-19T16:00"), "C"), "time zone"),
        ((100, date(2026, 6, 19), "C"), "time zone"),
        ((100, np.datetime64("2026-06-19"), "C"), "time zone"),
        ((100, pd.Series([AS_OF, None]), "C"), "not an instant"),
        ((100, AS_OF - timedelta(seconds=1), "C"), "before the surface"),
        ((100, 0.5, "X"), "right must be C, P, call or put, not 'X'"),
        ((100, 0.5, ["C", None]), "not 'None'"),
        ((100, 0.5, 1), "right must be"),
        ((100, 0.5, "C", 0.0), "spot must be positive"),
        (([1, 2], [1, 2, 3], "C"), r"strike \(2,\), t \(3,\)"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        ACME.price(*arguments)


def test_every_public_name_resolves():
    assert [getattr(essvi, name).__name__ for name in essvi.__all__] == essvi.__all__
