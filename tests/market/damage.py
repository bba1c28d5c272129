"""Real chains, thinned or corrupted at random."""

import numpy as np

from essvi import calibrate
from essvi.engine.fit.oneshot import calibrate_events
from essvi.files.fit_input import read_moment
from essvi.files.options import ChainOptions
from essvi.market.wire.events import Quote
from essvi.model import black
from essvi.settings import Settings
from tests.chains import scaled, snapshot, stream_settings
from tests.market_data import data_path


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


def real_chain(name, ts=None):
    """The events, settings and instant of a stream's snapshot, or of a file."""
    if ts is None:
        moment = read_moment(data_path(f"files/{name}"), ChainOptions(), Settings())
        return list(moment.events), moment.market, moment.as_of
    events = snapshot(name, ts)
    return events, stream_settings().market(events[0].underlying), None


def liquid(made):
    """By slice: 20 options or more, in a market no wider than 1 vol point and 20 bp of the forward.

    The width is the median of every call and put quoted within half a standard deviation of the money.
    """
    options, found = made.screened, []
    spread = (options.ask - options.bid) / (options.forward * options.discount)
    for expiry, piece in zip(made.expiries, made.document.slices, strict=True):
        near = (options.expiry == expiry) & (np.log(options.strike / options.forward) ** 2 < piece.theta / 4)
        near &= (options.bid > 0) & (spread >= 0)
        widest = min(20e-4, 0.01 * np.sqrt(piece.t / (2 * np.pi)))
        found.append(piece.options >= 20 and near.any() and np.median(spread[near]) <= widest)
    return np.array(found)


def corrupted(chain, seeds):
    """The clean calibration; and by draw of 2% of the quotes off by a factor of 3 to 10, and by slice, the
    move of the ATM vol and that of the forward as a share. An expiry that is lost has moved infinitely."""
    events, market, as_of = chain
    clean, moves = calibrate_events(events, market, as_of), []
    for seed in seeds:
        random = np.random.default_rng(seed)
        factors = random.uniform(3, 10, len(events)) ** random.choice([1, (-1) ** seed], len(events))
        dirty = [
            scaled(event, factor) if type(event) is Quote and random.random() < 0.02 else event
            for event, factor in zip(events, factors, strict=True)
        ]
        after = {piece.expiry: piece for piece in calibrate_events(dirty, market, as_of).document.slices}
        pairs = [(piece, after.get(piece.expiry)) for piece in clean.document.slices]
        moves.append(
            [(b.atm_vol - a.atm_vol, b.forward / a.forward - 1) if b else (np.inf,) * 2 for a, b in pairs]
        )
    return clean, *np.moveaxis(np.abs(moves), 2, 0)
