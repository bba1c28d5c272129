"""Short rows, wrapped headers, and JSON of unusual shapes."""

import json

import pytest

from essvi import InputError
from tests.files.market import EXPIRIES, HEADER, QUOTED, SPOT, as_csv, assert_holds, options, records, rows

LISTED = options()
FLAT = json.loads(json.dumps(records(), default=str))


def test_line_breaks_in_the_header(read):
    header = ["underlying", "quote\ntime", "expiry", "strike\r\nprice", "option\ntype", "bid", "ask", "spot"]
    text = as_csv([*rows(), ["SPX", QUOTED.isoformat(), EXPIRIES[0], "?", "C", 1, 2, SPOT]], header)
    assert_holds(read(text), problems=("line 59: strike price '?' is not a number",))


@pytest.mark.parametrize("share", [1, 2], ids=["all", "half"])
@pytest.mark.parametrize("place", [4, 8], ids=["middle", "end"])
def test_rows_that_leave_out_a_column_of_no_role(read, place, share):
    table = [row if n % share == 0 else [*row[:place], 0.5, *row[place:]] for n, row in enumerate(rows())]
    chain = read(as_csv(table, [*HEADER[:place], "ratio", *HEADER[place:]]))
    assert_holds(chain)
    assert "rows of 8 cells lack 'ratio'" in chain.assumptions


def test_short_rows_are_refused_if_a_price_could_be_in_either_place(read):
    with pytest.raises(InputError, match="8 cells where the header has 9"):
        read(as_csv(rows(), [*HEADER[:5], "ratio", *HEADER[5:]]))


def test_strikes_as_keys(read):
    tree = {}
    for o in LISTED:
        tree.setdefault(str(o.day), {}).setdefault(o.right.lower(), {})[f"{o.strike:.2f}"] = {
            "b": o.bid,
            "a": o.ask,
        }
    assert_holds(read(json.dumps({"options": tree}), as_of=QUOTED, underlying="SPX"), spot=None)


def test_row_numbers_as_keys_are_no_strikes(read):
    numbered = {str(n): {"symbol": o.occ(), "bid": o.bid, "ask": o.ask} for n, o in enumerate(LISTED, 1)}
    assert_holds(read(json.dumps(numbered), as_of=QUOTED), spot=None)


def test_schwab_nests_a_list_in_each_option(read):
    tree = {"symbol": "$SPX", "underlyingPrice": SPOT, "volatility": 29.0}
    for o in LISTED:
        option = {
            "symbol": o.occ("SPXW  "),
            "bid": o.bid,
            "ask": o.ask,
            "quoteTimeInLong": 1000 * int(QUOTED.timestamp()),
        }
        option |= {
            "optionDeliverablesList": [{"symbol": "$SPX", "deliverableUnits": 100.0}],
            "strikePrice": o.strike,
        }
        side = tree.setdefault("callExpDateMap" if o.right == "C" else "putExpDateMap", {})
        side.setdefault(f"{o.day}:36", {})[str(o.strike)] = [option]
    assert_holds(read(json.dumps(tree)))


def by_contract(flat):
    def contract(r):
        return {"root": "SPXW", "expiration": r["expiry"], "strike": r["strike"], "right": r["right"]}

    response = [
        {"ticks": [[r["timestamp"], r["bid"], r["ask"], SPOT]], "contract": contract(r)} for r in flat
    ]
    return {"header": {"format": ["timestamp", "bid", "ask", "spot"]}, "response": response}


@pytest.mark.parametrize(
    "document",
    [
        [list(HEADER), *(list(r.values()) for r in FLAT)],
        {"fields": HEADER, "data": [list(r.values()) for r in FLAT]},
        [[[r] for r in FLAT]],
        [
            {k: v for k, v in r.items() if k not in ("bid", "ask")}
            | {"bids": [[r["bid"], 5]], "asks": [[r["ask"], 5]]}
            for r in FLAT
        ],
        by_contract(FLAT),
    ],
    ids=["header first", "fields", "lists of lists", "order books", "ticks"],
)
def test_nested_lists(read, document):
    assert_holds(read(json.dumps(document)))


def test_a_refusal_lists_the_keys_of_the_options_and_not_those_of_a_stray_object(read):
    def side(right):
        return [
            {"timestamp": QUOTED.isoformat(), "strike": o.strike, "worth": o.bid}
            for o in LISTED[:18]
            if o.right == right
        ]

    chain = {
        "asset": "SPX",
        "expiry": "20240419",
        "ce": side("C"),
        "pe": side("P"),
        "instrument": {"strike": 0, "ltp": 0},
    }
    with pytest.raises(InputError, match=r"--column price=KEY.*'worth'"):
        read(json.dumps({"chain": chain}))
    for found in (
        read(json.dumps(chain), columns={"price": "worth"}),
        read(json.dumps(chain).replace("worth", "last_traded_price")),
    ):
        assert (sorted(found.bid), found.problems) == (sorted(o.bid for o in LISTED[:18]), ())


@pytest.mark.parametrize("heading", ["Expiration: {:%Y-%m-%d}", "{:%d %b %y}  (36)  100"])
def test_sections_under_their_expiry_and_right(read, heading):
    text = "As of: 2024-03-14 13:30 ET\n"
    for day in EXPIRIES:
        text += heading.format(day) + "\n"
        for side in ("Calls", "Puts"):
            own = [[o.strike, o.bid, o.ask] for o in LISTED if (o.day, o.right) == (day, side[0])]
            text += f"{side}\n{as_csv(own, ['Strike', 'Bid', 'Ask'])}"
    assert_holds(read(text, underlying="SPX"), spot=None)
    with pytest.raises(InputError, match="--expiry is for a file that gives no expiry"):
        read(text, expiry="2024-04-19")


def test_the_times_of_bars_and_trades_are_not_the_quotes(read):
    def snapshot(o):
        quote, old = (
            {"ap": o.ask, "bp": o.bid, "c": "A", "t": QUOTED.isoformat()},
            {"t": "2024-03-13T04:00:00Z"},
        )
        return {"dailyBar": old, "latestQuote": quote, "latestTrade": old | {"p": 1}, "minuteBar": old}

    assert_holds(read(json.dumps({"snapshots": {o.occ(): snapshot(o) for o in LISTED}})), spot=None)
