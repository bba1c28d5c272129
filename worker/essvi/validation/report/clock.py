"""How variance accrues between the expiries: the clock, and the announcements."""

from datetime import UTC, datetime, timedelta

import numpy as np

from essvi.document import AnnouncementDocument, SurfaceDocument
from essvi.model.arrays import Floats, floats
from essvi.surface import Surface
from essvi.validation.report import tables
from essvi.validation.report.plotting import CALLS, MUTED, PALETTE, PUTS, Json, figure, line

_DAYS_SHOWN = 45  # Further out a weekend is too narrow to see. It is longer only to reach an announcement.
_POINTS = 1200  # About two to a pixel.


def clock_figure(surface: Surface) -> Json:
    """The vol at the money by expiry, and the variance behind it, beside an even accrual."""
    document, t, theta = surface.document, surface.maturities, surface.slices.theta
    reach = [1.3 * surface.years(each.expiry) for each in document.announcements[:1] if each.expiry]
    horizon = min(max([_DAYS_SHOWN / 365.0, t[0], *reach]), t[-1])
    times = np.union1d(np.linspace(min(0.5 * t[0], 0.5 / 365.0), horizon, _POINTS), t[t <= horizon])
    variance, listed = surface.smile.total_variance(floats(0.0), times), np.isin(times, t)
    traces = []

    def draw(name: str, times: Floats, variance: Floats, colour: str, **style: object) -> None:
        dates = [_text(surface.as_of + timedelta(days=365.0 * each)) for each in times.tolist()]
        for panel, y in enumerate((100.0 * np.sqrt(variance / times), variance)):
            traces.append(line(panel, name, dates, y, colour, **style))

    if not np.allclose(even := surface.slices.at(times)[0], variance):
        draw(
            "Evenly, by the calendar", times, even, MUTED, line={"color": MUTED, "width": 1.2, "dash": "dash"}
        )
    if np.any(announced := sum(_announced(surface, each, times) for each in document.announcements)):
        draw("Without announcements", times, variance - announced, CALLS)
    draw("The surface", times, variance, PALETTE[0])
    draw("Expiries", times[listed], theta[t <= horizon], "#343a40", mode="markers", marker={"size": 6})
    ends = [_text(surface.as_of + timedelta(days=365.0 * each)) for each in (0.0, 1.02 * horizon)]
    dates = {"type": "date", "title": "expiry, UTC", "range": ends}
    panels: list[tuple[str, Json, Json]] = [
        ("At-the-money vol by expiry, %", dates, {}),
        ("Total variance at the money: the clock", {**dates, "matches": "x"}, {"rangemode": "tozero"}),
    ]
    drawn = figure(traces, panels, columns=2, height=310)
    drawn["layout"]["shapes"] = [_mark(each, axis) for each in document.announcements for axis in ("", "2")]
    return drawn


def _text(instant: datetime) -> str:
    return f"{instant.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


def _announced(surface: Surface, each: AnnouncementDocument, times: Floats) -> Floats:
    """How much of its variance has accrued. A likely one is spread over its interval."""
    if not (each.move and each.expiry):
        return np.zeros(times.size)
    if each.at:
        return floats(each.move**2 * (times > surface.years(each.at)))
    interval = surface.years([each.after, each.expiry])
    theta = surface.smile.total_variance(floats(0.0), np.append(interval, times))
    return floats(np.interp(theta[2:], theta[:2], [0.0, each.move**2]))


def _mark(each: AnnouncementDocument, axis: str) -> Json:
    """A line at an announcement, or a band where a likely one may lie."""
    first, last = (each.at, each.at) if each.at else (each.after, each.expiry or each.after)
    place = {
        "xref": f"x{axis}",
        "yref": f"y{axis} domain",
        "x0": _text(first),
        "x1": _text(last),
        "y0": 0,
        "y1": 1,
    }
    if each.at:
        return {
            **place,
            "type": "line",
            "layer": "below",
            "line": {"color": PUTS, "width": 1.5, "dash": "dot"},
        }
    return {
        **place,
        "type": "rect",
        "layer": "below",
        "fillcolor": PUTS,
        "opacity": 0.15,
        "line": {"width": 0},
    }


def clock_text(document: SurfaceDocument) -> tables.Html:
    clock, how = document.clock, "Variance accrues evenly by the calendar."
    if clock is not None:
        how = (
            f"Variance accrues by the trading clock: a session is worth {1.0 - clock.night:.2g} of a day, "
            f"a night {clock.night:.2g}, and each closed day {clock.closed_day:.2g} more."
        )
    rows = [
        (
            tables.minute(each.at) if each.at else f"likely, after {tables.minute(each.after)}",
            tables.minute(each.expiry) if each.expiry else "none",
            tables.shown(each.move, ".1%"),
            tables.shown(each.vol_without, ".1%"),
        )
        for each in document.announcements
    ]
    header = ("Announcement, UTC", "First expiry that holds it", "Implied move", "Its vol without it")
    return tables.join([tables.tag("p", how, class_="quiet"), tables.table(header, rows) if rows else ""])
