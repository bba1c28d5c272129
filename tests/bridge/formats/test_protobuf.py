"""The bytes come from Confluent's own serializer, on classes that protoc generates."""

import importlib
import subprocess
import sys
from pathlib import Path

import grpc_tools
import pytest
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer

from essvi.errors import InputError
from tests.bridge.registry_mock import VALUE
from tests.bridge.sources import QUOTE, QUOTES, SYMBOL, TS, mapping, refusal

SIDES = """syntax = "proto3"; package md;
import "google/protobuf/wrappers.proto";
message Sides { optional double bp = 1; google.protobuf.FloatValue ap = 2; }
"""
FEED = """syntax = "proto3"; package md;
import "google/protobuf/timestamp.proto";
import "bridge_sides.proto";
message Nbbo { string sym = 1; google.protobuf.Timestamp t = 2; Sides q = 3; double spot = 4; }
message Tape {
  message Header { int32 id = 1; }
  message Prints {
    enum Side { CALL = 0; PUT = 1; }
    message Print { sint64 strike = 1; Side side = 2; map<string, double> prices = 3; }
    uint64 nanos = 1;
    repeated Print prints = 2;
  }
}
"""
PROTOBUF = QUOTES | {"format": "protobuf"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schemas")
    (folder / "bridge_sides.proto").write_text(SIDES)
    (folder / "bridge_feed.proto").write_text(FEED)
    options = [
        "-I.",
        f"-I{Path(grpc_tools.__file__).with_name('_proto')}",
        "--python_out=.",
        "--include_imports",
    ]
    files = ["-ofeed.desc", "bridge_sides.proto", "bridge_feed.proto"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *options, *files], cwd=folder, check=True)
    return folder


@pytest.fixture
def feed(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    return importlib.import_module("bridge_feed_pb2")


@pytest.fixture
def nbbo(feed):
    return feed.Nbbo(sym=SYMBOL, t={"seconds": TS // 10**6}, q={"bp": 101.2, "ap": {"value": 101.9}})


def serialized(registry, message):
    return ProtobufSerializer(type(message), registry.client())(message, VALUE)


def from_registry(registry, source=PROTOBUF):
    return mapping(source, bridge={"registry_url": registry.url})


@pytest.mark.parametrize("as_text", [(), ("sides",), ("feed",), ("sides", "feed")])
def test_a_registry_may_give_each_schema_as_a_descriptor_or_as_text(registry, nbbo, as_text):
    value = serialized(registry, nbbo)
    for name, subject, text in (("sides", "bridge_sides.proto", SIDES), ("feed", "t-value", FEED)):
        if name in as_text:
            registry.subjects[subject][0]["schema"] = text
            registry.schemas[int.from_bytes(value[1:5]) - 1]["schema"] = registry.subjects["t-value"][0][
                "schema"
            ]
    assert from_registry(registry)(value) == [QUOTE]


def test_an_unset_side_is_absent_and_a_spot_of_zero_is_no_spot(registry, nbbo):
    nbbo.q.ClearField("bp")
    read = from_registry(registry, PROTOBUF | {"fields": QUOTES["fields"] | {"spot": "spot"}})
    assert read(serialized(registry, nbbo)) == [QUOTE | {"bid": None}]


def test_a_nested_message_with_lists_maps_and_enums(registry, feed):
    prints = [
        {"strike": 5000, "prices": {"last": 1.5}},
        {"strike": 5500, "side": "PUT", "prices": {"last": 2}},
    ]
    value = serialized(registry, feed.Tape.Prints(nanos=1000 * TS, prints=prints))
    assert value[5:8] == bytes([4, 2, 2])  # two indexes: 1 and 1
    source = {
        "type": "trade",
        "format": "protobuf",
        "each": "prints",
        "fields": {"ts": "$.nanos", "strike": "strike", "right": "side", "price": "prices.last"},
        "constants": {"underlying": "XYZ", "expiry": "2026-04-02"},
        "scales": {"strike": 0.01},
    }
    trades = from_registry(registry, source)(value)
    assert [(t["ts"], t["strike"], t["right"], t["price"]) for t in trades] == [
        (TS, 50, "C", 1.5),
        (TS, 55, "P", 2),
    ]


def test_confluents_own_types_need_no_reference(registry):
    text = """syntax = "proto3"; import "confluent/meta.proto"; import "confluent/type/decimal.proto";
    message Tick { int64 t = 1; confluent.type.Decimal p = 2 [(confluent.field_meta) = {doc: "price"}]; }"""
    registry.register("ticks", {"schema": text, "schemaType": "PROTOBUF"})
    source = {"type": "spot", "format": "protobuf", "fields": {"ts": "t", "price": "p"}}
    read = from_registry(registry, source | {"constants": {"underlying": "XYZ"}})
    # t = 2³⁰; p = 0x3039 (12345) with a scale of 2.
    (spot,) = read(bytes.fromhex("0000000001 00 088080808004 1206 0a023039 1802"))
    assert (spot["ts"], spot["price"]) == (2**30 * 10**6, 123.45)


@pytest.mark.parametrize("name", ["bridge_feed.proto", "feed.desc"])
def test_a_schema_file_reads_bare_and_framed_records(registry, folder, nbbo, name):
    read = mapping(PROTOBUF | {"schema_file": folder / name, "message": "Nbbo"})
    assert read(nbbo.SerializeToString()) == read(serialized(registry, nbbo)) == [QUOTE]


def test_damaged_records_are_dead_letters(registry, nbbo):
    value, read = serialized(registry, nbbo), from_registry(registry)
    for damaged in (value[:5], value[:-1], value[:5] + b"\x02\x7e", value[:5] + b"\x01", value[6:]):
        assert refusal(read(damaged)).startswith("malformed")


def test_a_schema_that_cannot_be_used_says_why(registry, folder, tmp_path):
    with pytest.raises(InputError, match="set `message` to one of its messages: Nbbo, Tape"):
        mapping(PROTOBUF | {"schema_file": folder / "feed.desc"})
    (path := tmp_path / "bad.proto").write_text('syntax = "proto3";\nmessage A { Missing b = 1; }')
    with pytest.raises(InputError, match=r'bad\.proto:2:.*"Missing" is not defined'):
        mapping(PROTOBUF | {"schema_file": path})
    registry.register("other", {"schema": SIDES, "schemaType": "PROTOBUF"})
    outside = [{"name": "../outside.proto", "subject": "other", "version": 1}]
    registry.register("t", {"schema": FEED, "schemaType": "PROTOBUF", "references": outside})
    assert "cannot be the name of an import" in refusal(from_registry(registry)(b"\0\0\0\0\x02\0"))
