"""`essvi fit --all` and `fit_all`."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from essvi import InputError, Surface
from essvi.files import fit_all as module
from essvi.files.fit import fit_chain
from essvi.files.fit_all import fit_all
from tests.files.command import essvi  # noqa: F401
from tests.files.market import QUOTED, SPOT, as_csv, assert_true_surface, event_lines, options

# ruff: noqa: F811

HEADER = ("ts", "underlying", "symbol", "bid", "ask", "spot")
ROOTS = {
    "BRK-B": "BRKB",
    "BF.B": "BFB",
    "1COV": "1COV",
    "NA": "NA",
    "C3AI": "C3AI",
    "SPX": "SPXW",
    "COP": "COP",
}
EUROPEAN = {"market": {"exercise": "european"}}


def quotes(name, root, scale=1, listed=None):
    return [
        [QUOTED.isoformat(), name, o.occ(root), scale * o.bid, scale * o.ask, SPOT]
        for o in listed or options()
    ]


@pytest.fixture
def market(tmp_path):
    """The names are interleaved. COP has a second root at other prices; three names can have no surface."""
    table = [row for name, root in ROOTS.items() for row in quotes(name, root)]
    table += quotes("COP", "MRO", 0.3) + quotes("EMPTY", "EMPTY", 0) + quotes("BAD", "BAD", -2)[:1]
    table += [["2030-01-02T15:00Z", *row[1:]] for row in quotes("OLD", "OLD")]
    path = tmp_path / "market.csv"
    path.write_text(as_csv(sorted(table, key=lambda row: row[2][-9:]), HEADER))
    return path


@pytest.mark.parametrize("processes", [1, 2])
def test_every_name_gets_its_surface_or_its_reason(market, processes, monkeypatch):
    monkeypatch.setattr(module, "_ROWS_A_TASK", 100)
    fits = {fit.underlying: fit for fit in fit_all(market, processes=processes, **EUROPEAN)}
    assert list(fits) == sorted([*ROOTS, "BAD", "EMPTY", "OLD"])
    for name in ROOTS:
        assert_true_surface(fits[name].surface.document)
        assert fits[name].surface.underlying == name
        assert ("adjusted contracts of MRO" in fits[name].text) == (name == "COP")
    assert [fits[name].reason for name in ("BAD", "EMPTY", "OLD")] == [
        "bad_input",
        "no_usable_options",
        "bad_input",
    ]
    assert "expired" in fits["OLD"].detail


def test_a_name_is_found_under_any_spelling_of_its_class(market):
    assert fit_chain(market, underlying="BRK.B").underlying == "BRK-B"


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: os._exit(9)], ids=["raises", "dies"])
def test_a_crash_costs_only_its_name(market, monkeypatch, fault):
    calibrate = module.calibrate_moment
    monkeypatch.setattr(module, "_ROWS_A_TASK", 100)
    monkeypatch.setattr(
        module, "calibrate_moment", lambda c, s: fault() if c.underlying == "C3AI" else calibrate(c, s)
    )
    fits = list(fit_all(market, processes=2, **EUROPEAN))
    assert [fit.underlying for fit in fits if fit.text] == sorted(ROOTS.keys() - {"C3AI"})
    assert [fit.underlying for fit in fits if fit.reason == "error"] == ["C3AI"]


def test_files_of_one_instant_make_one_surface_and_other_days_their_own(tmp_path):
    table = quotes("SPX", "SPXW")
    earlier = [["2024-03-13T17:30Z", *row[1:]] for row in table]
    frames = [pd.DataFrame(part, columns=HEADER) for part in (table[:18], earlier, table[18:])]
    (tmp_path / "events.jsonl").write_text(event_lines(QUOTED, "XYZ"))
    before, whole, streamed = fit_all([*frames, tmp_path / "events.jsonl"], **EUROPEAN)
    assert (before.surface.as_of.day, whole.surface.as_of, streamed.underlying) == (13, QUOTED, "XYZ")
    assert_true_surface(whole.surface.document)
    assert_true_surface(streamed.surface.document)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spot": 10}, "--spot is for one"),
        ({"market": {"dividends": {"2024-06-21": 1}}}, "--dividend is for one"),
        ({"market": {"rate": 9}}, "rate"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(market, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_all(market, **options)


def test_the_table_lists_failures_with_the_rest(essvi, market):
    code, out, err = essvi("fit", market, "--all", "--exercise", "european", "--processes", 1)
    lines = {line.split()[0]: line.split()[1:] for line in out.splitlines()}
    assert (code, len(lines)) == (0, 11)
    assert (lines["BRK-B"][:2], lines["BRK-B"][3], lines["BRK-B"][-1]) == (["5000.5", "3"], "20.00%", "ok")
    assert "no surface: no_usable_options:" in " ".join(lines["EMPTY"])
    assert err.count("is negative") == 1
    assert "10 underlyings: 7 ok, 0 degraded, 3 with no surface" in err


def test_json_is_one_surface_a_line_and_none_is_exit_1(essvi, market):
    code, out, err = essvi("fit", market, "--all", "--json", "--processes", 1)
    assert (code, [json.loads(line)["underlying"] for line in out.splitlines()]) == (0, sorted(ROOTS))
    assert Surface.from_json(out.splitlines()[0]).document.exercise == "american"
    assert "no surface for OLD: bad_input" in err
    Path("none.csv").write_text(as_csv(quotes("EMPTY", "EMPTY", 0), HEADER))
    assert essvi("fit", "none.csv", "--all", "--json")[:2] == (1, "")
