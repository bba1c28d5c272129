"""A field or a type that is added to the table reaches the scanner, or is an error."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

import pytest
from msgspec import Meta

import essvi
from essvi.market.wire.events import Quote, kept_as
from essvi.market.wire.row_fields import row_fields


def test_a_field_that_does_not_say_how_it_is_kept_is_an_error():
    class Wider(Quote):
        delta: float | None = None

    with pytest.raises(TypeError, match=r"Wider\.delta"):
        row_fields(Wider)


def test_a_rule_that_the_scanner_cannot_see_is_an_error():
    class Uncrossed(Quote):
        def __post_init__(self):
            assert self.bid <= self.ask

    with pytest.raises(TypeError, match="rules"):
        row_fields(Uncrossed)


def test_limits_are_read_from_the_types():
    class Wider(Quote):
        delta: Annotated[Annotated[float, Meta(gt=0, le=1)] | None, kept_as()] = None
        venue: Annotated[str, kept_as()] = ""

    *_, delta, venue = row_fields(Wider)
    assert (delta.bounds, delta.nullable, delta.required) == ((5e-324, 1), True, False)
    assert (venue.bounds, venue.nullable) == (None, False)


NEW_TYPE = """
class Mark(OptionPrice, tag="settlement", gc=False):
    row = "trade"
    settlement_price: Annotated[float, Meta(ge=1, le=9), kept_as("bid", "ask")]
    spot: Annotated[Level | None, kept_as("spot")] = None
    root: Annotated[Root | None, kept_as("root")] = None
    venue: Annotated[str, kept_as()] = ""

Event = Mark | """

USE = """
import json, sys, types
module = sys.modules["essvi.market.wire.events"] = types.ModuleType("essvi.market.wire.events")
exec(sys.stdin.read(), vars(module))
from essvi.market.wire import scanner_tables as tables
from essvi.engine.core import Engine
from essvi.settings import Settings

at = tables.TYPES.index(module.Mark), tables.FIELDS.index("settlement_price")
print(tables.LEAST[at], tables.GREATEST[at], tables.REQUIRED[at], list(tables.SOURCES[at[0]]).count(at[1]))
engine = Engine(Settings(defaults={"calendar": "24/7"}))
mark = dict(type="settlement", underlying="X", ts=1772657940, expiry=1782657940, strike=5, right="C")
engine.ingest(json.dumps([mark | {"settlement_price": price} for price in (2, 10)]).encode(), 0)
engine.finish()
print(engine.take_counts(), engine.drain()[0].element, *engine.underlyings["X"].window.rows[0, 4:6])
"""


def test_a_new_type_needs_only_its_class():
    """The record is too short to be scanned, so no kernel is compiled, or cached, with the added type."""
    table = Path(essvi.__file__).with_name("market").joinpath("wire", "events.py").read_text("utf-8")
    source = table.replace("\nEvent = ", NEW_TYPE).encode()
    command = [sys.executable, "-X", "utf8", "-c", USE]
    output = subprocess.run(command, input=source, stdout=subprocess.PIPE, check=True).stdout.decode()
    assert output.splitlines() == ["1.0 9.0 True 2", "{('X', 'settlement'): 1} 1 2.0 2.0"]
