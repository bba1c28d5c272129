import json

import hypothesis
import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from essvi.bridge.mapping.rule import EVENT_TYPES
from essvi.bridge.translation import DEAD_LETTER_REASONS, translators
from essvi.engine.outcomes import Refusal
from essvi.errors import InputError
from essvi.market.wire.decode import validate
from essvi.settings import Settings, load_settings
from tests.bridge.sources import OPTION, QUOTE, QUOTES, SYMBOL, TS, mapping, refusal

MESSAGE = {"sym": SYMBOL, "t": TS, "q": {"bp": 101.2, "ap": 101.9}}
SPOTS = {"type": "spot", "fields": {"symbol": "s", "ts": "t", "price": "p"}}


def quotes(fields=(), **keys):
    return mapping(QUOTES | {"fields": QUOTES["fields"] | dict(fields)} | keys)


@pytest.mark.parametrize(
    ("symbol", "differences"),
    [
        (SYMBOL, {}),
        ("O:SPXW260402C06000000", {}),
        (".SPXW260402C6000", {}),
        ("SPX   260402P06000000", {"root": "SPX", "right": "P"}),
        ("AAPL1 260402C00012500", {"root": "AAPL1", "underlying": "AAPL", "strike": 12.5}),
        ("BTC-2APR26-6000-C", {"root": None, "underlying": "BTC", "expiry": 1_775_116_800_000_000}),
    ],
)
def test_a_symbol_gives_five_fields(symbol, differences):
    expected = {name: value for name, value in (QUOTE | differences).items() if value is not None}
    assert quotes()(MESSAGE | {"sym": symbol}) == [expected]


@pytest.mark.parametrize(
    ("ticker", "name"), [("I:SPX", "SPX"), ("^GSPC", "SPX"), ("BRK.B", "BRKB"), ("T", "T")]
)
def test_a_spots_symbol_names_the_underlying_as_the_options_do(ticker, name):
    assert mapping(SPOTS)({"s": ticker, "t": TS, "p": 5})[0]["underlying"] == name


def test_a_field_or_a_constant_outranks_the_symbol():
    read = quotes({"expiry": "e"}, constants={"underlying": "Mine"})
    assert read(MESSAGE | {"e": 20260403}) == [QUOTE | {"underlying": "Mine", "expiry": "2026-04-03"}]


@pytest.mark.parametrize(
    "written",
    [TS // 10**6, TS // 1000, TS, TS * 1000, str(TS * 1000), TS / 1e6, "2026-03-04T15:55:00.000000000-05:00"],
)
def test_times_in_any_unit(written):
    assert quotes()(MESSAGE | {"t": written}) == [QUOTE]


def test_a_time_with_no_offset_needs_a_zone():
    local = MESSAGE | {"t": "2026-03-04 15:55:00"}
    assert "give the source a `zone`" in refusal(quotes()(local))
    assert quotes(zone="America/New_York")(local) == [QUOTE]
    assert "no time of day" in refusal(quotes(zone="UTC")(MESSAGE | {"t": "2026-03-04"}))


def test_paths():
    fields = {"symbol": "$key", "ts": '"a.b".t', "bid": "bids[0][1]", "ask": "asks.0.px", "spot": "no.such?"}
    message = {"a.b": {"t": TS}, "bids": [[5, "101.2"]], "asks": [{"px": 101.9}]}
    read = quotes(fields)
    assert read(message, SYMBOL.encode()) == [QUOTE]
    assert read(message | {"bids": [], "asks": None}, SYMBOL.encode()) == [QUOTE | {"bid": None, "ask": None}]
    assert "the record has no key" in refusal(read(message))


def test_a_scale_gives_the_decimal_that_was_meant():
    read = quotes({"strike": "k"}, scales={"bid": 1e-9, "ask": 1e-4, "strike": 0.001})
    for cents in range(1, 3000, 7):
        (quote,) = read(MESSAGE | {"k": 10 * cents, "q": {"bp": str(cents * 10**7), "ap": 100 * cents}})
        assert quote["bid"] == quote["ask"] == quote["strike"] == float(f"{cents}e-2")
    assert quotes(scales={"bid": 2.5})(MESSAGE)[0]["bid"] == 253


def test_marks_of_no_value_and_codes():
    read = quotes({"right": "cp"}, missing=[-1, "N/A"], scales={"bid": 0.01}, codes={"right": {"2": "put"}})
    for mark in (-1, -1.0, "-1", "N/A", "", None, float("nan")):
        assert read(MESSAGE | {"cp": 2, "q": {"bp": mark, "ap": 101.9}}) == [
            QUOTE | {"bid": None, "right": "P"}
        ]
    assert "`codes` can translate it" in refusal(read(MESSAGE | {"cp": 1}))


def test_a_mean_needs_all_its_numbers():
    read = mapping(SPOTS | {"fields": SPOTS["fields"] | {"price": ["b", "a"]}, "scales": {"price": 0.5}})
    assert read({"s": "XYZ", "t": TS, "b": 10, "a": 12})[0]["price"] == 5.5
    assert read({"s": "XYZ", "t": TS, "b": 0, "a": 12}) == []
    assert "has no field 'a'" in refusal(read({"s": "XYZ", "t": TS, "b": 10}))


def test_each_source_of_a_topic_takes_its_own_kind_from_an_array():
    read = mapping(QUOTES | {"where": {"sym": "SPX*", "ev": ["Q", 7]}}, SPOTS | {"where": {"live": True}})
    spot = {"s": "SPX", "t": TS, "p": 6000, "live": True}
    others = [MESSAGE, MESSAGE | {"ev": "QQ"}, spot | {"live": False}, MESSAGE | {"ev": 7, "sym": "NDX"}, 5]
    assert [event["type"] for event in read([*others, spot, MESSAGE | {"ev": 7}])] == ["spot", "quote"]


def test_one_bad_element_costs_only_itself():
    first, letter, last = quotes()([MESSAGE, MESSAGE | {"t": None}, MESSAGE])
    assert first == last == QUOTE
    assert (letter.offset, letter.element, json.loads(letter.payload)) == (7, 1, MESSAGE | {"t": None})


def test_a_flood_of_bad_elements_is_counted_in_few_letters():
    outcomes = quotes()([{}] * 1000 + [MESSAGE])
    assert (len(outcomes), outcomes[-1]) == (101, QUOTE)
    assert sum(letter.count for letter in outcomes[:-1]) == 1000


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"q": {"bpx": 1, "ap": 2}},
            "`bid` of a quote, from q.bp: 'q' has no field 'bp' (did you mean 'bpx'?)",
        ),
        ({"q": [{"bp": 1}]}, "'q' is a list, so it needs an index"),
        (
            {"q": {"bp": "1,5", "ap": True}},
            "'1,5' is not a number; `ask` of a quote, from q.ap: 'True' is not",
        ),
        ({"q": {"bp": -1, "ap": 2}}, "`bid` of a quote, from q.bp: -1.0: Expected `float` >= 0.0"),
        ({"sym": "SPY"}, "`symbol` of a quote, from sym: 'SPY' is not an option symbol"),
        ({"sym": None}, "`symbol` of a quote, from sym: it has no value"),
        ({"t": 12}, "`ts` of a quote, from t: 12 is not between the years"),
        ({"t": None}, "`ts` of a quote, from t: it has no value"),
    ],
)
def test_a_field_that_does_not_map_is_named(change, words):
    assert words in refusal(quotes()(MESSAGE | change))


def test_no_depth_of_nesting_stops_the_bridge():
    translator = translators(Settings(sources=[QUOTES | {"topic": "t"}]), None)["t"]
    for depth in range(800, 1010):
        value = json.dumps(MESSAGE | {"t": "here"}).replace('"here"', "[" * depth + "]" * depth)
        (run,) = translator.translate_all(iter([(0, None, value.encode())]))
        assert [type(entry) for entry in run.entries] == [Refusal]


def test_a_name_that_the_worker_would_refuse_is_refused_with_its_origin():
    assert "cannot hold a brace" in refusal(quotes({"underlying": "u"})(MESSAGE | {"u": "{x}"}))


EXAMPLES = {
    "quote": QUOTE | {"bid_size": 1.0, "ask_size": 2.0, "spot": 6001.0},
    "trade": OPTION | {"price": 1.5, "size": 3.0, "spot": 6001.0},
    "spot": {"underlying": "SPX", "price": 6001.0},
    "forward": {
        "underlying": "SPX",
        "expiry": TS + 10**12,
        "forward": 6010.0,
        "discount": 0.99,
        "spot": 6001.0,
    },
    "heartbeat": {"underlying": "SPX"},
    "dividend": {"underlying": "SPY", "ex_date": "2026-03-20", "amount": 1.83},
    "announcement": {"underlying": "NVDA", "at": TS + 10**12, "cancelled": True},
    "rates": {"curve": "USD", "points": [[0.25, 0.043], [1.0, 0.045]]},
}


@pytest.mark.parametrize("kind", EVENT_TYPES)
def test_every_field_of_every_type_can_be_mapped(kind):
    event = EXAMPLES[kind] | {"type": kind, "ts": TS}
    names = [field.name for field in msgspec.structs.fields(EVENT_TYPES[kind])]
    (mapped,) = mapping({"type": kind, "fields": {name: f"x.{name}" for name in names}})({"x": event})
    assert json.loads(json.dumps(mapped)) == event


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()) | st.just(10**400)
JUNK = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("bp"), inner))


@pytest.mark.parametrize("kind", EVENT_TYPES)
@given(data=st.data())
def test_any_value_gives_a_valid_event_or_a_dead_letter(kind, data):
    event = {name: value for name, value in EXAMPLES[kind].items() if name != "type"} | {"ts": TS}
    read = mapping({"type": kind, "fields": {name: name for name in event}})
    (outcome,) = read(event | {data.draw(st.sampled_from(sorted(event))): data.draw(JUNK)})
    assert outcome.reason in DEAD_LETTER_REASONS if isinstance(outcome, Refusal) else validate(outcome)


SOUND = MESSAGE | {"b": 1, "k": 7, "s": 0.5}
ODD = LEAVES | st.sampled_from([0, -1, -0.0, "1.5", 1e13, SYMBOL, "BTC-2APR26-6000-C", TS // 1000, [1], {}])


@given(
    changes=st.lists(st.dictionaries(st.sampled_from(sorted(SOUND)), ODD, max_size=1), min_size=1, max_size=3)
)
@hypothesis.settings(max_examples=300)
def test_mapping_by_columns_gives_what_mapping_one_by_one_gives(changes):
    fields = QUOTES["fields"] | {"bid": "b", "strike": "k", "spot": "s"}
    source = QUOTES | {
        "topic": "t",
        "fields": fields,
        "scales": {"strike": 0.1},
        "constants": {"ask_size": 2},
    }
    translator = translators(Settings(sources=[source]), None)["t"]
    records = [(n, None, json.dumps(SOUND | change).encode()) for n, change in enumerate(changes)]
    runs = list(translator.translate_all(iter(records)))
    singly = [entry for record in records for entry in translator.translate(*record)]
    assert repr([entry for run in runs for entry in run.entries]) == repr(singly)
    assert len(runs) == 1 or any(changes)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"type": "qoute"}, "`type` must be one of quote, trade"),
        ({"fields": {"symbol": "s", "ts": "t", "bid": "b"}}, "a quote needs ask"),
        ({"constants": {"bidd": 1}}, "no field 'bidd'; did you mean bid?"),
        ({"constants": {"bid": 1}}, "'bid' is in both"),
        ({"constants": {"right": "X"}}, "the constant `right`"),
        ({"scales": {"strike": 0.001}}, "'strike' has a scale or codes, but no path"),
        ({"scales": {"symbol": 2}}, "'symbol' is no number"),
        ({"each": "a..b"}, "'a..b' is not a path"),
        ({"topic": "market-events"}, "the bridge writes this topic"),
    ],
)
def test_a_faulty_source_is_refused_at_the_start(change, words):
    with pytest.raises(InputError, match=r"^bad settings: sources\.0 \(") as caught:
        mapping(QUOTES | change)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            '[[sources]]\ntopic = "t"\npreset = "polygon"\nfeilds = {}',
            "sources.0.feilds (did you mean fields?)",
        ),
        ('[[sources]]\ntopic = "t"', "needs `type` and `fields`, or a `preset`"),
        ('[[sources]]\ntopic = "t"\npreset = "polygon"\ntype = "quote"', "remove `type`"),
        ('[sources]\ntopic = "t"', "write [[sources]], with two brackets"),
        ('[bridge]\nregistry_url = "https://user:s3cret@host"', "not in the URL"),
    ],
)
def test_faulty_settings_are_named(tmp_path, text, words):
    (path := tmp_path / "essvi.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        load_settings(path, environ={})
    assert words in str(caught.value)
    assert "s3cret" not in str(caught.value)
