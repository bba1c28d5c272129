"""Which options are fit to be fitted, and their prices as of the calibration instant."""

from dataclasses import dataclass, field

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.fit import Fit
from essvi.market.carry.forwards import Forwards
from essvi.market.robust import departures, median
from essvi.market.screening import implied_vols, outliers
from essvi.market.screening.drop_reasons import Drop, nothing_usable, tally
from essvi.market.screening.face_faults import USUAL_MAX_SPREAD
from essvi.market.window.observations import Options
from essvi.model import black
from essvi.model.arrays import Bools, Floats, Ints
from essvi.settings import MarketSettings

_GROSS = 0.25
"""The share of its vol that makes an option an outlier before any fit: more than a smile bends by."""
_FINE = 0.02
"""The same once a fit has taken out the smile: about what a quote that is some minutes stale is off by."""
_JITTERS = 5.0
"""In a noisy market, an outlier is also this many times the median step between neighbours' misses: 4.8
standard deviations of normal noise."""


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
    spoiled: list[int] = field(default_factory=list)
    """The options dropped for a price that is absurd, or that its neighbours contradict."""
    american: tuple[Floats, Floats] | None = None
    """American bids and asks as they were quoted; `bid` and `ask` then have the premium off."""
    spot: Floats | None = None
    """At the price's own moment; NaN if there is none."""

    @property
    def kept(self) -> Ints:
        return np.nonzero(self.reason == 0)[0]

    def basket(self) -> Basket:
        """Raises `FitError` if every option was dropped."""
        kept = self.kept
        if not kept.size:
            raise nothing_usable(self.reason)
        return self._basket(kept, self.bid, self.ask)

    def slice_expiries(self, basket: Basket) -> Ints:
        """The expiry of each slice of this window's `basket`."""
        return self.expiry[self.kept[basket.starts[:-1]]]

    def _basket(self, which: Ints, bid: Floats, ask: Floats) -> Basket:
        columns = (self.t, self.strike, self.is_call, self.forward, self.discount, bid, ask)
        return Basket(*(column[which] for column in columns))

    def bridged(self, basket: Basket, fit: Fit) -> Basket:
        """The basket, with a stand-in for each spoiled price that lies between two sound ones.

        Where the model cannot follow the whole smile, a fit is a compromise among the strikes, and merely
        losing one would shift it. `fit` misses the stand-in by as much as it misses its two neighbours.
        """
        if not self.spoiled:
            return basket
        kept, holes = self.kept, np.sort(self.spoiled)
        place = np.clip(np.searchsorted(kept, holes), 1, kept.size - 1)
        left, right = kept[place - 1], kept[place]
        inner = (self.expiry[left] == self.expiry[holes]) & (self.expiry[right] == self.expiry[holes])
        inner &= (self.strike[left] < self.strike[holes]) & (self.strike[holes] < self.strike[right])
        if not inner.any():
            return basket
        holes, left, right = holes[inner], left[inner], right[inner]
        three = np.array([left, holes, right])
        k = np.log(self.strike[three] / self.forward[three])
        model = fit.total_variance(k, self.t[holes])
        miss = np.log(self.deviation[three[::2]] ** 2 / model[::2])
        x = np.log(self.strike[three])
        w = model[1] * np.exp(miss[0] + (miss[1] - miss[0]) * (x[1] - x[0]) / (x[2] - x[0]))
        mid = black.price(
            self.forward[holes], self.strike[holes], w, self.is_call[holes], self.discount[holes]
        )
        bid, ask, spread = self.bid.copy(), self.ask.copy(), self.ask - self.bid
        half = np.minimum(0.25 * (spread[left] + spread[right]), mid)
        bid[holes], ask[holes] = mid - half, mid + half
        return self._basket(np.union1d(kept, holes), bid, ask)

    def dropped(self) -> dict[str, int]:
        return tally(self.reason)

    def departures(self, kept: Ints, values: Floats, tolerance: Floats) -> Floats:
        expiry = self.expiry[kept]
        starts = np.concatenate(([0], np.flatnonzero(expiry[1:] != expiry[:-1]) + 1, [kept.size]))
        return departures(starts, np.log(self.strike[kept]), values, tolerance)


def screen(
    options: Options,
    expiries: Ints,
    t: Floats,
    curve: Forwards,
    market: MarketSettings,
    max_spread: float | None = None,
    spot: float | None = None,
) -> Screened:
    """`max_spread` replaces the market's."""
    american = (options.bid, options.ask) if curve.early else None
    ticks, options = options.bid, curve.early.european(options) if curve.early else options
    index, strike, is_call = options.expiry_index, options.strike, options.is_call
    forward_now, discount = curve.forward[index], curve.discount[index]
    forward, above = forward_now * options.spot_ratio, strike >= forward_now
    cash = forward * discount if market.premium == "coin" else 1.0
    s, width = np.full((2, index.size), np.nan)
    bid, ask, reason, years = options.bid * cash, options.ask * cash, options.fault.copy(), t[index]
    sheet = implied_vols.OptionColumns(
        years, strike, is_call, forward, discount, options.life_ratio, bid, ask, s, width, reason
    )
    implied_vols.admit(sheet, index, above, max_spread or market.max_spread or USUAL_MAX_SPREAD, True)
    implied_vols.drop_minimum_ticks(index, ticks, reason)
    absurd = ((reason == Drop.OUT_OF_BOUNDS.value) & (above == is_call)).nonzero()[0].tolist()
    columns = (expiries[index], years, strike, is_call, options.is_trade, bid, ask, forward, discount)
    level = curve.early.spot if curve.early and curve.early.spot > 0.0 else spot or np.nan
    screened = Screened(*columns, s, width, reason, absurd, american, level * options.spot_ratio)

    spread = ask - bid
    quoted = ((reason == 0) & (spread > 0.0)).nonzero()[0]
    wide = outliers.outquoted(index[quoted], spread[quoted], (bid + ask)[quoted], width[quoted])
    _spoil(screened, quoted, wide, Drop.TOO_WIDE)
    kept = screened.kept
    _drop_departures(screened, kept, np.log(s[kept]), _GROSS)
    return screened


def _spoil(screened: Screened, among: Ints, which: Bools, reason: Drop) -> bool:
    if found := among[which].tolist():
        screened.reason[found] = reason
        screened.spoiled.extend(found)
    return bool(found)


def _drop_departures(screened: Screened, kept: Ints, values: Floats, least: float) -> bool:
    x, width, scale = np.log(screened.strike[kept]), screened.width[kept], screened.deviation[kept]
    found = outliers.outliers(screened.expiry[kept], x, values, least, width, scale)
    return _spoil(screened, kept, found, Drop.OUTLIER)


def drop_outliers(screened: Screened, basket: Basket, fit: Fit) -> bool:
    """Drops options whose miss is unlike their neighbours'. Returns whether there were any.

    The model's own misfit is smooth in the strike, so it condemns no option.
    """
    kept = screened.kept
    miss = np.log(screened.deviation[kept]) - 0.5 * np.log(fit.variances(basket))
    jitter = median(np.abs(miss[1:] - miss[:-1])) if kept.size > 1 else 0.0
    return _drop_departures(screened, kept, miss, max(_FINE, _JITTERS * jitter))
