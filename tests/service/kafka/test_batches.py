"""The compiled unpacking, against batches that kafka-python builds."""

from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatchBuilder

from essvi.service.kafka.batches import records_of
from essvi.service.kafka.internals import WholeBatch

HEADER_BYTES = 61
fields = st.none() | st.binary(max_size=300)
headers = st.lists(st.tuples(st.text(max_size=5), fields), max_size=2)
contents = st.lists(st.tuples(st.integers(1, 300), fields, fields, headers), min_size=1, max_size=20)


def build(records, codec=0):
    """The batch, and its records; offsets have gaps, as after compaction."""
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, batch_size=10**6)
    offset, expected = -1, []
    for gap, key, value, extra in records:
        offset += gap
        builder.append(offset, (-1) ** gap * gap * 10**9 + 10**12, key, value, extra)
        expected.append((offset, key, value))
    return builder.build(), expected


def unpack(batch, start=0):
    return list(records_of([SimpleNamespace(value=WholeBatch(batch))], start))


@given(contents, st.integers(0, 4), st.integers(0, 1000))
def test_every_record_from_the_start_on_comes_out_as_it_went_in(records, codec, start):
    batch, expected = build(records, codec)
    assert unpack(batch, start) == [record for record in expected if record[0] >= start]


@given(contents, st.data())
def test_a_batch_cut_short_is_refused(records, data):
    batch, _ = build(records)
    with pytest.raises(CorruptRecordError):
        unpack(batch[: data.draw(st.integers(HEADER_BYTES, len(batch) - 1))])


@given(contents, st.binary(min_size=1, max_size=12), st.integers(0, 40))
def test_damage_gives_records_or_a_refusal(records, junk, place):
    batch, expected = build(records)
    batch[HEADER_BYTES + place : HEADER_BYTES + place + len(junk)] = junk
    try:
        assert len(unpack(batch)) <= len(expected)
    except CorruptRecordError:
        return
