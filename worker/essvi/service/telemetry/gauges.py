"""The gauges by underlying and by partition. Read at each scrape, they go when a partition does."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from essvi.market.schedule import Schedule
from essvi.service.state.publication_state import PublicationState
from essvi.settings import MarketSettings, Settings
from essvi.times import SECOND, micros


@dataclass(frozen=True, slots=True)
class Reading:
    """An underlying that this worker owns."""

    name: str
    standing: PublicationState
    event_time: int | None
    window_options: int
    split: bool


@dataclass(frozen=True, slots=True)
class Due:
    """A market's schedule as the wall clock sees it, in microseconds."""

    last_close: int
    first_instant: int
    next_close: int
    every: int


def _scaled(value: float | None, unit: float) -> float | None:
    return None if value is None else value / unit


OWNED: dict[str, tuple[str, Callable[[Reading], float | None]]] = {
    "essvi_last_surface_timestamp_seconds": (
        "The as_of of the last surface; 0 if there is none.",
        lambda r: r.standing.surface_as_of / SECOND,
    ),
    "essvi_last_final_timestamp_seconds": (
        "The as_of of the last final; 0 if there is none.",
        lambda r: r.standing.final_as_of / SECOND,
    ),
    "essvi_last_attempt_timestamp_seconds": (
        "The as_of of the last attempt; 0 if there is none.",
        lambda r: r.standing.attempt_as_of / SECOND,
    ),
    "essvi_last_attempt_failed": (
        "1 if the last attempt published nothing.",
        lambda r: r.standing.state in ("withheld", "failed"),
    ),
    "essvi_last_attempt_degraded": (
        "1 if the last attempt was degraded or withheld.",
        lambda r: r.standing.state in ("degraded", "withheld"),
    ),
    "essvi_last_attempt_stale_feed": (
        "1 if the last attempt found that the feed had stalled.",
        lambda r: r.standing.stale_feed,
    ),
    "essvi_fit_mean_error_ratio": (
        "Mean price error of the last surface over the discounted forward; 0.0001 is 1 bp.",
        lambda r: _scaled(r.standing.mean_error_bp, 1e4),
    ),
    "essvi_fit_inside_spread_ratio": (
        "Share of the last surface's quotes priced inside the spread.",
        lambda r: r.standing.inside_spread,
    ),
    "essvi_fit_options": ("Options in the last surface's fit.", lambda r: r.standing.options),
    "essvi_window_options": ("Options held in memory.", lambda r: r.window_options),
    "essvi_event_timestamp_seconds": ("Event time.", lambda r: _scaled(r.event_time, SECOND)),
    "essvi_split_underlying": ("1 while it arrives on more than one partition.", lambda r: r.split),
}

SCHEDULED: dict[str, tuple[str, Callable[[Due], int]]] = {
    "essvi_last_close_timestamp_seconds": ("The last close on its calendar.", lambda d: d.last_close),
    "essvi_next_close_timestamp_seconds": ("The next close on its calendar.", lambda d: d.next_close),
    "essvi_first_instant_timestamp_seconds": (
        "When surfaces for the next close are, or were, first due.",
        lambda d: d.first_instant,
    ),
    "essvi_surface_interval_seconds": ("Its `every` setting.", lambda d: d.every),
}


def _family(name: str, text: str, label: str, values: Mapping[str, float | None]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(name, text, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], float(value))
    return family


class Gauges(Collector):
    """The schedule is given for every configured underlying, whoever owns it and even if it is silent."""

    def __init__(
        self,
        settings: Settings,
        readings: Callable[[], Iterable[Reading]],
        lags: Callable[[], Mapping[int, int]],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._settings = settings
        self._readings = readings
        self._lags = lags
        self._clock = clock
        self._schedules: dict[MarketSettings, Schedule] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        # Of an underlying on two partitions, the half that has published last is shown.
        owned = {r.name: r for r in sorted(self._readings(), key=lambda r: r.standing.surface_as_of)}
        for metric, (text, read) in OWNED.items():
            yield _family(metric, text, "underlying", {name: read(r) for name, r in owned.items()})

        markets = {name: self._settings.market(name) for name in (*self._settings.underlyings, *owned)}
        dues = {market: self._due(market) for market in set(markets.values())}
        for metric, (text, pick) in SCHEDULED.items():
            values = {name: pick(dues[market]) / SECOND for name, market in markets.items()}
            yield _family(metric, text, "underlying", values)
        configured = {name: name in self._settings.underlyings for name in markets}
        yield _family("essvi_underlying_configured", "1 if the settings name it.", "underlying", configured)

        yield _family(
            "essvi_holidays_known_until_timestamp_seconds",
            "The last day whose holidays are known, for a calendar in use that has such an end.",
            "calendar",
            self._holiday_horizons(dues),
        )

        lags = {str(partition): lag for partition, lag in self._lags().items()}
        yield _family(
            "essvi_lag_records", "Records not yet read, on each partition owned.", "partition", lags
        )

    def _schedule(self, market: MarketSettings) -> Schedule:
        if market not in self._schedules:
            self._schedules[market] = Schedule(market)
        return self._schedules[market]

    def _holiday_horizons(self, markets: Iterable[MarketSettings]) -> dict[str, float]:
        """By calendar, the earliest among its markets, whose `holidays` may differ."""
        horizons: dict[str, float] = {}
        for market in markets:
            if day := self._schedule(market).holidays_known_until():
                seconds = datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()
                horizons[market.calendar] = min(seconds, horizons.get(market.calendar, seconds))
        return horizons

    def _due(self, market: MarketSettings) -> Due:
        schedule, now = self._schedule(market), round(self._clock() * SECOND)
        session = schedule.session(now)
        return Due(schedule.previous_close(now), session.first_instant, session.close, micros(market.every))
