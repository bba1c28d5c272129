"""`essvi watch` against a real server, into a pipe and on a terminal."""

import os
import pty
import signal
import subprocess
import sys

import pytest
from rich.console import Console

from essvi import SurfaceClient
from essvi.cli.watch import render
from tests.client.store import Store, ago
from tests.integration.stack import wait_for
from tests.pricing.surfaces import surface

pytestmark = pytest.mark.integration

WATCH = [sys.executable, "-m", "essvi", "watch"]


@pytest.fixture
def market(tmp_path):
    with Store(tmp_path) as store:
        store.publish("ACME", ago(7300), status="final")
        store.publish("[bold]:smile:", ago(5), quality={"state": "degraded", "reasons": ["stale_spot"]})
        store.publish("THIN", ago(600))
        store.refuse("THIN", ago(1), final=True, detail="\x1b[2J[/x] few, " + "very " * 30 + "few")
        store.publish("NEWER", ago(1), schema=2)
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
    with subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}) as process:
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
