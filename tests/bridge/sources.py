"""Mapping records as the bridge would, with no broker."""

import json

import msgspec

from essvi.bridge.translation import registry_of, translators
from essvi.engine.outcomes import Refusal
from essvi.settings import Settings

TS = 1_772_657_700_000_000  # 2026-03-04T20:55:00Z
SYMBOL = "SPXW  260402C06000000"
OPTION = {"underlying": "SPX", "root": "SPXW", "expiry": "2026-04-02", "strike": 6000.0, "right": "C"}
QUOTES = {"type": "quote", "fields": {"symbol": "sym", "ts": "t", "bid": "q.bp", "ask": "q.ap"}}
QUOTE = {"type": "quote", "ts": TS, "bid": 101.2, "ask": 101.9} | OPTION


def mapping(*sources, **sections):
    """A function from a record, or a value to write as JSON, to events as dicts and to refusals."""
    settings = Settings.model_validate(
        {"sources": [{"topic": "t"} | source for source in sources]} | sections
    )
    translate = translators(settings, registry_of(settings))["t"].translate

    def run(value, key=None):
        record = value if isinstance(value, bytes | None) else json.dumps(value).encode()
        return [e if isinstance(e, Refusal) else msgspec.to_builtins(e) for e in translate(7, key, record)]

    return run


def refusal(outcomes):
    """The reason and the detail of the only outcome, in one line."""
    (refused,) = outcomes
    return f"{refused.reason}: {refused.detail}"
