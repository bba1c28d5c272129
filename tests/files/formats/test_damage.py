"""However a file is damaged, reading it gives sound events or an `InputError`."""

import json
import random

import msgspec
import pytest
import zstandard

from essvi import InputError
from essvi.market.wire.decode import decode
from essvi.market.wire.events import Event, parse_instant
from tests.files.columns.test_vendors import cboe, deribit
from tests.files.market import QUOTED, as_csv, assert_holds, options, rows

SAMPLES = {
    "long": as_csv(rows()[:6] + rows(at="2024-03-15 15:59")[:6]),
    "wide": cboe("X,Last: 5000.5\nDate: 14 March 2024 at 13:30 GMT-4\n", listed=options()[:8]),
    "json": json.dumps({"result": deribit()[:4]}, indent=1),
    "vols": "Expiry,Texp,Strike,Bid,Ask,Fwd\n"
    + "".join(f"20240419,0.1,{k},0.2,0.21,100\n" for k in range(95, 101)),
    "basket": "t,forward,discount,strike,right,bid,ask\n0.1,100,0.99,100,C,2,2.1\n0.2,101,0.98,100,P,3,3.1\n",
    "trades": "t,instrument_name,p,q,index_price\n"
    + "".join(f"{QUOTED.timestamp() + n:.0f},BTC-19APR24-{n}000-C,0.01,1,5000\n" for n in range(1, 5)),
}
ROUNDS = 60
JUNK = [
    '"',
    ",",
    ";",
    "\n",
    "",
    " ",
    "-",
    "0",
    "1e308",
    "1e-300",
    "nan",
    "null",
    "9" * 25,
    "é",
    "\0",
    "[]",
    "true",
]


def damaged(text, draw):
    for _ in range(draw.randint(1, 3)):
        start = draw.randrange(len(text) + 1)
        if draw.random() < 0.5:  # a whole cell, wherever it comes
            cell = draw.choice(text.replace("\n", ",").replace(": ", ",").split(","))
            text = text.replace(cell, draw.choice(JUNK), draw.choice((1, -1))) if cell else text
        else:
            text = text[:start] + draw.choice(JUNK) + text[start + draw.choice((0, 1, 5, 9999)) :]
    return text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", SAMPLES)
def test_damaged_files(read, sample):
    draw, readable = random.Random(sample), 0
    for _ in range(ROUNDS):
        try:
            chain = read(damaged(SAMPLES[sample], draw))
        except InputError:
            continue
        readable += 1
        for event in decode(msgspec.json.encode(list(chain.events()))):
            assert isinstance(event, Event)
            assert parse_instant(event.ts) < chain.as_of
    assert 0 < readable < ROUNDS


def test_zstd_is_read_across_frames_and_refused_if_cut_short(read):
    text = as_csv(rows()).encode()
    packed = zstandard.compress(text[:1000]) + zstandard.compress(text[1000:])
    assert_holds(read(packed))
    with pytest.raises(InputError, match="middle of a frame"):
        read(packed[:-5])
