"""`essvi replay`, through the real entry point."""

import gzip
import json
import os
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

from essvi import Surface
from tests.files.command import essvi  # noqa: F401
from tests.files.market import CLOSE, QUOTED, as_csv, assert_true_surface, event_lines, rows
from tests.market_data import data_path

# ruff: noqa: F811

MINUTE, DAY = timedelta(minutes=1), timedelta(days=1)
CLOSING = event_lines(CLOSE - MINUTE)


def documents(out):
    return [Surface.from_json(line).document for line in out.splitlines()]


def test_files_gzip_arrays_and_standard_input_give_the_same_surfaces(essvi):
    Path("plain").write_text(CLOSING)
    Path("array.gz").write_bytes(gzip.compress(f"[{','.join(CLOSING.splitlines())}]".encode()))
    code, out, err = essvi("replay", "plain")
    assert (code, err) == (0, "2 surfaces (1 final) from 55 events\n")
    assert [(d.as_of, d.status) for d in documents(out)][-1] == (CLOSE, "final")
    assert_true_surface(documents(out)[-1])
    assert essvi("replay", "array.gz")[1] == essvi("replay", "-", stdin=CLOSING.encode())[1] == out


def test_refusals_name_file_and_line_and_do_not_flood(essvi):
    Path("a").write_text(CLOSING)
    future = CLOSING.splitlines()[0].replace("2024-", "2042-")
    Path("b").write_text(f"{future}\n{CLOSING}[{CLOSING.splitlines()[0]},1]\n" + "\x1b[2J\n" * 500)
    code, out, err = essvi("replay", "a", "b")
    assert (code, len(documents(out))) == (0, 2)
    assert "b: line 1: future_timestamp" in err
    assert "b: line 57, element 2: invalid_event" in err
    assert "b: line 58: malformed" in err
    assert "refused: 500 malformed" in err
    assert len(err.splitlines()) < 20


def test_a_missed_close_is_loud(essvi):
    code, _, err = essvi("replay", "-", stdin=(event_lines(CLOSE - 2 * DAY - MINUTE) + CLOSING).encode())
    assert code == 0
    assert "MISSED CLOSE: SPX 2024-03-13" in err
    assert "1 CLOSE MISSED" in err


def test_late_events_are_reported(essvi):
    err = essvi(
        "replay",
        "-",
        stdin=(event_lines(CLOSE - 3 * MINUTE) + CLOSING + event_lines(CLOSE - 5 * MINUTE)).encode(),
    )[2]
    assert "55 events came too late" in err


def test_events_far_from_the_close_exit_1_and_name_the_remedy(essvi):
    code, out, err = essvi("replay", "-", stdin=event_lines(QUOTED).encode())
    assert (code, out) == (1, "")
    assert "--lead all" in err
    code, out, _ = essvi("replay", "-", "--lead", "all", stdin=event_lines(QUOTED).encode())
    assert (code, len(documents(out))) == (0, 1)


def test_a_chain_gives_the_surface_that_fit_gives(essvi):
    Path("chain.csv").write_text(as_csv(rows()))
    assert (
        json.loads(essvi("replay", "chain.csv")[1])["slices"]
        == json.loads(essvi("fit", "chain.csv", "--json")[1])["slices"]
    )


def test_a_missing_file_stops_it_before_any_output(essvi):
    Path("a").write_text(CLOSING)
    assert essvi("replay", "a", "absent")[:2] == (2, "")


def test_a_truncated_archive_exits_2(essvi):
    Path("a.gz").write_bytes(gzip.compress(CLOSING.encode() * 200)[:-99])
    code, _, err = essvi("replay", "a.gz")
    assert code == 2
    assert "a.gz: cannot be read" in err


def test_a_real_stream(essvi):
    code, out, _ = essvi(
        "replay", data_path("streams/txo-2021-07-26.jsonl.gz"), "-c", data_path("streams/markets.toml")
    )
    final = documents(out)[-1]
    assert (code, final.status, f"{final.as_of:%H:%M}") == (0, "final", "05:45")
    assert abs(final.slices[0].forward - 17348) < 4


def test_surfaces_come_while_a_pipe_is_open_and_a_closed_reader_is_no_error():
    command = [sys.executable, "-m", "essvi", "replay", "-", "--calendar", "24/7", "--lead", "all"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, env=os.environ | {"LC_ALL": "C"}, **pipes) as process:
        process.stdin.write((event_lines(QUOTED) + event_lines(QUOTED + MINUTE)).encode())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["underlying"] == "SPX"
        process.stdout.close()
        process.stdin.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
