"""The layer in a published document: it adds a block, or a reason, and changes nothing else."""

import json
import os
import subprocess
import sys

import pytest

from essvi import Surface
from essvi.engine.fit import gate
from essvi.refined.fit import layer, solver
from tests.chains import Chain, as_trades
from tests.refined.markets import usual

CHAIN = Chain(days=(7, 30, 60))


def without_the_layer(document):
    return document.model_dump(exclude={"refined": True, "fit": {"refine_skipped"}})


@pytest.mark.parametrize(
    "events",
    [CHAIN.events(), as_trades(CHAIN.events()), CHAIN.events(only=[1])],
    ids=["quotes", "trades", "one"],
)
def test_the_block_is_added_and_essvi_stays_as_it_is(events):
    document = CHAIN.fit(events, refine="final")
    assert without_the_layer(document) == without_the_layer(CHAIN.fit(events))
    surface = Surface.from_json(document.model_dump_json())
    assert surface.refined.implied_vol(97, 30 / 365) == pytest.approx(
        surface.implied_vol(97, 30 / 365), abs=1e-3
    )


@pytest.mark.parametrize(
    ("module", "name", "value", "reason"),
    [
        (solver, "MAX_ITERATIONS", 2, "not_converged"),
        (layer, "MAX_OPTIONS", 2, "too_large"),
        (layer, "Passes", None, "error"),
    ],
)
def test_after_a_failure_essvi_is_published_with_the_reason(monkeypatch, module, name, value, reason):
    monkeypatch.setattr(module, name, value)
    document = CHAIN.fit(refine="always")
    assert document.refined is None
    assert document.fit.refine_skipped.startswith(reason)
    assert without_the_layer(document) == without_the_layer(CHAIN.fit())


def test_the_gate_reads_the_block_in_the_text():
    document = json.loads(CHAIN.fit(refine="final").model_dump_json())
    assert gate.check(json.dumps(document)) == []
    earlier, later = document["refined"]["slices"][3:5]
    for field in ("moneyness", "density"):
        earlier[field], later[field] = later[field], earlier[field]
    assert any("refined: calendar" in fault for fault in gate.check(json.dumps(document)))


def test_another_process_with_other_threads_makes_the_same_bytes():
    script = "from tests.refined.markets import usual; print(usual()[1].model_dump_json())"
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
    assert done.stdout.decode().strip() == usual()[1].model_dump_json()
