"""`essvi check` runs the screening kernels as plain Python. They must do what the compiled ones do."""

import pickle
import subprocess
import sys

import msgspec
import numpy as np
from msgspec.structs import replace

from essvi.engine.oneshot import screen_events
from essvi.errors import EssviError
from essvi.market.events import Quote, Spot, Trade
from essvi.settings import MarketSettings
from essvi.times import SECOND
from tests.chains import CLOSE, Chain, scaled

SCREEN = """
import pickle, sys
from essvi.cli.hiding import hidden
from essvi.errors import EssviError
with hidden("numba"):
    from essvi.engine.oneshot import screen_events
def screened(events, market):
    try:
        return screen_events(events, market)
    except EssviError as error:
        return str(error)
pickle.dump([screened(*case) for case in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
assert "numba" not in sys.modules
"""


def damaged(seed):
    """From a few slips to nothing but absurd prices and strikes, stamped over a minute."""
    random = np.random.default_rng(seed)
    share, decades = random.choice([0.02, 0.3, 1.0]), random.choice([1, 4, 9])
    chain = Chain(days=(0.1, 30, 900), deviations=np.linspace(-3, 3, random.choice([1, 3, 6, 25])))
    events = [Spot("X", CLOSE - n * SECOND, 100 + 0.01 * (n % 7)) for n in range(1, 60 * (seed % 2))]
    for quote in chain.events()[1:]:
        quote = replace(quote, ts=CLOSE - int(random.integers(1, 60)) * SECOND)
        if random.random() < share:
            factor = 10 ** random.uniform(-decades, decades)
            trade = Trade("X", quote.ts, quote.expiry, quote.strike, quote.right, quote.ask * factor)
            ways = [scaled(quote, factor), replace(quote, strike=quote.strike * factor), trade]
            quote = [*ways, replace(quote, bid=quote.ask), replace(quote, bid=1e-300, ask=1e-300)][seed % 5]
        events.append(quote)
    return events, MarketSettings(calendar="24/7", premium="coin" if seed % 7 == 0 else "cash")


def test_plain_and_compiled_kernels_agree_on_damaged_chains():
    cases = [damaged(seed) for seed in range(150)]
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", SCREEN], input=pickle.dumps(cases))
    reasons = set()
    for case, plain in zip(cases, pickle.loads(output), strict=True):
        try:
            compiled = screen_events(*case)
        except EssviError as error:
            compiled = str(error)
        if isinstance(compiled, str):
            assert plain == compiled
            continue
        assert plain.dropped() == compiled.dropped()
        reasons |= set(plain.dropped())
        for column in ("forward", "discount", "bid", "ask"):
            np.testing.assert_allclose(getattr(plain, column), getattr(compiled, column), rtol=1e-6)
    assert reasons >= {"out_of_bounds", "outlier", "in_the_money"}


def test_checking_a_chain_loads_neither_numba_nor_arrow(tmp_path):
    events = [replace(e, underlying="SPX") for e in Chain().events() if type(e) is Quote]
    (path := tmp_path / "events.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(events))
    command = [sys.executable, "-X", "importtime", "-m", "essvi", "check", str(path)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "no arbitrage" in done.stdout
    assert " pandas.core" in done.stderr
    assert " numba.core" not in done.stderr
    assert " pyarrow.lib" not in done.stderr
