"""What a release stored must open in every later one. Add samples here; never rewrite one."""

import json
from pathlib import Path

import numpy as np
import pytest

from essvi import Surface
from essvi.engine.core import Engine
from essvi.engine.fit import gate
from essvi.settings import Settings
from tests.chains import CLOSE, column

HERE = Path(__file__).parent


def test_a_surface_of_schema_1():
    text = (HERE / "surface-1.json").read_text()
    surface = Surface.from_json(text)
    assert gate.check(text) == []
    assert surface.price(103, 0.2, "C") == pytest.approx(2.3227564831497043, rel=1e-12)
    assert surface.refined.price(103, 0.2, "C") == pytest.approx(2.3228553861079146, rel=1e-12)
    assert surface.document.slices[1].theta == json.loads(text)["slices"][1]["theta"]


def test_a_snapshot_of_format_1():
    """Taken 30 s before the close: quotes, trades, a morning forward, a surface, and one event held."""
    engine = Engine(Settings())
    engine.restore((HERE / "snapshot-1.bin").read_bytes())
    engine.ingest(b'{"type":"spot","underlying":"X","ts":"2026-03-04T20:59:31Z","price":99}', 75)
    engine.finish()
    intraday, final = engine.drain()
    assert (intraday.as_of, final.as_of) == (CLOSE - 20_000_000, CLOSE)
    assert (final.document.spot, final.document.fit.options, intraday.document.fit.warm_start) == (
        100,
        18,
        True,
    )
    assert (final.document.slices[0].forward, final.document.slices[0].discount) == (100.17, 0.9975)
    np.testing.assert_allclose(column(final.document, "atm_vol"), 0.2, atol=1e-3)
    assert engine.underlyings["X"].event_time == CLOSE + 300_000_000
