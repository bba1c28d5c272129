"""The methods that the eSSVI surface and the refined surface share."""

from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from essvi.document import FitDocument, Quality, SurfaceDocument
from essvi.errors import InputError
from essvi.model.arrays import Bools, Floats, floats
from essvi.pricing import arguments, export, numerics
from essvi.pricing.arguments import Maturity, Values, result
from essvi.pricing.curves import Curves
from essvi.pricing.dropped import Conflicts
from essvi.pricing.greeks import Greeks, Motion, Point, greeks, settled
from essvi.pricing.immutable import Immutable
from essvi.pricing.reading import read_document
from essvi.pricing.smile import ClockedSmile, Shape, Smile

if TYPE_CHECKING:
    import pandas

    from essvi.pricing.american import AmericanOptions
    from essvi.refined.block import RefinedBlock

Exercise = Literal["european", "american"]

INSTANT = 1e-16
"""Years that stand in for t = 0, where a vol is a limit. Less than the microsecond a datetime resolves."""


class Pricer(Immutable):
    """Vols, prices and risk at any strike, maturity and spot. Immutable, so threads may share one.

    Arguments broadcast. `t` is years from `as_of` (ACT/365F) or an aware datetime. `spot` moves every
    forward, with cash dividends unchanged, and the smile with it. A bad argument raises `InputError`. A
    maturity whose expiry the fit dropped for a conflict gives a `DroppedExpiryWarning`.
    """

    block: "RefinedBlock | None" = None
    """The refined block, if it is that layer which prices."""

    def __init__(self, document: SurfaceDocument, smile: Smile) -> None:
        self.document = document
        self._curves = curves = Curves(document)
        self._carry, self._conflicts = curves.carry, Conflicts.of(document)
        self.smile = smile if curves.clock is None else ClockedSmile(smile, curves.clock)
        self.underlying: str = document.underlying
        self.as_of: datetime = document.as_of
        """The instant of the surface, from which `t` is counted."""
        self.trade_date: date = document.trade_date
        self.status: str = document.status
        """`final` if `as_of` is the close, else `intraday`."""
        self.spot: float | None = document.spot
        """The spot at which the forwards are stated; None if the feed had none."""
        self.fit: FitDocument = document.fit
        """How the surface was made, and how well it fits."""
        self.quality: Quality = document.quality
        """Whether it is `ok` or `degraded`, and why."""
        self.expiries: tuple[datetime, ...] = tuple(s.expiry for s in document.slices)
        """The instant of each slice, in order."""
        self.maturities: Floats = floats([s.t for s in document.slices])
        """The same, in years from `as_of`."""

    def __getstate__(self) -> dict[str, SurfaceDocument]:
        return {"document": self.document}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """By way of JSON, since a document that an earlier version pickled lacks the later fields."""
        vars(self).update(vars(self._like(read_document(state["document"].model_dump_json(warnings=False)))))

    def __repr__(self) -> str:
        facts = f"{self.underlying!r} {self.status} as of {self.as_of.isoformat()}"
        return f"<{type(self).__name__} {facts}, {len(self.expiries)} expiries>"

    def age(self) -> float:
        """Seconds since `as_of`, by this machine's clock."""
        return (datetime.now(UTC) - self.as_of).total_seconds()

    def at(self, when: datetime | timedelta, spot: float | None = None) -> Self:
        """The surface at a later instant, if the spot stays or goes to `spot` and nothing else happens.

        Expired slices, and past announcements and dividends, fall away. `when` is an aware datetime, or
        the time since `as_of`, and must be before the last expiry.
        """
        from essvi.pricing.rolling import rolled  # most pricers never roll

        instant, ratio = arguments.later_instant(when, self.as_of), self._spot_ratio(spot)
        if ratio.ndim:
            raise InputError("a surface is rolled to one spot, not to an array of them")
        if instant == self.as_of and ratio == 1.0:
            return self
        return self._like(rolled(self.document, self._curves, instant, float(ratio)))

    def years(self, t: Maturity) -> Values:
        """Years from `as_of`."""
        return result(self._years(t))

    def forward(self, t: Maturity, spot: ArrayLike | None = None) -> Values:
        """The forward price, which steps down on each ex-date."""
        t, scale = self._years(t), self._spot_ratio(spot)
        arguments.common_shape(t=t, spot=scale)
        return result(self._carry.forward(t, scale))

    def discount(self, t: Maturity) -> Values:
        """What 1 paid at `t` is worth at `as_of`."""
        return result(self._carry.discount(self._years(t)))

    def total_variance(self, strike: ArrayLike, t: Maturity, spot: ArrayLike | None = None) -> Values:
        """Implied vol² × t."""
        t = self._years(t)
        return result(self.implied_vol(strike, t, spot) ** 2 * t)

    def implied_vol(self, strike: ArrayLike, t: Maturity, spot: ArrayLike | None = None) -> Values:
        """Black's vol; at t = 0, its limit."""
        point = self._point(strike, self._years(t), spot)
        return result(np.sqrt(self.smile.total_variance(point.k, point.t) / point.t))

    def atm_vol(self, t: Maturity) -> Values:
        """The vol at the forward."""
        t = self._years(t)
        return self.implied_vol(self._carry.forward(t), t)

    def price(
        self,
        strike: ArrayLike,
        t: Maturity,
        right: ArrayLike,
        spot: ArrayLike | None = None,
        *,
        exercise: Exercise = "european",
    ) -> Values:
        """The discounted price. `right` is C, P, call or put, in any case.

        An American price is never under its intrinsic value. It takes some milliseconds for each distinct
        maturity and right, whatever the number of strikes.
        """
        arguments.one_of("exercise", exercise, "european", "american")
        t, is_call = self._years(t), arguments.calls(right)
        point = self._point(strike, t, spot, right=is_call)
        price = point.discount * point.forward * self.smile.price(point.k, point.t, is_call)
        if not t.all():
            payoff = np.maximum(np.where(is_call, 1.0, -1.0) * (point.forward - floats(strike)), 0.0)
            price = np.where(t == 0.0, payoff, price)
        if exercise == "american":
            price = self._american(point, t, is_call, spot).price(price, floats(strike))
        return result(price)

    def greeks(
        self,
        strike: ArrayLike,
        t: Maturity,
        right: ArrayLike,
        spot: ArrayLike | None = None,
        *,
        sticky: Literal["strike", "moneyness"] = "strike",
        exercise: Exercise = "european",
    ) -> Greeks:
        """Sensitivities, holding either the option's own vol or its expiry's smile in ln(strike / forward).

        Sticky `moneyness` is how `price` itself responds to `spot`. On a surface with no spot, the
        first forward stands in for it.
        """
        arguments.one_of("sticky", sticky, "strike", "moneyness")
        arguments.one_of("exercise", exercise, "european", "american")
        t, is_call = self._years(t), arguments.calls(right)
        point = self._point(strike, t, spot, right=is_call)
        if sticky == "moneyness":
            shape = self.smile.shape(point.k, point.t)
        else:
            shape = Shape(self.smile.total_variance(point.k, point.t), *floats([0.0, 1.0, 0.0]))
        plain = self._curves.is_plain
        motion = Motion.plain(point) if plain else self._curves.motion(point.t, self._spot_ratio(spot))
        live = greeks(point, is_call, shape, motion)
        if exercise == "american":
            live = self._american(point, t, is_call, spot, sticky).greeks(live, floats(strike), motion)
        return live if t.all() else settled(live, t == 0.0, point, is_call)

    def strike_from_delta(
        self,
        delta: ArrayLike,
        t: Maturity,
        spot: ArrayLike | None = None,
        *,
        convention: Literal["spot", "forward"] = "spot",
    ) -> Values:
        """The strike with that European sticky-strike `delta` or `forward_delta`; a put's is negative."""
        arguments.one_of("convention", convention, "spot", "forward")
        delta, t, scale = arguments.numbers("delta", delta), self._future(t), self._spot_ratio(spot)
        arguments.common_shape(delta=delta, t=t, spot=scale)
        self._warn(t)
        forward, share = self._carry.forward(t, scale), np.abs(delta)
        if convention == "spot":
            per_spot = self._curves.motion(t, scale).elasticity / self._underlying(forward, scale)
            share = share / (self._carry.discount(t) * forward * per_spot)
        rule = "delta must be a fraction such as 0.25 or -0.25, not 0 and short of a forward contract's"
        arguments.require((share > 0.0) & (share < 1.0), delta, rule)
        with np.errstate(all="ignore"):
            k = numerics.moneyness_at(self.smile, np.sign(delta) * ndtri(share), t)
        arguments.require(np.isfinite(k), delta, "delta must be one that some strike has")
        return result(forward * np.exp(k))

    def density(self, strike: ArrayLike, t: Maturity, spot: ArrayLike | None = None) -> Values:
        """The risk-neutral density of the underlying at `t`, per unit of strike."""
        point = self._point(strike, self._future(t), spot)
        return result(self.smile.density(point.k, point.t) / floats(strike))

    def local_vol(self, strike: ArrayLike, t: Maturity, spot: ArrayLike | None = None) -> Values:
        """Dupire's vol when the underlying is at `strike` at time `t`. It jumps at each expiry.

        Under a trading clock it also jumps at each open and close. It leaves out an announcement's move.
        """
        if self.document.futures:
            raise InputError(f"{self.underlying!r} has a future for each expiry, and so no one local vol")
        point = self._point(strike, self._years(t), spot)
        return result(np.sqrt(self.smile.local_variance(point.k, point.t)))

    def variance_swap(self, t: Maturity) -> Values:
        """The fair strike of a variance swap, as a vol, from the log contract."""
        t = self._future(t)
        self._warn(t)
        distinct, index = np.unique(t, return_inverse=True)
        variances = floats([numerics.log_contract(self.smile, each) for each in distinct])
        return result(np.sqrt(variances / distinct)[index].reshape(t.shape))

    def to_frame(self, strikes: ArrayLike | None = None, t: Maturity | None = None) -> "pandas.DataFrame":
        """A row for each maturity (by default the expiries), or for each maturity and strike."""
        return export.frame(self, strikes, t)

    def to_quantlib(self, strikes: ArrayLike | None = None, expiries: list[datetime] | None = None) -> Any:
        """A `QuantLib.BlackVarianceSurface`, whose total variance is exact at these strikes and expiries."""
        return export.quantlib_surface(self, strikes, expiries)

    def to_quantlib_process(
        self, strikes: ArrayLike | None = None, expiries: list[datetime] | None = None
    ) -> Any:
        """A `QuantLib.BlackScholesMertonProcess`: `to_quantlib` with the spot, discounts and forwards."""
        return export.quantlib_process(self, strikes, expiries)

    def _like(self, document: SurfaceDocument) -> Self:
        """The same model on another document. A subclass is made from a document alone."""
        return type(self)(document)  # type: ignore[call-arg]

    def _warn(self, t: Floats) -> None:
        if self._conflicts is not None:
            self._conflicts.warn(t)

    def _american(
        self, point: Point, t: Floats, is_call: Bools, spot: ArrayLike | None, sticky: str = "strike"
    ) -> "AmericanOptions":
        from essvi.pricing.american import AmericanOptions  # an index's pricer never needs the lattice

        return AmericanOptions(self._curves, self.smile, point, t, is_call, self._spot_ratio(spot), sticky)

    def _underlying(self, forward: Floats, spot_ratio: Floats) -> Floats:
        """The price of what an option is exercised into."""
        return forward if self.document.futures else self._carry.spot * spot_ratio

    def _years(self, t: Maturity) -> Floats:
        return arguments.years(t, self.as_of)

    def _future(self, t: Maturity) -> Floats:
        return arguments.positive("t", self._years(t))

    def _spot_ratio(self, spot: ArrayLike | None) -> Floats:
        if spot is None:
            return floats(1.0)
        if self.spot is None:
            raise InputError(f"the {self.underlying!r} surface has no spot, so it cannot be moved to another")
        return arguments.positive("spot", spot) / self.spot

    def _point(self, strike: ArrayLike, t: Floats, spot: ArrayLike | None, **others: NDArray[Any]) -> Point:
        strike, scale = arguments.positive("strike", strike), self._spot_ratio(spot)
        arguments.common_shape(strike=strike, t=t, spot=scale, **others)
        self._warn(t)
        forward = self._carry.forward(t, scale)
        level, discount = self._underlying(forward, scale), self._carry.discount(t)
        return Point(np.log(strike / forward), np.maximum(t, INSTANT), level, forward, discount)
