"""Which options are fit to be fitted, and their prices as of the calibration instant."""

from dataclasses import dataclass

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.fit import Fit
from essvi.compiled import deviation, kernel, time_value
from essvi.market.drops import Drop, nothing_usable, tally
from essvi.market.forwards import Curve
from essvi.market.observations import Options
from essvi.market.robust import departures
from essvi.model.arrays import Bools, Floats, Ints
from essvi.settings import MarketSettings

_LARGEST_VOL = 20.0
_LEAST_VALUE = 1e-12
_ENOUGH_IN_A_WING = 3
_DEEP = 2.0  # standard deviations in the money: the price then says more about the forward than the vol
_WIDER_THAN_NEIGHBOURS = np.log(5.0)
_NOTICEABLE_WIDTH = 0.01
_GROSS = 0.25
_FINE = 0.02
"""Outliers, as shares of the vol: what is dropped before any fit, and after one has taken out the smile."""


@dataclass(frozen=True, eq=False)
class Screened:
    """Every option in the window. Prices are in cash, and those of fitted options are decayed to now."""

    expiry: Ints
    t: Floats
    strike: Floats
    is_call: Bools
    is_trade: Bools
    bid: Floats
    ask: Floats
    forward: Floats
    """At the spot of the price's own moment."""
    discount: Floats
    deviation: Floats
    """The implied vol × √t."""
    width: Floats
    """Half the spread, as a share of the implied vol."""
    reason: Ints
    """A `Drop`."""

    @property
    def kept(self) -> Ints:
        return np.flatnonzero(self.reason == 0)

    def basket(self) -> Basket:
        """Raises `FitError` if every option was dropped."""
        kept = self.kept
        if not kept.size:
            raise nothing_usable(self.reason)
        columns = (self.t, self.strike, self.is_call, self.forward, self.discount, self.bid, self.ask)
        return Basket(*(column[kept] for column in columns))

    def dropped(self) -> dict[str, int]:
        return tally(self.reason)

    def departures(self, kept: Ints, values: Floats, tolerance: Floats) -> Floats:
        expiry = self.expiry[kept]
        starts = np.concatenate(([0], np.flatnonzero(expiry[1:] != expiry[:-1]) + 1, [kept.size]))
        return departures(starts, np.log(self.strike[kept]), values, tolerance)


@kernel
def _imply(which: Ints, k: Floats, value: Floats, life_ratio: Floats) -> tuple[Floats, Floats, Floats]:
    """For each time value: vol × √t now, the value now over the value then, and ∂value/∂ln vol."""
    s, decay, sensitivity = np.empty(which.size), np.empty(which.size), np.empty(which.size)
    for place, n in enumerate(which):
        s[place] = deviation(k[n], value[n]) / life_ratio[n] ** 0.5 if value[n] > _LEAST_VALUE else np.nan
        now, vega = time_value(k[n], np.exp(k[n]), s[place])
        decay[place], sensitivity[place] = now / value[n], vega * s[place]
    return s, decay, sensitivity


def screen(options: Options, expiries: Ints, t: Floats, curve: Curve, market: MarketSettings) -> Screened:
    index, strike, is_call = options.expiry_index, options.strike, options.is_call
    forward, discount = curve.forward[index] * options.spot_ratio, curve.discount[index]
    unit, k = forward * discount, np.log(strike / forward)
    cash = unit if market.premium == "coin" else 1.0
    bid, ask = options.bid * cash, options.ask * cash
    intrinsic = discount * np.maximum(np.where(is_call, forward - strike, strike - forward), 0.0)
    value = 0.5 * (bid + ask) - intrinsic
    reason, s, width = options.fault.copy(), np.full(k.size, np.nan), np.full(k.size, np.nan)

    def admit(which: Ints, deepest: float) -> None:
        found, decay, sensitivity = _imply(which, k, value / unit, options.life_ratio)
        spread = ask[which] - bid[which]
        fault = np.where(spread > market.max_spread * value[which], Drop.TOO_WIDE, Drop.KEPT)
        fault[np.abs(k[which]) > deepest * found] = Drop.IN_THE_MONEY
        fault[~((found < _LARGEST_VOL * np.sqrt(np.abs(t[index[which]]))) & (decay > 0.0))] = (
            Drop.OUT_OF_BOUNDS
        )
        reason[which], s[which] = fault, found
        width[which] = 0.5 * spread * decay / np.maximum(sensitivity * unit[which], 1e-300)
        sound, decay = which[fault == 0], decay[fault == 0]
        for side in (bid, ask):
            side[sound] = np.maximum(intrinsic[sound] + (side[sound] - intrinsic[sound]) * decay, 0.0)

    above = strike >= curve.forward[index]
    in_the_money = (reason == 0) & (above != is_call)
    reason[in_the_money] = Drop.IN_THE_MONEY
    admit(np.flatnonzero(reason == 0), np.inf)
    if market.exercise == "european":  # fill a bare wing from the other right
        wing, kept = 2 * index + above, reason == 0
        bare = np.bincount(wing[kept], minlength=2 * t.size)[wing] < _ENOUGH_IN_A_WING
        twin = (strike[1:] == strike[:-1]) & (index[1:] == index[:-1])
        covered = np.append(twin & kept[1:], False) | np.append(False, twin & kept[:-1])
        if (wanted := np.flatnonzero(in_the_money & bare & ~covered)).size:
            admit(wanted, _DEEP)
    screened = Screened(
        expiries[index],
        t[index],
        strike,
        is_call,
        options.is_trade,
        bid,
        ask,
        forward,
        discount,
        s,
        width,
        reason,
    )
    _drop_minimum_ticks(screened, options, t.size)
    _drop_gross(screened)
    return screened


def _drop_minimum_ticks(screened: Screened, options: Options, expiries: int) -> None:
    """A run of wing options all bid at the smallest price shows the tick size, not the smile."""
    kept = screened.kept
    index, bid = options.expiry_index[kept], options.bid[kept]
    lowest, highest = np.full(expiries, np.inf), np.zeros(expiries)
    np.minimum.at(lowest, index, bid)
    np.maximum.at(highest, index, bid)
    at_floor = (bid == lowest[index]) & (bid < 0.2 * highest[index])
    run = np.bincount(index[at_floor], minlength=expiries) >= 3
    screened.reason[kept[at_floor & run[index]]] = Drop.MINIMUM_TICK


def _drop_gross(screened: Screened) -> None:
    """Quotes far wider than their neighbours, and vols far from theirs."""
    kept = screened.kept
    quoted = kept[screened.ask[kept] > screened.bid[kept]]
    spread = np.log(screened.ask[quoted] - screened.bid[quoted])
    wider = screened.departures(quoted, spread, np.full(quoted.size, _WIDER_THAN_NEIGHBOURS)) > 0.0
    screened.reason[quoted[wider & (screened.width[quoted] > _NOTICEABLE_WIDTH)]] = Drop.TOO_WIDE
    kept = screened.kept
    gross = screened.departures(kept, np.log(screened.deviation[kept]), _GROSS + screened.width[kept])
    screened.reason[kept[gross != 0.0]] = Drop.OUTLIER


def drop_outliers(screened: Screened, basket: Basket, fit: Fit) -> bool:
    """Drops options whose miss is unlike their neighbours'. Returns whether there were any.

    The model's own misfit is smooth in the strike, so it condemns no option.
    """
    kept = screened.kept
    miss = np.log(screened.deviation[kept]) - 0.5 * np.log(fit.variances(basket))
    jitter = np.median(np.abs(np.diff(miss))) if kept.size > 1 else 0.0
    outliers = screened.departures(kept, miss, max(_FINE, 5.0 * jitter) + screened.width[kept]) != 0.0
    screened.reason[kept[outliers]] = Drop.OUTLIER
    return bool(outliers.any())
