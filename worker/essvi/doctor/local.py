"""The checks that need no server: each market's schedule, and the metrics port."""

import errno
import socket
from collections.abc import Iterator
from datetime import timedelta

from essvi.doctor.findings import Finding, fault, ok, warning
from essvi.market.schedule import Schedule
from essvi.settings import MarketSettings, Settings
from essvi.settings.service import MetricsSettings
from essvi.times import MINUTE, to_datetime, to_text

_HOLIDAY_NOTICE = timedelta(days=60)
"""As the alert. A judgement: exchanges have published the next year's holidays by November."""


def check_markets(settings: Settings, now: int) -> Iterator[Finding]:
    for name, market in settings.underlyings.items():
        yield from _check_market(name, f"[underlyings.{name}]", market, now)
    yield from _check_market("any other underlying", "[defaults]", settings.defaults, now)
    if not settings.underlyings:
        yield warning(
            "underlyings",
            "none is named, so no alert can tell that one has sent nothing all day",
            "add an [underlyings.NAME] section, even an empty one, for each that you expect",
        )


def _check_market(subject: str, section: str, market: MarketSettings, now: int) -> Iterator[Finding]:
    schedule = Schedule(market)
    session = schedule.session(now)
    first, close = (to_datetime(t).astimezone(schedule.zone) for t in (session.first_instant, session.close))
    hours, minutes = divmod((session.close - now) // MINUTE, 60)
    yield ok(
        subject,
        f"next close {close:%a %Y-%m-%d %H:%M} {schedule.zone} ({to_text(session.close)}), "
        f"in {hours}h {minutes:02}m; surfaces from {first:%H:%M:%S}, every {market.every.total_seconds():g}s",
    )
    known_until = schedule.holidays_known_until()
    if known_until and known_until < session.trade_date + _HOLIDAY_NOTICE:
        yield warning(
            subject,
            f"the calendar {market.calendar} lists no holidays after {known_until}, "
            "and from then every weekday is taken to trade",
            f"upgrade the exchange-calendars package, or list the holidays of {known_until.year + 1} "
            f"under `holidays` in {section}",
        )
    if market.lateness > timedelta(minutes=1):
        yield warning(
            subject,
            "surfaces wait more than a minute for late events, which the alerts take for a missed close",
            f"lower `lateness` in {section}, or lengthen the alerts' `for`",
        )


def check_metrics(metrics: MetricsSettings) -> Iterator[Finding]:
    where = f"{metrics.host}:{metrics.port}"
    family = socket.AF_INET6 if ":" in metrics.host else socket.AF_INET
    try:
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((metrics.host, metrics.port))
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            yield warning("metrics", f"{where} is in use", "unless that is your worker, change metrics.port")
        else:
            remedy = "set metrics.host to an address of this machine, and metrics.port above 1023"
            yield fault("metrics", f"cannot listen on {where} ({error})", remedy)
    else:
        yield ok("metrics", f"can listen on {where}")
