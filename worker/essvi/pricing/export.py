"""A surface for pandas and for QuantLib, each imported only when asked for."""

from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from essvi.errors import EssviError, InputError
from essvi.model.arrays import Floats, floats
from essvi.pricing import arguments
from essvi.times import YEAR

if TYPE_CHECKING:
    import pandas

    from essvi.pricing.pricer import Pricer

# A judgement: strikes a few hundredths of a deviation apart at the money, out to where no price is left.
_GRID_STRIKES = 801
_GRID_DEVIATIONS = 12.0


def frame(pricer: "Pricer", strikes: ArrayLike | None, t: arguments.Maturity | None) -> "pandas.DataFrame":
    import pandas

    if t is None:
        years, expiry = pricer.maturities, pandas.to_datetime(pricer.expiries, utc=True)
    else:
        years = np.ravel(pricer.years(t))
        since = pandas.to_timedelta(np.round(years * YEAR), unit="us")
        expiry = pandas.Timestamp(pricer.as_of.astimezone(UTC)) + since
    table = pandas.DataFrame(
        {"expiry": expiry, "t": years, "forward": pricer.forward(years), "discount": pricer.discount(years)}
    )
    if strikes is not None:
        grid = pandas.DataFrame({"strike": arguments.positive("strikes", strikes).ravel()})
        return _with_options(pricer, table.merge(grid, how="cross"))
    table = table.assign(atm_vol=pricer.atm_vol(years), variance_swap=pricer.variance_swap(years))
    if t is not None:
        return table
    published = pandas.DataFrame(_published(pricer))
    return table.join(published.drop(columns=table.columns, errors="ignore"))


def _published(pricer: "Pricer") -> list[dict[str, Any]]:
    """What the document says of each expiry under this pricer's own model."""
    document = pricer.document
    if pricer.block is None:
        return [s.model_dump() for s in document.slices]
    fits = {s.t: s.model_dump(exclude={"moneyness", "density"}) for s in pricer.block.slices}
    return [fits.get(s.t, {}) for s in document.slices]


def _with_options(pricer: "Pricer", table: "pandas.DataFrame") -> "pandas.DataFrame":
    strike, t = table["strike"].to_numpy(), table["t"].to_numpy()
    call, put = pricer.greeks(strike, t, "C"), pricer.greeks(strike, t, "P")
    prices = {"vol": call.vol, "call": call.price, "put": put.price}
    return table.assign(
        **prices, call_delta=call.delta, put_delta=put.delta, gamma=call.gamma, vega=call.vega
    )


def quantlib_surface(pricer: "Pricer", strikes: ArrayLike | None, expiries: list[datetime] | None) -> Any:
    """QuantLib counts whole days, so each vol is scaled to keep its expiry's total variance and prices."""
    ql = _quantlib()
    (today, *dates), t = _pillars(pricer, expiries)
    grid = _strike_grid(pricer, t) if strikes is None else np.unique(arguments.positive("strikes", strikes))
    if grid.size < 2:
        raise InputError("a QuantLib surface needs at least two strikes")
    day_count = ql.Actual365Fixed()
    times = floats([day_count.yearFraction(today, day) for day in dates])
    vols = ql.Matrix(np.sqrt(pricer.total_variance(grid[:, None], t) / times).tolist())
    return ql.BlackVarianceSurface(today, ql.NullCalendar(), dates, grid.tolist(), vols, day_count)


def quantlib_process(pricer: "Pricer", strikes: ArrayLike | None, expiries: list[datetime] | None) -> Any:
    ql = _quantlib()
    dates, t = _pillars(pricer, expiries)
    pillars = dict(zip(dates[1:], t.tolist(), strict=True))
    for dividend in pricer.document.dividends:  # the forward steps within the day before its date
        step = (pricer.as_of + timedelta(days=365.0 * dividend.t)).astimezone(UTC)
        day = ql.Date(step.day, step.month, step.year)
        for each, years in ((day - 1, dividend.t - 1.0 / 365.0), (day, dividend.t)):
            if dates[0] < each < dates[-1] and years > 0.0:
                pillars.setdefault(each, years)
    dates, t = [dates[0], *sorted(pillars)], floats([pillars[day] for day in sorted(pillars)])
    spot, discounts = pricer.forward(0.0), pricer.discount(t)

    def curve(factors: Floats) -> Any:
        return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *factors], ql.Actual365Fixed()))

    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        curve(discounts * pricer.forward(t) / spot),
        curve(discounts),
        ql.BlackVolTermStructureHandle(quantlib_surface(pricer, strikes, expiries)),
    )


def _quantlib() -> Any:
    try:
        import QuantLib
    except ImportError:
        raise EssviError("the export needs QuantLib: pip install QuantLib") from None
    return QuantLib


def _pillars(pricer: "Pricer", expiries: list[datetime] | None) -> tuple[list[Any], Floats]:
    """QuantLib dates (UTC), starting with today, and the maturity of each later one: its last expiry's."""
    instants = pricer.expiries if expiries is None else expiries
    if not all(isinstance(instant, datetime) for instant in instants):
        raise InputError("expiries must be aware datetimes")
    years = pricer.maturities if expiries is None else pricer.years(expiries)
    today = pricer.as_of.astimezone(UTC).date()
    last: dict[date, float] = {
        e.astimezone(UTC).date(): t for t, e in sorted(zip(years, instants, strict=True))
    }
    last.pop(today, None)
    if not last:
        raise InputError(f"QuantLib counts whole days, so it needs an expiry after {today}; pass `expiries`")
    return [_quantlib().Date(d.day, d.month, d.year) for d in (today, *last)], floats(list(last.values()))


def _strike_grid(pricer: "Pricer", t: Floats) -> Floats:
    """Fine enough at the money for the first expiry, and wide enough for the last."""
    near, far = pricer.atm_vol(t[[0, -1]]) * np.sqrt(t[[0, -1]])
    span = np.arcsinh(_GRID_DEVIATIONS * far / near)
    return floats(pricer.forward(t[0]) * np.exp(near * np.sinh(np.linspace(-span, span, _GRID_STRIKES))))
