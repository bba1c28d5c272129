"""What a release stored must open in every later one. Add samples here; never rewrite one."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from essvi import Surface
from essvi.engine.core import Engine
from essvi.engine.fit import gate
from essvi.engine.fit.recalibrate import attempt
from essvi.market.window.rows import TS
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


def restored_from_format_2(**changed):
    """A final the day before; then a chain, an adjusted series, and an array that waits in the lookahead."""
    jobs = []
    settings = Settings(defaults={"curve": "USD", "lead": "0"} | changed)
    engine = Engine(settings, lambda job: jobs.append(job) or attempt(job))
    engine.restore_curves((HERE / "curves-2.bin").read_bytes())
    engine.restore((HERE / "snapshot-2.bin").read_bytes())
    return engine, jobs


def test_a_snapshot_and_curves_of_format_2():
    engine, jobs = restored_from_format_2()
    assert engine.underlyings["X"].surfaces.closed == [date(2026, 3, 3)]
    engine.finish()
    (final,), (job,) = engine.drain(), jobs
    assert (final.as_of, final.document.spot, final.document.fit.warm_start) == (CLOSE, 100.01, True)
    assert (job.view.rows[:, TS].tolist(), job.view.adjusted) == ([CLOSE - 30_000_000] * 18, 4)
    assert (job.market.rate, job.market.dividends) == (
        ((0.25, 0.03), (1, 0.035)),
        ((date(2026, 6, 18), 1.25),),
    )
    assert [when.isoformat() for when in job.market.announcements] == ["2026-04-30T20:20:00+00:00"]


def test_format_2_knows_the_settings_that_it_was_made_under():
    (notice,) = restored_from_format_2(close="16:15")[0].drain()
    assert "22 prices" in notice.detail
    assert "was 2026-03-04T21:00:00Z" in notice.detail
