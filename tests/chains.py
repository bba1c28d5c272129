"""Generated option chains with a known truth, and the real ones as events."""

import gzip
from dataclasses import dataclass, field
from functools import cache

import msgspec
import numpy as np

from essvi.engine.core import Engine
from essvi.engine.fit.oneshot import calibrate_events
from essvi.market.wire.events import Event, Quote, Spot, Trade, parse_instant
from essvi.model import black
from essvi.model.slices import total_variance
from essvi.settings import MarketSettings, Settings, load_settings
from essvi.times import DAY, SECOND, YEAR
from tests.market_data import data_path

CLOSE = parse_instant("2026-03-04T21:00:00Z")


@dataclass
class Chain:
    """Quotes around an eSSVI smile. `vols` gives each expiry's ATM vol, or all of them."""

    days: tuple = (7, 30, 60, 90, 180, 365)
    vols: object = 0.2
    rho: float = -0.5
    steepness: float = 0.6
    spot: float = 100.0
    rate: float = 0.03
    dividend: float = 0.01
    deviations: object = field(default_factory=lambda: np.linspace(-2.5, 2.0, 19))
    spread: float = 0.02
    as_of: int = CLOSE
    name: str = "X"

    def __post_init__(self):
        self.expiries = [self.as_of + round(days * DAY) for days in self.days]
        self.t = (np.array(self.expiries) - self.as_of) / YEAR
        self.vols = np.broadcast_to(self.vols, self.t.shape).astype(float)
        self.forwards = self.spot * np.exp((self.rate - self.dividend) * self.t)
        self.discounts = np.exp(-self.rate * self.t)

    def price(self, i, strike, right):
        theta = self.vols[i] ** 2 * self.t[i]
        w = total_variance(
            np.log(strike / self.forwards[i]), theta, self.rho, self.steepness * np.sqrt(theta)
        )
        return float(black.price(self.forwards[i], strike, w, right == "C", self.discounts[i]))

    def strikes(self, i, deviations=None):
        deviations = np.asarray(self.deviations if deviations is None else deviations)
        return (self.forwards[i] * np.exp(deviations * self.vols[i] * np.sqrt(self.t[i]))).tolist()

    def quotes(self, i, deviations=None, rights="CP", ts=None):
        ts, made = ts or self.as_of - SECOND, []
        for strike in self.strikes(i, deviations):
            half = 0.5 * self.spread * min(self.price(i, strike, right) for right in "CP")
            for right in rights:
                mid = self.price(i, strike, right)
                made.append(Quote(self.name, ts, self.expiries[i], strike, right, mid - half, mid + half))
        return made

    def events(self, only=None, **which):
        indices = range(len(self.days)) if only is None else only
        ts = which.get("ts") or self.as_of - SECOND
        return [
            Spot(self.name, ts, self.spot),
            *(quote for i in indices for quote in self.quotes(i, **which)),
        ]

    def fit(self, events=None, **settings):
        events = self.events() if events is None else events
        return calibrate_events(events, MarketSettings(**settings), self.as_of).document


def as_trades(events):
    return [
        Trade(e.underlying, e.ts, e.expiry, e.strike, e.right, (e.bid + e.ask) / 2) if type(e) is Quote else e
        for e in events
    ]


def scaled(quote, factor):
    return msgspec.structs.replace(quote, bid=(quote.bid or 0) * factor, ask=(quote.ask or 0) * factor)


def column(document, name):
    return np.array([getattr(piece, name) for piece in document.slices])


def replay(events, settings=None, **defaults):
    """Every outcome of the engine, fed one event a record."""
    engine = Engine(settings or Settings(defaults=defaults))
    for offset, event in enumerate(events):
        engine.ingest(event if isinstance(event, bytes) else msgspec.json.encode(event), offset)
    engine.finish()
    return engine.drain()


def surfaces(outcomes):
    return [outcome.document for outcome in outcomes if getattr(outcome, "document", None)]


@cache
def stream(name):
    with gzip.open(data_path(f"streams/{name}.jsonl.gz")) as file:
        return tuple(map(msgspec.json.Decoder(Event).decode, file))


def stream_settings():
    return load_settings(data_path("streams/markets.toml"), environ={})


def snapshot(name, ts):
    """The events of a real stream whose timestamp starts with `ts`."""
    return [event for event in stream(name) if event.ts.startswith(ts)]
