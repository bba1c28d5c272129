"""`essvi fit`, through the real entry point."""

import gzip
import json
import math
from datetime import timedelta
from pathlib import Path

import pytest

from essvi import Surface
from tests.files.command import essvi  # noqa: F401
from tests.files.market import (
    CLOSE,
    QUOTED,
    as_csv,
    assert_true_surface,
    event_lines,
    options,
    plain_with,
    rows,
)

# ruff: noqa: F811

CHAIN = as_csv(rows()).encode()


def document(outcome):
    code, out, err = outcome
    assert code == 0, err
    return Surface.from_json(out).document


def test_the_table(essvi):
    code, out, err = essvi("fit", "-", stdin=CHAIN)
    lines = out.splitlines()
    assert (code, err, lines[0]) == (0, "", "SPX as of 2024-03-14 17:30:00 UTC (intraday), spot 5000.5")
    day, _, _, forward, vol, _, _, rho, *_, inside = lines[3].split()
    assert (day, vol, rho, inside) == ("2024-04-19", "20.00%", "-0.500", "100%")
    assert float(forward) == pytest.approx(options()[0].forward, abs=0.02)


def test_the_document_follows_flags_over_settings(essvi):
    Path("s.toml").write_text('[defaults]\r\nweights = "vega"\r\nbutterfly = "gj"\r\n', "utf-16")
    flags = ["--json", "--config", "s.toml", "--butterfly", "mm", "--refine"]
    made = document(essvi("fit", "-", *flags, stdin=gzip.compress(CHAIN)))
    assert_true_surface(made)
    assert (made.fit.weights, made.butterfly, made.refined.fit.inside_spread) == ("vega", "mm", 1)


@pytest.mark.parametrize(
    ("spelling", "rates"),
    [
        ("0.04", [0.04] * 3),
        ("4%", [0.04] * 3),
        ("0.3=4%,0.7=0.041", [0.04, 0.04, 0.041]),
        ("[[0.3, 0.04], [0.7, 0.041]]", [0.04, 0.04, 0.041]),
    ],
)
def test_a_rate_or_a_curve_gives_the_discounts(essvi, spelling, rates):
    made = document(essvi("fit", "-", "--json", "--rate", spelling, stdin=CHAIN))
    assert [-math.log(piece.discount) / piece.t for piece in made.slices] == pytest.approx(rates)


def test_assumptions_and_bad_rows_reach_standard_error_and_the_surface(essvi):
    Path("a.csv").write_text(as_csv(rows(at="2024-03-14", name="ACME")) + "ACME,\x1b[2J,,,,1,2,\n")
    outcome = essvi("fit", "a.csv", "--json")
    assert "a.csv: line 56: strike is empty" in outcome[2]
    assert "assumed: exercise is American" in outcome[2]
    assert any("line 56" in note for note in document(outcome).quality.notes)


def test_flags_supply_what_is_missing(essvi):
    text = as_csv([row[2:7] for row in rows()], ["expiry", "x", "right", "bid", "ask"]).encode()
    flags = [
        "--column",
        "strike=x",
        "--underlying",
        "[red]SPX",
        "--spot",
        "5000.5",
        "--as-of",
        QUOTED.isoformat(),
    ]
    made = document(essvi("fit", "-", "--json", *flags, stdin=text))
    assert_true_surface(made)
    assert (made.underlying, made.spot, made.as_of) == ("[red]SPX", 5000.5, QUOTED)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "absent.csv: cannot be read: No such file"),
        (["."], "Is a directory"),
        (["-", "--spot", "nan"], "--spot"),
        (["-", "--as-of", "noon"], "--as-of 'noon' is not a date"),
        (["-", "--as-of", "2030-01-01"], "every option has expired"),
        (["-", "--zone", "../Mars"], "--zone"),
        (["-", "--window", "10"], "window: '10' is not a duration"),
        (["-", "--calendar", "MOON"], "calendar"),
        (["-", "--column", "bid"], "ROLE=NAME"),
        (["-", "--rate", "4,4"], "--rate takes"),
        (["-", "--rate", "4.4"], "0.04 for 4%"),
        (["-", "--rate", "1=0.04,1=0.05"], "years that differ"),
        (["-", "--dividend", "1.83"], "DATE=AMOUNT"),
        (["-", "--dividend", "2024-06-21=-1"], "dividends"),
        (["-", "--announcement", "2024-04-01"], "with its offset"),
        (["-", "--encoding", "rot13"], "--encoding"),
        (["-", "--underlying", "{a}"], "brace"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(essvi, arguments, cause):
    code, out, err = essvi("fit", *arguments, stdin=CHAIN)
    assert (code, out) == (2, "")
    assert cause in err


def test_no_surface_exits_1(essvi):
    code, out, err = essvi("fit", "-", stdin=as_csv([[*row[:5], 0, *row[6:]] for row in rows()]).encode())
    assert (code, out) == (1, "")
    assert "one" in err


def test_events_are_fitted_at_the_close_past_a_stray_stamp(essvi):
    minute = timedelta(minutes=1)
    text = event_lines(QUOTED) + event_lines(CLOSE - minute) + event_lines(CLOSE + minute) + "junk\n"
    text += event_lines(QUOTED).splitlines()[1].replace("2024-03-14", "2042-03-14")
    outcome = essvi("fit", "-", "--json", stdin=text.encode())
    assert_true_surface(document(outcome))
    assert (document(outcome).as_of, document(outcome).status) == (CLOSE, "final")
    assert "line 166: not JSON" in outcome[2]
    assert document(essvi("fit", "-", "--json", "--as-of", QUOTED, stdin=text.encode())).as_of == QUOTED


def test_long_reading_shows_progress(essvi, monkeypatch):
    monkeypatch.setattr("essvi.cli.common.file_flags._QUIET_SECONDS", 0)
    Path("a.csv").write_bytes(CHAIN)
    assert "reading: 100%" in essvi("fit", "a.csv")[2]


def test_explain_shows_roles_units_times_and_options(essvi):
    text = plain_with(strike=lambda o: int(1000 * o.strike), last=1.5, note="x").encode()
    code, out, _ = essvi("fit", "-", "--explain", stdin=text)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    first = options()[0]
    assert code == 0
    assert {
        "'strike' '4500000' strike, divided by 1,000",
        "'last' '1.5' not used (price)",
        "'note' not used",
        "Quoted: 2024-03-14 13:30:00 EDT",
        f"2024-03-14 13:30:00 EDT 2024-04-19 16:00:00 EDT call 2 4500 {first.bid} {first.ask} 5000.5 -",
    } <= set(lines)
    outcome = essvi("fit", "-", "--explain", "--json", stdin=text)
    assert_true_surface(document(outcome))
    assert "divided by 1,000" in outcome[2]


def test_explain_shows_the_columns_of_a_file_that_is_refused(essvi):
    code, out, err = essvi("fit", "-", "--explain", stdin=CHAIN.replace(b"ask", b"x"))
    assert (code, "--column ask=NAME" in err) == (2, True)
    assert "'x' not used" in [" ".join(line.split()) for line in out.splitlines()]


REFERENCE = [
    {"type": "rates", "curve": "USD", "ts": "2024-03-01T00:00:00Z", "points": [[0.3, 0.04], [0.7, 0.041]]},
    {"type": "rates", "curve": "EUR", "ts": "2024-03-02T00:00:00Z", "points": [[1, 0.2]]},
    {"type": "rates", "curve": "USD", "ts": "2024-03-20T00:00:00Z", "points": [[1, 0.2]]},
    {
        "type": "dividend",
        "underlying": "SPX",
        "ts": "2024-01-02T00:00:00Z",
        "ex_date": "2024-05-15",
        "amount": 2,
    },
    {
        "type": "dividend",
        "underlying": "XYZ",
        "ts": "2024-01-02T00:00:00Z",
        "ex_date": "2024-05-16",
        "amount": 9,
    },
    {"type": "announcement", "underlying": "SPX", "ts": "2024-01-02T00:00:00Z", "at": "2024-05-01T20:20:00Z"},
]


@pytest.mark.parametrize("prices", [CHAIN, event_lines(QUOTED).encode()], ids=["chain", "events"])
def test_reference_events_hold_as_their_flags_do(essvi, prices):
    Path("reference.jsonl").write_text("".join(json.dumps(event) + "\n" for event in REFERENCE))
    flags = [
        "--rate",
        "0.3=0.04,0.7=0.041",
        "--dividend",
        "2024-05-15=2",
        "--announcement",
        "2024-05-01T20:20Z",
    ]
    by_flags = essvi("fit", "-", "--clock", "trading", *flags, stdin=prices)[1]
    assert (
        essvi("fit", "-", "reference.jsonl", "--clock", "trading", "--curve", "USD", stdin=prices)[1]
        == by_flags
    )
    assert "Announcement at 2024-05-01 20:20 UTC" in by_flags
    assert "on the trading clock" in by_flags
