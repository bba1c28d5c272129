"""Generated markets that eSSVI cannot follow, and ways to judge a refined fit."""

from functools import cache

import numpy as np

from essvi import Basket, calibrate
from essvi.model import black
from essvi.refined.fit.layer import refine
from essvi.refined.pricing.smile import RefinedSmile

MATURITIES = (0.02, 0.08, 0.1, 0.5)
LEAST_INSIDE = {"spx": 0.98, "spxw": 0.98, "btc": 0.95, "nifty": 0.85}


def true_price(k, t, is_call, vol=0.2):
    """A mixture of three lognormals: free of arbitrage, with a shoulder and a fat left tail."""
    s = vol * np.sqrt(t)
    laws = [(0.7, 0.3, 0.6), (0.25, -0.5, 1.1), (0.05, -1.5, 2.2)]
    mean = sum(weight * np.exp(shift * s) for weight, shift, _ in laws)
    return sum(
        weight * black.price(np.exp(shift * s) / mean, np.exp(k), (width * s) ** 2, is_call)
        for weight, shift, width in laws
    )


def market(maturities=MATURITIES, strikes=41, vol=0.2, spread=0.01, noise=0.3, seed=0):
    """Each mid is off the truth by up to `noise` half spreads."""
    t = np.repeat(maturities, strikes)
    k = np.tile(np.linspace(-4.0, 2.5, strikes), len(maturities)) * vol * np.sqrt(t)
    price = true_price(k, t, k >= 0, vol)
    half = spread * (price + 0.01 * vol * np.sqrt(t))
    mid = price + noise * half * np.random.default_rng(seed).uniform(-1, 1, t.size)
    return Basket(t, 100 * np.exp(k), k >= 0, 100.0, 0.99, 99 * np.maximum(mid - half, 0), 99 * (mid + half))


def requoted(basket, bid, ask):
    return Basket(basket.t, basket.strike, basket.is_call, basket.forward, basket.discount, bid, ask)


def fitted(basket, **options):
    """The eSSVI slices, the block and its smile."""
    slices = calibrate(basket, **options)
    block = refine(basket, slices)
    return slices, block, RefinedSmile(block, slices, not slices.calendar)


@cache
def usual():
    return fitted(market())


def held_out_share(basket):
    """The share inside of every fifth strike, which neither layer has seen."""
    hidden = np.zeros(len(basket), dtype=bool)
    hidden[np.lexsort((basket.strike, basket.t))[2::5]] = True
    unseen = basket.select(hidden)
    return unseen.inside_share(fitted(basket.select(~hidden))[2].prices(unseen))


def smooth_share(block):
    """The share of the expiries whose density has at most two modes above 5% of its peak."""
    densities = [np.array(part.density) for part in block.slices if part.options]
    modes = [((f[1:-1] > f[:-2]) & (f[1:-1] >= f[2:]) & (f[1:-1] > 0.05 * f.max())).sum() for f in densities]
    return np.mean(np.array(modes) <= 2)
