"""`essvi watch` against a real server, into a pipe and on a terminal."""

import os
import pty
import signal
import subprocess
import sys
from datetime import timedelta
from functools import partial

import pytest
from rich.console import Console

from essvi import SurfaceClient
from essvi.cli.watch import render
from essvi.client.queries import Entry
from essvi.keys import StatusDocument
from tests.client.store import Store, ago
from tests.integration.stack import wait_for
from tests.pricing.surfaces import AS_OF, surface

pytestmark = pytest.mark.integration

WATCH = [sys.executable, "-m", "essvi", "watch"]


@pytest.fixture
def market(tmp_path):
    with Store(tmp_path) as store:
        store.publish("ACME", ago(7300), status="final")
        store.publish("[bold]:smile:", ago(5), quality={"state": "degraded", "reasons": ["stale_spot"]})
        store.publish("THIN", ago(600))
        store.refuse("THIN", ago(1), final=True, detail="\x1b[2J[/x] few, " + "very " * 30 + "few")
        store.publish("NEWER", ago(1), schema=3)
        yield store


def test_a_pipe_gets_one_table_with_trouble_first(market):
    out = subprocess.run([*WATCH, "--redis", market.url], capture_output=True, text=True, check=True).stdout
    _, newer, thin, degraded, acme, *notes = (" ".join(line.split()) for line in out.splitlines())
    assert acme == f"ACME final ok 2h 100 {surface().atm_vol(30 / 365):.2%} 1.50 25%"
    assert newer.startswith("NEWER - unreadable")
    assert thin.startswith("THIN intraday no close 1")
    assert notes[1].startswith(r"THIN: withheld: too_few_options: \x1b[2J[/x] few")
    assert degraded.startswith("[bold]:smile: intraday degraded")
    assert notes[2] == "[bold]:smile:: stale_spot"


def test_a_small_screen_keeps_the_figures_and_says_what_it_left_out(market):
    console = Console(width=80, record=True)
    with SurfaceClient(market.url) as client:
        console.print(render(client.overview("ACME", "THIN", "GHOST"), room=3))
    _, thin, ghost, _, rest = console.export_text().splitlines()
    assert (thin.split()[7:9], ghost.split()[2], rest[:10]) == (["1.50", "25%"], "missing", "and 1 more")


def test_on_a_terminal_it_follows_redis_through_an_outage_until_ctrl_c(market):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    command = [*WATCH, "--redis", market.url, "--every", "100ms"]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    terminal = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=theirs, env=terminal, preexec_fn=heed_ctrl_c) as process:
        try:
            with os.fdopen(ours, "rb", buffering=0) as screen:

                def see(word):
                    seen = bytearray()
                    wait_for(lambda: seen.extend(screen.read() or b"") or word in seen, word, 60)

                see(b"ACME")
                market.server.stop(grace=0)
                see(b"Not current: cannot reach Redis")
                market.server.start()
                market.publish("FRESH", ago(0))
                see(b"FRESH")
                process.send_signal(signal.SIGINT)
                see(b"\x1b[?25h")  # The cursor is shown again.
                assert process.wait(60) == 0
        finally:
            process.kill()
            os.close(theirs)


def test_of_a_whole_market_the_worst_are_shown_and_the_rest_counted():
    def entry(name, minutes=0, reasons=(), failure=None, final=False):
        as_of = AS_OF - timedelta(minutes=minutes)
        quality = {"state": "degraded" if reasons else "ok", "reasons": reasons}
        state = "failed" if failure else quality["state"]
        attempt = {"as_of": AS_OF if failure else as_of, "trade_date": AS_OF.date(), "final": final}
        status = StatusDocument(underlying=name, **attempt, state=state, reason=failure, breaches=reasons)
        return Entry(name, surface(name, as_of, quality=quality), status)

    entries = [entry(f"A{n}") for n in range(50)] + [entry("BEHIND", minutes=5)]
    entries += [entry("ONE", reasons=["stale_feed"]), entry("TWO", reasons=["stale_feed", "stale_spot"])]
    entries += [entry("X", 1, failure="timeout"), entry("Y", 1, failure="empty_window", final=True)]
    console = Console(width=200, record=True)
    console.print(render(entries, room=9))
    _, *lines, rest, tally = console.export_text().splitlines()
    assert [line.split()[0] for line in lines[:5]] == ["Y", "X", "TWO", "ONE", "BEHIND"]
    assert rest.startswith("and 50 more")
    assert tally == (
        "55 underlyings: 1 no close (1 empty_window), 1 failed (1 timeout), 2 degraded (2 stale_feed), 51 ok"
    )


def test_a_long_table_is_laid_out_like_a_short_one():
    one, console = surface(), Console(width=200, record=True)
    entries = [Entry(f"[b]{n:03}", one, None) for n in range(300)] + [Entry("GHOST", None, None)]
    heads = []
    for some in (entries, entries[:2] + entries[-1:]):
        console.print(render(some))
        heads.append([line.rstrip() for line in console.export_text().splitlines()[:4]])
    assert heads[0] == heads[1]
