import threading

import pytest

from essvi.engine.core import Engine
from essvi.engine.fit.recalibrate import attempt, warm_up
from essvi.errors import FitError
from essvi.service.bounded_fits import BoundedFits
from essvi.service.telemetry.metrics import Metrics
from essvi.settings import Settings
from essvi.times import MINUTE
from tests.chains import CLOSE, Chain, replay

EVENTS = Chain(days=(30, 60)).events(ts=CLOSE - MINUTE)


def attempts(**sections):
    settings = Settings(defaults={"refine": "always"}, **sections)
    engine = Engine(settings, BoundedFits(attempt, settings, Metrics()))
    engine.add(EVENTS)
    engine.finish()
    return engine.drain()


def assert_plain_surfaces(made, reason):
    assert [one.document.slices for one in made] == [one.document.slices for one in replay(EVENTS)]
    assert all(one.document.refined is None for one in made)
    assert all(one.document.fit.refine_skipped.startswith(reason) for one in made)


@pytest.fixture(autouse=True)
def compiled():
    warm_up(Settings(defaults={"refine": "always"}))


def test_a_refined_layer_that_is_too_large_to_publish_costs_only_itself():
    assert_plain_surfaces(attempts(kafka={"max_surface_bytes": 3000}), "too_large")


def test_a_surface_that_is_too_large_even_alone_is_a_failure_with_the_reason():
    assert [one.reason for one in attempts(kafka={"max_surface_bytes": 1000})] == ["too_large"] * 2


def test_a_refinement_that_hangs_costs_only_itself(monkeypatch):
    over = threading.Event()

    def hang(*_):
        over.wait(60)
        raise FitError("not_converged", "released by the test")

    monkeypatch.setattr("essvi.refined.fit.layer.unchecked_block", hang)
    try:
        assert_plain_surfaces(attempts(worker={"fit_timeout": "2s", "final_fit_timeout": "2s"}), "timeout")
    finally:
        over.set()
