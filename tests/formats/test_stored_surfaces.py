"""Surfaces of schema 2 must open, and price the same, in every later release. Never rewrite a sample."""

import json
from pathlib import Path

import pytest

from essvi import Surface
from essvi.engine.fit import gate


@pytest.mark.parametrize(
    ("name", "strike", "prices"),
    [
        ("surface-2.json", 103, [3.024688668357066, 17.65650111019319, 3.024953958888699, 17.6565011101932]),
        ("surface-2-futures.json", 19, [0.8842929710533199, 101.1077228477453]),
    ],
)
def test_a_surface_of_schema_2(name, strike, prices):
    """Between two expiries, and beyond the last. A reader of schema 1 refuses any higher number."""
    text = Path(__file__).with_name(name).read_text()
    surface = Surface.from_json(text)
    assert (json.loads(text)["schema"], gate.check(text)) == (2, [])
    layers = [layer for layer in (surface, surface.refined) if layer]
    assert [layer.price(strike, t, "C") for layer in layers for t in (0.06, 2.0)] == pytest.approx(
        prices, rel=1e-12
    )
