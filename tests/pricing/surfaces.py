"""Generated surface documents, free of arbitrage by their global coordinates."""

import json
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from hypothesis import strategies as st
from pydantic_core import to_jsonable_python

from essvi import Basket, Surface
from essvi.document import AnnouncementDocument
from essvi.engine.fit.clock import clock_fields
from essvi.model import black
from essvi.model.coordinates import from_global
from essvi.refined.fit.layer import refine
from essvi.settings import MarketSettings
from essvi.times import micros

AS_OF = datetime(2026, 3, 2, 21, tzinfo=UTC)


def document(
    underlying="ACME",
    as_of=AS_OF,
    *,
    days=(7, 30, 91, 365),
    rho=(-0.3, -0.5, -0.6, -0.55),
    a=(0.0008, 0.002, 0.006, 0.03),
    c=(0.4, 0.3, 0.35, 0.3),
    spot=100.0,
    **fields,
):
    theta, psi = from_global(rho, a, c)
    t = np.array(days) / 365
    forward = (spot or 100.0) * np.exp(0.03 * t - 0.02 * np.minimum(t, 0.1))
    columns = {"t": t, "forward": forward, "discount": np.exp(-0.05 * t + 0.002 * np.sqrt(t))}
    columns |= {"theta": theta, "rho": rho, "psi": psi, "a": a, "c": c}
    slices = [
        {"expiry": (as_of + timedelta(days=day)).isoformat(), "options": 40}
        | {name: float(values[i]) for name, values in columns.items()}
        for i, day in enumerate(days)
    ]
    fit = {"options": 160, "mean_error_bp": 1.5, "inside_spread": 0.25, "warm_start": True, "evaluations": 3}
    facts = {"underlying": underlying, "as_of": as_of.isoformat(), "trade_date": as_of.date().isoformat()}
    model = {"status": "intraday", "model": "essvi", "butterfly": "gj", "spot": spot}
    return {"schema": 1} | facts | model | {"slices": slices, "fit": fit} | fields


def text(*args, **fields):
    return json.dumps(document(*args, **fields))


def surface(*args, **fields):
    return Surface.from_json(text(*args, **fields))


def flat(days=(91, 365), rate=0.05, borrow=0.0, vol=0.25, dividends=(), **fields):
    """Black and Scholes, with cash `dividends` as pairs of days and amounts."""
    size, growth = len(days), rate - borrow
    made = document(
        days=days, rho=[0.0] * size, a=np.diff([0, *days]) / 365 * vol**2, c=[1e-9] * size, **fields
    )
    for part, day in zip(made["slices"], days, strict=True):
        paid = sum(amount * np.exp(-growth * ex / 365) for ex, amount in dividends if ex <= day)
        part |= {"discount": np.exp(-rate * part["t"]), "forward": (100 - paid) * np.exp(growth * part["t"])}
    return Surface.from_json(json.dumps(made | paying(*dividends)))


def paying(*dividends):
    """The field for pairs of days and amounts."""
    dated = [((AS_OF + timedelta(days=day)).date().isoformat(), day, amount) for day, amount in dividends]
    return {"dividends": [{"ex_date": ex, "t": day / 365, "amount": amount} for ex, day, amount in dated]}


def clocked(*steps, as_of=AS_OF, clock="trading"):
    """The fields for New York's trading clock, and for announcements as pairs of days and steps."""
    instants = [(as_of + timedelta(days=day), step) for day, step in steps]
    unknown = {"after": as_of, "expiry": None, "move": None, "vol_without": None}
    found = [AnnouncementDocument(at=at, step=step, **unknown) for at, step in instants]
    return to_jsonable_python(clock_fields(MarketSettings(clock=clock), micros(as_of), found))


def on_futures(underlying="VOL", **fields):
    """Three futures in contango, of which the last has the least variance."""
    rho, a, c = [0.6, 0.4, 0.7], [0.05, 0.12, 0.09], [0.7, 0.8, 0.3]
    made = document(underlying, days=(20, 50, 80), rho=rho, a=a, c=c, spot=15.0, futures=True, **fields)
    for part, *values in zip(
        made["slices"], *from_global(rho, a, c, calendar=False), (16, 18, 19), strict=True
    ):
        part |= dict(zip(("theta", "psi", "forward"), map(float, values), strict=True))
    return json.dumps(made | {"schema": 2})


def with_fields(original, **fields):
    return json.dumps(json.loads(original) | fields)


@st.composite
def random_surfaces(draw):
    size = draw(st.integers(1, 6))

    def column(low, high):
        return draw(st.lists(st.floats(low, high), min_size=size, max_size=size))

    days = np.cumsum(column(0.25, 300.0)).tolist()
    return surface(days=days, rho=column(-0.8, 0.6), a=column(1e-4, 0.05), c=column(0.02, 0.98))


@cache
def refined_text(underlying="ACME"):
    """The default surface, refined to tight quotes whose smile has a ripple that eSSVI cannot follow."""
    plain = surface(underlying)
    t = np.repeat(plain.maturities, 31)
    z = np.tile(np.linspace(-3, 2, 31), plain.maturities.size)
    forward, discount = plain.forward(t), plain.discount(t)
    strike = forward * np.exp(z * plain.atm_vol(t) * np.sqrt(t))
    vol = plain.implied_vol(strike, t) * (1 + 0.015 * np.sin(1.5 * z))
    bid, ask = (black.price(forward, strike, (vol + d) ** 2 * t, z >= 0, discount) for d in (-5e-4, 5e-4))
    basket = Basket(t=t, strike=strike, is_call=z >= 0, forward=forward, discount=discount, bid=bid, ask=ask)
    return text(underlying, refined=refine(basket, plain.slices).model_dump())
