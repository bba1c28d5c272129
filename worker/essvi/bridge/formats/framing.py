"""Confluent's wire format: a zero byte, the schema's id in four bytes, then the payload."""

from essvi.market.wire.events import Refused

FRAME_BYTES = 5


def is_framed(record: bytes) -> bool:
    """Neither JSON in UTF-8 nor a Protobuf message can begin with a zero byte. Avro can."""
    return len(record) >= FRAME_BYTES and record[0] == 0


def schema_id(record: bytes) -> int:
    """Raises `Refused` if the record has no frame."""
    if not is_framed(record):
        raise Refused("malformed", "not in Confluent's wire format, which begins with a zero byte and an id")
    return int.from_bytes(record[1:FRAME_BYTES], "big")


def message_indexes(record: bytes) -> tuple[tuple[int, ...], int]:
    """Which message of its schema a framed Protobuf record holds, and where the payload begins.

    After the frame come a count and that many indexes, the outermost first. A count of 0 stands for (0,).
    """
    count, at = _zigzag(record, FRAME_BYTES)
    indexes = []
    for _ in range(count):
        index, at = _zigzag(record, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _zigzag(record: bytes, at: int) -> tuple[int, int]:
    """A variable-length number that is not negative, and the place after it."""
    number = 0
    for place, byte in enumerate(record[at : at + 5]):  # 32 bits, 7 to a byte
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            if number & 1:
                break
            return number >> 1, at + place + 1
    raise Refused("malformed", "Confluent's frame is not followed by Protobuf's message indexes")
