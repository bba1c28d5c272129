"""Which of several columns holds the prices, and the units of prices and strikes."""

from typing import NamedTuple

import numpy as np

from essvi.errors import InputError
from essvi.files.columns.layout import Layout
from essvi.files.columns.row_checks import RowChecks
from essvi.files.evidence.slopes import Smiles
from essvi.files.options import ChainOptions
from essvi.model.arrays import Bools, Floats
from essvi.text import quoted

_POWERS_OF_TEN = tuple(10.0**n for n in range(1, 10))
_PRICE_SCALES = (5, 10, 20, 25, 50, 100, 250, 500, 1e3, 1e4, 1e5, 1e6, 1e8, 1e9)
"""Common contract multipliers, and the factors of fixed-point prices."""
_DISCOUNTS = (0.82, 1.1)
"""The discount factor of a file's middle expiry, with room for the noise of wide American quotes."""
_SOUND = (0.4, 4.0)
"""Slopes that call for no other unit: a discount of 0.4 is 18 years at 5%, and no scale is below 5."""
_NEAR = 1.25
"""How far from 1 the slope times the forward may be for prices in coin. A judgement."""


class _Scale(NamedTuple):
    """The bounds that the prices set on their own unit over that of the strikes."""

    least: float
    most: float
    forward: float | None = None
    """Typical, in the unit of the strikes; None if there is no parity."""
    is_tight: bool = False

    @property
    def is_sound(self) -> bool:
        return self.least < _SOUND[1] and self.most > _SOUND[0]

    def among(self, scales: tuple[float, ...]) -> list[float]:
        return [scale for scale in scales if self.least <= scale <= self.most]


def settle_strike_mark(checks: RowChecks) -> None:
    """A strike of 9.400 beside a spot of 10000.5 has a thousands mark, whatever the other columns have."""
    if {"strike", "spot"} <= set(checks.columns):
        spot = _median(checks.peek("spot"))
        if not _is_about(_median(checks.peek("strike")), spot) and _is_about(
            _median(checks.under_other_mark("strike")), spot
        ):
            checks.take_other_mark("strike")
            checks.notes.assume("the strikes have their own decimal mark, as the spot shows (--decimal)")


class Units:
    """Sets the columns and the scales of `checks`. Raises `InputError` where the file cannot decide."""

    def __init__(self, checks: RowChecks, layout: Layout, smiles: Smiles, is_call: Bools | None) -> None:
        self._checks, self._layout, self._smiles, self._is_call = checks, layout, smiles, is_call
        self.in_coin = False
        """True if parity shows the prices to be fractions of the forward."""

    def settle(self, roles: tuple[str, ...], options: ChainOptions, symbol_strikes: Floats | None) -> None:
        """`roles` are those of the prices."""
        checks = self._checks
        if options.strike_scale:
            checks.scales["strike"] = options.strike_scale
        elif symbol_strikes is not None and "strike" in checks.columns:
            ratio = _median(checks.peek("strike")[self._smiles.rows] / symbol_strikes[self._smiles.rows])
            for scale in _Scale(0.999 * ratio, 1.001 * ratio).among(_POWERS_OF_TEN):
                self._scale_strikes(scale, "the symbols show")
        if options.price_scale:
            checks.scales |= dict.fromkeys(roles, options.price_scale)
        elif options.prices in (None, "cash") and self._is_call is not None:
            found = self._best_column(roles)
            if found and not found.is_sound:
                self._rescale(
                    roles, found, may_scale_strikes=symbol_strikes is None and not options.strike_scale
                )
        if not checks.scales and not self.in_coin and "strike" in checks.columns:
            self._scale_by_the_spot(() if self._is_call is None else roles)
        self._scale_levels()

    def are_european(self, roles: tuple[str, ...]) -> bool:
        """Call it after `settle`."""
        scale = self._checks.scales.get("strike", 1.0)
        return self._is_call is not None and self._smiles.are_european(
            self._price(roles), self._is_call, scale
        )

    def _price(self, roles: tuple[str, ...]) -> Floats:
        sides = [self._checks.peek(role) for role in roles]
        return np.where(sides[-1] > 0, (np.fmax(sides[0], 0) + sides[-1]) / 2, np.nan)

    def _measure(self, roles: tuple[str, ...]) -> _Scale | None:
        assert self._is_call is not None
        price, smiles, strike_scale = self._price(roles), self._smiles, self._checks.scales.get("strike", 1.0)
        if parity := smiles.parity(price, self._is_call):
            slope = parity.slope * strike_scale
            forward = _median(parity.forward) / strike_scale
            return _Scale(slope / _DISCOUNTS[1], slope / _DISCOUNTS[0], forward, parity.is_tight)
        slopes = np.append(-smiles.slopes(price, self._is_call), smiles.slopes(price, ~self._is_call))
        if slopes.size < 5:
            return None
        steepest = max(float(np.quantile(slopes, 0.8)), 0.0) * strike_scale
        # Few chains have no option with a delta of 0.03; and none is worth less than its exercise.
        most = steepest / 0.03
        strike, spot = (self._checks.peek(role)[smiles.rows] for role in ("strike", "spot"))
        intrinsic = np.where(self._is_call[smiles.rows], spot - strike, strike - spot)
        if steepest > 1 and (deep := (intrinsic > 0.03 * spot) & (price[smiles.rows] > 0)).any():
            most = min(
                most, float(np.quantile(price[smiles.rows][deep] / intrinsic[deep], 0.2)) / _DISCOUNTS[0]
            )
        return _Scale(steepest / _DISCOUNTS[1], most)

    def _best_column(self, roles: tuple[str, ...]) -> _Scale | None:
        """Keeps the columns that the names suggest, unless they are unsound and their rivals are not."""
        checks, scale = self._checks, self._measure(roles)
        if scale is None or scale.is_sound or self._is_coin(scale):
            return scale
        first = [checks.columns[role] for role in roles]
        for rivals in zip(*(self._layout.rivals.get(role, ()) for role in roles), strict=False):
            checks.use(dict(zip(roles, rivals, strict=True)))
            if (other := self._measure(roles)) and other.is_sound:
                checks.notes.assume(
                    f"{quoted(first[0].name)} does not change with the strike as a price does, and "
                    f"{quoted(rivals[0].name)} does (--column {roles[0]}=NAME)"
                )
                return other
        checks.use(dict(zip(roles, first, strict=True)))
        return scale

    @staticmethod
    def _is_coin(scale: _Scale) -> bool:
        """In coin, a call less its put is 1 − strike / forward."""
        return (
            scale.forward is not None and scale.least < 1 and 1 / _NEAR < scale.least * scale.forward < _NEAR
        )

    def _rescale(self, roles: tuple[str, ...], scale: _Scale, may_scale_strikes: bool) -> None:
        """Figures are scaled up to be whole, never down; so steep prices are scaled, or else the strikes."""
        checks, evidence = self._checks, "put-call parity shows" if scale.forward else "their slope shows"
        factor = self._strike_factor(roles, scale) if scale.least < 1 and may_scale_strikes else None
        # A stock at about 1 with scaled strikes looks like a coin at 1,000, but not beside its spot.
        spot = _median(checks.peek("spot"))
        if self._is_coin(scale) and (not factor or _is_about(spot, scale.forward or 1.0)):
            self.in_coin = True
            return
        if (
            scale.among((1000.0,))
            and may_scale_strikes
            and _is_about(_median(checks.under_other_mark("strike")), 1000 * _median(self._smiles.strike))
        ):
            self._scale_strikes(0.001, evidence)
            return
        found = scale.among(_PRICE_SCALES) if scale.least > 1 else []
        # Wide quotes can give a slope that is out by half, and so pass a multiplier of 100 for one of 50.
        if len(found) == 1 and (scale.is_tight or found[0] in _POWERS_OF_TEN):
            checks.scales |= dict.fromkeys(roles, found[0])
            checks.notes.assume(
                f"prices are {found[0]:,.0f} times those of one unit, as {evidence} (--price-scale)"
            )
            return
        if factor:
            self._scale_strikes(factor, evidence)
        elif scale.least > 1 or scale.forward:
            raise InputError(
                f"the prices in {quoted(checks.columns[roles[0]].name)} change by "
                f"{'' if scale.forward else 'up to '}{scale.least * _DISCOUNTS[1]:.3g} for each "
                "unit of strike, "
                "where an option's change by up to 1; give --price-scale or --strike-scale to divide either "
                f"by a number, or another column with --column {roles[0]}=NAME"
            )

    def _strike_factor(self, roles: tuple[str, ...], scale: _Scale) -> float | None:
        rows, checks = self._smiles.rows, self._checks
        found = _Scale(1 / scale.most, 1 / scale.least).among(_POWERS_OF_TEN) if scale.least else []
        if (ratio := _median(checks.peek("strike")[rows] / checks.peek("spot")[rows])) > 0:
            by_spot = [factor for factor in found if _is_about(ratio, factor)]
            if by_spot or not scale.forward:
                return by_spot[0] if by_spot else None
        if scale.forward:
            return found[0] if found else None
        # With no parity and no spot, small prices may as well be in coin or far out of the money.
        # Only the thousandths of OCC's symbols are common enough to be taken on such evidence.
        are_large = np.nanquantile(self._price(roles)[rows], 0.8) > 2
        return 1000.0 if 1000 in found and are_large and not (self._smiles.strike % 1).any() else None

    def _scale_strikes(self, factor: float, evidence: str) -> None:
        self._checks.scales["strike"] = factor
        change = f"divided by {factor:,.0f}" if factor > 1 else f"multiplied by {1 / factor:,.0f}"
        self._checks.notes.assume(f"strikes are {change}, as {evidence} (--strike-scale)")

    def _scale_by_the_spot(self, roles: tuple[str, ...]) -> None:
        """Prices that agree with the strikes share their fixed point. No split goes that far."""
        checks, rows = self._checks, self._smiles.rows
        level = np.fmax(checks.peek("spot")[rows], checks.peek("forward")[rows])
        for factor in _POWERS_OF_TEN[2:]:
            if _is_about(_median(self._smiles.strike / level), factor):
                self._scale_strikes(factor, "the spot shows")
                checks.scales |= dict.fromkeys(roles, factor)

    def _scale_levels(self) -> None:
        """The spot and the forwards may be in the fixed point of the prices or the strikes."""
        checks, strike = self._checks, self._smiles.strike / self._checks.scales.get("strike", 1.0)
        for scale in {scale for scale in checks.scales.values() if scale >= 10}:
            for role in ("spot", "spot_bid", "spot_ask", "forward"):
                if _is_about(_median(checks.peek(role)[self._smiles.rows] / strike), scale):
                    checks.scales[role] = scale


def _is_about(ratio: float, scale: float) -> bool:
    """Nearer to it than to ten times more or less."""
    return 10**-0.5 < ratio / scale < 10**0.5


def _median(values: Floats) -> float:
    """Of those above zero; NaN if there are none."""
    values = values[(values > 0) & (values < np.inf)]
    return float(np.median(values)) if values.size else np.nan
