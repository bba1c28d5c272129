"""Real chains, thinned or corrupted at random."""

import numpy as np

from essvi import calibrate
from essvi.engine.oneshot import calibrate_events
from essvi.market.events import Quote
from essvi.model import black
from tests.chains import scaled, snapshot, stream_settings


def thinned(basket, draws):
    """For each draw of three options an expiry: the median vol error on the removed quotes within two
    standard deviations, the ATM vols over those of the full fit, and their errors in standard errors."""
    full, index = calibrate(basket), basket.slice_index
    market = black.implied_vol(
        basket.mid, basket.forward, basket.strike, basket.t, basket.is_call, basket.discount
    )
    medians, ratios, scores = [], [], []
    for seed in range(draws):
        random = np.random.default_rng(seed)
        kept = np.concatenate(
            [random.permutation(np.flatnonzero(index == i))[:3] for i in range(full.t.size)]
        )
        fit = calibrate(basket.select(kept))
        removed = np.abs(basket.k) < 2 * np.sqrt(full.theta[index])
        removed[kept] = False
        medians.append(np.median(np.abs(np.sqrt(fit.variances(basket) / basket.t) - market)[removed]))
        ratios.append(fit.atm_vol / full.atm_vol)
        scores.append((fit.atm_vol - full.atm_vol) / fit.atm_vol_error)
    return np.array(medians), np.exp(np.abs(np.log(ratios))), np.abs(scores)


def corrupted(name, ts, draws):
    """For each draw of 2% of the quotes off by a factor of 3 to 10: the largest move of an ATM vol, and of
    a forward as a share, among the expiries with 20 options or more."""
    events = snapshot(name, ts)
    market = stream_settings().market(events[0].underlying)
    liquid = [piece for piece in calibrate_events(events, market).document.slices if piece.options >= 20]
    moves = []
    for seed in range(draws):
        random = np.random.default_rng(seed)
        factors = random.uniform(3, 10, len(events)) ** random.choice([1, (-1) ** seed], len(events))
        dirty = [
            scaled(event, factor) if type(event) is Quote and random.random() < 0.02 else event
            for event, factor in zip(events, factors, strict=True)
        ]
        after = {piece.expiry: piece for piece in calibrate_events(dirty, market).document.slices}
        pairs = [(piece, after[piece.expiry]) for piece in liquid]
        moves.append(
            np.abs([(b.atm_vol - a.atm_vol, b.forward / a.forward - 1) for a, b in pairs]).max(axis=0)
        )
    return np.transpose(moves)
