from pathlib import Path

import pytest

from essvi.simulation import SimulatedMarket
from essvi.times import MINUTE
from tests.chains import Chain
from tests.cli.running import essvi, lines  # noqa: F401
from tests.validation.report.pages import figures

# ruff: noqa: F811

PATH = "At-the-money vol, %"


def test_a_chain_becomes_a_page(essvi):
    Path("chain.jsonl").write_bytes(lines(Chain().events()))
    assert essvi("report chain.jsonl -o out.html --overlay sequential")[:2] == (0, "out.html\n")
    found = figures(Path("out.html").read_text(encoding="utf-8"))
    assert len(found["Call and put prices"]) == 6
    assert PATH not in found


def test_a_piped_stream_has_its_path(essvi):
    market = SimulatedMarket(duration=4 * MINUTE, expiry_days=(30, 90), events_per_second=5)
    code, page, _ = essvi("report - -o - --lead 1m", lines(market.events()))
    [figure] = figures(page)[PATH]
    times = figure["data"][0]["x"]
    assert (code, len(times), times[0]) == (0, 7, "2026-03-04 20:59:00.000000")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-o no/such.html", "folder"),
        ("-o .", "folder"),
        ("-o chain.jsonl", "is an input"),
        ("--overlay x", "'x'"),
    ],
)
def test_bad_usage_is_named_and_writes_nothing(essvi, options, cause):
    Path("chain.jsonl").write_bytes(events := lines(Chain().events()))
    code, out, err = essvi(f"report chain.jsonl {options}")
    assert (code, out) == (2, "")
    assert cause in err
    assert [path.read_bytes() for path in Path().iterdir()] == [events]
