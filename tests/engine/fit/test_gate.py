import json
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest

from essvi.engine.fit import fitting, gate
from essvi.errors import FitError
from essvi.market.wire.events import Spot
from essvi.model.butterfly import psi_limit
from essvi.settings import Settings
from essvi.times import HOUR, MINUTE
from tests.chains import CLOSE, Chain, replay
from tests.dense import CROSSING

CHAIN = Chain(days=(182.5, 219))


def edited(first=(), second=(), **settings):
    document = json.loads(CHAIN.fit(**settings).model_dump_json())
    document["slices"][0].update(first)
    document["slices"][1].update(second)
    return json.dumps(document)


def test_a_sound_surface_passes():
    assert gate.check(edited()) == gate.check(edited(butterfly="mm")) == []


def test_the_crossing_pair_is_caught():
    (fault,) = gate.check(
        edited({"theta": 0.04, "rho": -0.5, "psi": 0.1}, {"theta": 0.041, "rho": -0.5, "psi": 0.2})
    )
    assert fault.startswith("calendar")


def test_the_grid_alone_catches_what_the_exact_test_does():
    assert [fault[:8] for fault in gate._on_a_grid(*astuple(CROSSING))] == ["calendar"]
    steep = replace(CROSSING, theta=CROSSING.theta * [1, 2], psi=CROSSING.psi * [8, 4])
    assert [fault[:9] for fault in gate._on_a_grid(*astuple(steep))] == ["butterfly"]


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"psi": 0.9}, "butterfly"),
        ({"theta": 0.001}, "calendar"),
        ({"forward": float("nan")}, "forward"),
        ({"discount": -1}, "discount"),
        ({"c": 1.0}, "box"),
        ({"a": 0.5}, "coordinates"),
        ({"t": 0.61}, "expiry"),
    ],
)
def test_each_kind_of_fault_is_named(change, word):
    assert word in " ".join(gate.check(edited(second=change)))


def test_the_gate_holds_a_surface_to_the_bound_it_names():
    steep = json.loads(Chain(days=(30,), steepness=2.0).fit(butterfly="mm").model_dump_json())
    assert gate.check(json.dumps(steep)) == []
    assert "GJ bound" in gate.check(json.dumps(steep | {"butterfly": "gj"}))[0]


@pytest.mark.parametrize("butterfly", ["gj", "mm"])
def test_the_gates_own_bound_is_the_solvers(butterfly):
    random = np.random.default_rng(0)
    theta, rho = np.exp(random.uniform(-14, 3, 500)), random.uniform(-0.95, 0.95, 500)
    ours = gate._psi_limits(theta, np.abs(rho), butterfly)
    np.testing.assert_allclose(ours, psi_limit(theta, rho, butterfly), rtol=1e-11)


def test_a_faulty_solver_publishes_nothing_and_the_next_surface_is_sound(monkeypatch):
    real, faulty = fitting.calibrate, [True]

    def solver(*arguments, **keywords):
        fit = real(*arguments, **keywords)
        return replace(fit, psi=fit.psi * [1, 0.5]) if faulty else fit

    def mended():
        faulty.clear()
        yield from ()

    monkeypatch.setattr(fitting, "calibrate", solver)
    events = (e for part in (CHAIN.events(ts=CLOSE - MINUTE), CHAIN.events(), mended()) for e in part)
    refused, final = replay(events)
    assert (refused.text, refused.reason) == (None, "arbitrage")
    assert "calendar" in refused.detail
    assert final.document.status == "final"


def test_a_crash_in_one_fit_is_an_attempt_with_a_reason(monkeypatch):
    monkeypatch.setattr(fitting, "calibrate", lambda *_, **__: 1 / 0)
    (attempt,) = replay(CHAIN.events())
    assert (attempt.reason, attempt.detail) == ("error", "ZeroDivisionError: division by zero")


@pytest.mark.parametrize(
    ("events", "limit", "reason"),
    [
        (CHAIN.events(), {"min_options": 100}, "too_few_options"),
        (Chain(days=(30,), steepness=2.2).events(), {"max_error_bp": 0.1}, "large_error"),
        ([Spot("X", CLOSE - HOUR, 100.0), *CHAIN.events()[1:]], {"max_spot_age": "59m"}, "stale_spot"),
    ],
)
def test_a_broken_quality_limit_degrades_or_withholds(events, limit, reason):
    (degraded,) = replay(events, **limit)
    assert (degraded.document.quality.state, degraded.breaches) == ("degraded", (reason,))
    (withheld,) = replay(events, on_breach="withhold", **limit)
    assert (withheld.document, withheld.reason, withheld.breaches) == (None, "withheld", (reason,))
    assert next(iter(limit)) in withheld.detail


def test_the_reference_solver_can_be_selected():
    fast, reference = CHAIN.fit(), CHAIN.fit(solver="reference")
    assert reference.slices[1].theta == pytest.approx(fast.slices[1].theta, rel=1e-5)
    assert reference.fit.evaluations > 5 * fast.fit.evaluations


@pytest.mark.parametrize(
    ("refine", "expected"), [("off", [False, False]), ("final", [False, True]), ("always", [True, True])]
)
def test_refine_adds_a_block_and_leaves_the_slices(refine, expected):
    events = CHAIN.events(ts=CLOSE - MINUTE)
    documents = [attempt.document for attempt in replay(events, Settings(defaults={"refine": refine}))]
    assert [document.refined is not None for document in documents] == expected
    assert [document.slices for document in documents] == [
        attempt.document.slices for attempt in replay(events)
    ]


def test_a_failed_refinement_leaves_the_surface_with_the_reason(monkeypatch):
    def fail(*_):
        raise FitError("not_converged", "no luck")

    monkeypatch.setattr("essvi.refined.fit.layer.unchecked_block", fail)
    document = CHAIN.fit(refine="always")
    assert (document.refined, document.fit.refine_skipped) == (None, "not_converged: no luck")


def test_nothing_is_compiled_or_loaded_after_the_warm_up():
    script = """
import sys
import msgspec
from numba.core.dispatcher import Dispatcher
from essvi.engine.core import Engine
from essvi.engine.fit.recalibrate import warm_up
from essvi.settings import Settings
from essvi.simulation import SimulatedMarket
from tests.chains import Chain, as_trades, replay, surfaces

def signatures():
    modules = [m for name, m in sys.modules.items() if name.startswith("essvi")]
    kernels = [k for m in modules for k in vars(m).values() if isinstance(k, Dispatcher)]
    return {(kernel, signature) for kernel in kernels for signature in kernel.signatures}

warm_up(Settings(defaults={"refine": "final"}))
before = signatures()
one = Chain(days=(30,))
for events in (
    SimulatedMarket(events_per_second=2).events(),
    Chain(vols=(0.2, 0.2, 0.4, 0.2, 0.2, 0.2)).events(),
    as_trades(one.events(rights="C")),
    one.events(deviations=[0.1], rights="C"),
):
    events = list(events)
    for settings in ({"refine": "final"}, {"butterfly": "mm", "weights": "spread", "exercise": "american"}):
        assert surfaces(replay(events, lead="0", **settings))
engine, events = Engine(Settings()), list(SimulatedMarket(events_per_second=2).events())
for begin in range(0, len(events), 100):
    engine.ingest(msgspec.json.encode(events[begin : begin + 100]), begin, b"SIM")
assert surfaces(engine.drain())
print(len(before), signatures() - before)
"""
    count, added = subprocess.check_output([sys.executable, "-c", script], text=True).split(maxsplit=1)
    assert (int(count) > 10, added.strip()) == (True, "set()")
