"""JSON, bare or in Confluent's frame. It names its own fields, so its schema is never fetched."""

import json

import msgspec

from essvi.bridge.formats.framing import FRAME_BYTES, is_framed
from essvi.market.wire.events import Refused

_decode = msgspec.json.Decoder().decode


def decode_json(record: bytes) -> object:
    try:
        return _decode(record if record[:1] != b"\0" else record[FRAME_BYTES:])
    except (ValueError, msgspec.DecodeError, RecursionError):
        return _decode_leniently(record)


def _decode_leniently(record: bytes) -> object:
    """The standard library also reads NaN, which Python producers write for no value."""
    framed = is_framed(record)
    try:
        return json.loads(record[FRAME_BYTES * framed :].decode("utf-8-sig"))
    except RecursionError:
        raise Refused("malformed", "the JSON is nested too deeply") from None
    except ValueError as error:
        hint = '; it begins like Confluent\'s frame, so `format` may be "avro" or "protobuf"' * framed
        raise Refused("malformed", f"not JSON in UTF-8: {error}{hint}") from None
