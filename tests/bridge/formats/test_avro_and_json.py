"""The bytes come from Confluent's own serializers, and bare Avro from Apache's library."""

import io
import json
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import avro.io
import avro.schema
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer

from essvi.bridge.formats.registry import RegistryUnavailable
from essvi.errors import InputError
from tests.bridge.registry_mock import VALUE
from tests.bridge.sources import QUOTE, QUOTES, SYMBOL, TS, mapping, refusal


def record(name, /, **fields):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


SIDES = record("Sides", bp=["null", "double"], ap=["null", "double"])
NBBO = record("Nbbo", sym="string", t="long", q=SIDES)
MESSAGE = {"sym": SYMBOL, "t": TS, "q": {"bp": 101.2, "ap": 101.9}}
AVRO = QUOTES | {"format": "avro"}


def serialized(registry, schema=NBBO, message=MESSAGE):
    return AvroSerializer(registry.client(), json.dumps(schema))(message, VALUE)


def from_registry(registry, source=AVRO, **bridge):
    return mapping(source, bridge={"registry_url": registry.url} | bridge)


def test_each_record_is_read_with_its_own_schema_and_each_schema_is_fetched_once(registry):
    evolved = record("Nbbo", venue="string", q=SIDES, t="long", sym="string")
    records = [serialized(registry), serialized(registry, evolved, MESSAGE | {"venue": "C2"})]
    registry.requests.clear()
    read = from_registry(registry)
    assert [read(value) for value in records * 3] == [[QUOTE]] * 6
    assert registry.requests == ["/schemas/ids/1", "/schemas/ids/2"]


def test_a_schema_may_refer_to_another(registry):
    client = registry.client()
    client.register_schema("md/sides", Schema(json.dumps(SIDES), "AVRO"))
    text = json.dumps(record("Nbbo", sym="string", t="long", q="Sides"))
    schema = Schema(text, "AVRO", [SchemaReference("Sides", "md/sides", 1)])
    assert from_registry(registry)(AvroSerializer(client, schema)(MESSAGE, VALUE)) == [QUOTE]


def test_logical_types_enums_and_unions(registry):
    schema = record(
        "Trade",
        name="string",
        at={"type": "long", "logicalType": "timestamp-micros"},
        day={"type": "int", "logicalType": "date"},
        k={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 3},
        side={"type": "enum", "name": "Side", "symbols": ["CALL", "PUT"]},
        px=["null", "double"],
    )
    at = datetime(2026, 3, 4, 20, 55, 0, 7, UTC)
    message = {
        "name": "XYZ",
        "at": at,
        "day": date(2026, 4, 2),
        "k": Decimal("12.345"),
        "side": "PUT",
        "px": 1.5,
    }
    fields = {
        "underlying": "name",
        "ts": "at",
        "expiry": "day",
        "strike": "k",
        "right": "side",
        "price": "px",
    }
    read = from_registry(registry, {"type": "trade", "format": "avro", "fields": fields})
    expected = {"underlying": "XYZ", "ts": TS + 7, "expiry": "2026-04-02", "strike": 12.345, "right": "P"}
    assert read(serialized(registry, schema, message)) == [{"type": "trade", "price": 1.5} | expected]


def test_a_schema_file_reads_bare_and_framed_records_and_never_takes_one_for_the_other(registry, tmp_path):
    (path := tmp_path / "nbbo.avsc").write_text(json.dumps(NBBO), "utf-16")
    stream = io.BytesIO()
    avro.io.DatumWriter(avro.schema.parse(json.dumps(NBBO))).write(MESSAGE, avro.io.BinaryEncoder(stream))
    bare, framed = stream.getvalue(), serialized(registry)
    plain, framing = (mapping(AVRO | {"schema_file": path, "framed": flag}) for flag in (False, True))
    assert plain(bare) == framing(framed) == [QUOTE]
    assert "try framed = true" in refusal(plain(framed))
    assert "not in Confluent's wire format" in refusal(framing(bare))


def test_damaged_records_are_dead_letters(registry):
    value, read = serialized(registry), from_registry(registry)
    for damaged in [*(value[:size] for size in range(len(value))), value + b"\0", value[:5] + b"\xff" * 20]:
        assert refusal(read(damaged)).startswith("malformed")


def test_an_unknown_id_is_a_dead_letter_and_is_not_asked_for_again_at_once(registry):
    read = from_registry(registry)
    assert {refusal(read(b"\0\0\0\0\x09abc")) for _ in range(5)} == {
        "unknown_schema: schema 9: the schema registry has no /schemas/ids/9"
    }
    assert len(registry.requests) == 1


@pytest.mark.parametrize(("status", "advice"), [(500, "registry's log"), (403, "registry_password")])
def test_a_failing_registry_costs_no_record(registry, status, advice):
    value, read = serialized(registry), from_registry(registry)
    registry.status = status
    with pytest.raises(RegistryUnavailable, match=advice):
        read(value)
    registry.status = None
    assert read(value) == [QUOTE]


def test_a_registry_that_is_down_costs_no_record(registry):
    value, read = serialized(registry), from_registry(registry)
    registry.close()
    with pytest.raises(RegistryUnavailable, match=r"check bridge\.registry_url"):
        read(value)


def test_the_login_is_sent_and_never_shown(registry):
    value = serialized(registry)
    registry.login = "Basic dXNlcjpzM2NyZXQ="
    assert from_registry(registry, registry_username="user", registry_password="s3cret")(value) == [QUOTE]
    with pytest.raises(RegistryUnavailable) as caught:
        from_registry(registry, registry_username="user", registry_password="wr0ng")(value)
    assert "401" in str(caught.value)
    assert "wr0ng" not in str(caught.value)


def test_json_in_confluents_frame_needs_no_registry(registry):
    schema = json.dumps({"title": "Nbbo", "type": "object"})
    value = JSONSerializer(schema, registry.client())(MESSAGE, VALUE)
    assert value[0] == 0
    assert mapping(QUOTES)(value) == [QUOTE]
    assert 'it is json, and the source has format = "avro"' in refusal(from_registry(registry)(value))
    assert '`format` may be "avro"' in refusal(mapping(QUOTES)(serialized(registry)))


@pytest.mark.parametrize("value", [b"", b"{", b"\xff\xfe", b"[" * 100_000, b'{"a":1}{"a":2}'])
def test_what_is_not_json_is_a_dead_letter(value):
    assert refusal(mapping(QUOTES)(value)).startswith("malformed")


def test_what_a_format_lacks_is_said_at_the_start(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="needs a `schema_file`, or `registry_url`"):
        mapping(AVRO)
    (path := tmp_path / "bad.avsc").write_text('{"type": "record"}')
    with pytest.raises(InputError, match=r"bad\.avsc: not a valid Avro schema"):
        mapping(AVRO | {"schema_file": path})
    monkeypatch.setitem(sys.modules, "essvi.bridge.formats.avro", None)
    with pytest.raises(InputError, match=r"pip install 'essvi-worker\[avro\]'"):
        mapping(AVRO | {"schema_file": path})
