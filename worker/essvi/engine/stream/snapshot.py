"""An underlying's whole state as bytes: one byte of format version, then MessagePack under zstd."""

import msgspec
import numpy as np
import zstandard

from essvi.engine.fit.job import Previous
from essvi.engine.stream.jump_guard import JumpGuard
from essvi.engine.stream.underlying import Underlying
from essvi.errors import EssviError
from essvi.market.window.contents import ForwardEvent
from essvi.market.window.rows import COLUMNS

VERSION = 1


class State(msgspec.Struct):
    name: str
    last_offset: int
    now: int
    passed: int
    attempted: int
    horizon: int
    previous: Previous | None
    held: JumpGuard
    spots: dict[int, float]
    carries: dict[int, list[ForwardEvent]]
    rows: bytes
    """Little-endian doubles, column after column, which compresses best."""


def dump(underlying: Underlying) -> bytes:
    window = underlying.window
    state = State(
        name=underlying.name,
        last_offset=underlying.last_offset,
        now=underlying.now,
        passed=underlying.passed,
        attempted=underlying.attempted,
        horizon=window.horizon,
        previous=underlying.previous,
        held=underlying.held,
        spots=window.spots,
        carries=window.carries,
        rows=window.rows.astype("<f8", copy=False).tobytes(order="F"),
    )
    packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
    return bytes([VERSION]) + packer.compress(msgspec.msgpack.encode(state))


def read(blob: bytes) -> State:
    """Raises `EssviError` if the bytes are damaged or from a later release."""
    if blob[:1] != bytes([VERSION]):
        raise EssviError(f"a stored snapshot has format {list(blob[:1])}, but this release reads {VERSION}")
    try:
        return msgspec.msgpack.decode(zstandard.decompress(blob[1:]), type=State)
    except (zstandard.ZstdError, msgspec.DecodeError) as error:
        raise EssviError(f"a stored snapshot is damaged: {error}") from None


def load(state: State, underlying: Underlying) -> None:
    """Puts a state into a new `Underlying`."""
    underlying.last_offset = underlying.restored_through = state.last_offset
    underlying.now, underlying.passed, underlying.attempted = state.now, state.passed, state.attempted
    underlying.previous, underlying.held = state.previous, state.held
    window = underlying.window
    window.horizon, window.spots, window.carries = state.horizon, state.spots, state.carries
    window.load(np.frombuffer(state.rows, "<f8").reshape(COLUMNS, -1).T.astype(np.float64, order="C"))
    underlying.resume()
