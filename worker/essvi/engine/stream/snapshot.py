"""An underlying's whole state, or a partition's curves, as bytes.

Each is one byte of format version, then MessagePack under zstd. Format 2 only adds fields to format 1.
"""

from datetime import date
from typing import TypeVar

import msgspec
import numpy as np
import zstandard

from essvi.engine.fit.job import Previous
from essvi.engine.stream.curves import Curves
from essvi.engine.stream.jump_guard import JumpGuard
from essvi.engine.stream.lookahead import Lookahead
from essvi.engine.stream.underlying import Underlying
from essvi.errors import EssviError
from essvi.market.reference import ReferenceLog
from essvi.market.roots import Series
from essvi.market.window.contents import ForwardEvent
from essvi.market.window.rows import COLUMNS
from essvi.model.arrays import Floats

VERSION = 2

_Stored = TypeVar("_Stored")


class Basis(msgspec.Struct):
    """What the settings made of the state, to be held against those of a later start."""

    premium: str
    trade_date: date
    close: int
    """Of the session that was next to close; 0 if there was no event time."""
    dated: list[tuple[str, str | None, int]]
    """The expiries that came as a date: that, the root, and the instant they meant."""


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
    other_series: dict[int, bytes] = {}
    lookahead: Lookahead = msgspec.field(default_factory=Lookahead)
    reference: ReferenceLog = msgspec.field(default_factory=ReferenceLog)
    closed: list[date] = []
    prices_dropped_at: int = 0
    basis: Basis | None = None


class _CurvesState(msgspec.Struct):
    last_offset: int
    logs: dict[str, ReferenceLog]


def _pack(state: msgspec.Struct) -> bytes:
    packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
    return bytes([VERSION]) + packer.compress(msgspec.msgpack.encode(state))


def _unpack(blob: bytes, kind: type[_Stored]) -> _Stored:
    if not (blob and 1 <= blob[0] <= VERSION):
        raise EssviError(
            f"a stored snapshot has format {list(blob[:1])}, but this release reads 1 to {VERSION}"
        )
    try:
        return msgspec.msgpack.decode(zstandard.decompress(blob[1:]), type=kind)
    except (zstandard.ZstdError, msgspec.DecodeError) as error:
        raise EssviError(f"a stored snapshot is damaged: {error}") from None


def _as_bytes(rows: Floats) -> bytes:
    return rows.astype("<f8", copy=False).tobytes(order="F")


def _as_rows(data: bytes) -> Floats:
    return np.frombuffer(data, "<f8").reshape(COLUMNS, -1).T.astype(np.float64, order="C")


def dump(underlying: Underlying) -> bytes:
    window, clock, surfaces = underlying.window, underlying.clock, underlying.surfaces
    dated = [each for each in underlying.intake.contracts.dated() if each[2] in window.strikes]
    state = State(
        name=underlying.name,
        last_offset=underlying.last_offset,
        now=clock.now,
        passed=clock.passed,
        attempted=clock.attempted,
        horizon=window.horizon,
        previous=surfaces.previous,
        held=underlying.admission.held,
        spots=window.spots,
        carries=window.carries,
        rows=_as_bytes(window.rows),
        other_series={
            int(series): _as_bytes(store.rows) for series, store in window.stores.items() if series
        },
        lookahead=underlying.lookahead,
        reference=surfaces.reference,
        closed=surfaces.closed,
        prices_dropped_at=surfaces.prices_dropped_at,
        basis=Basis(underlying.market.premium, clock.session.trade_date, clock.session.close, dated),
    )
    return _pack(state)


def read(blob: bytes) -> State:
    """Raises `EssviError` if the bytes are damaged or from a later release."""
    return _unpack(blob, State)


def load(state: State, underlying: Underlying) -> None:
    """Puts a state into a new `Underlying`."""
    window, clock, surfaces = underlying.window, underlying.clock, underlying.surfaces
    underlying.last_offset = underlying.restored_through = state.last_offset
    clock.now, clock.passed, clock.attempted = state.now, state.passed, state.attempted
    underlying.admission.held, underlying.lookahead = state.held, state.lookahead
    surfaces.previous, surfaces.reference, surfaces.closed[:] = state.previous, state.reference, state.closed
    surfaces.prices_dropped_at = state.prices_dropped_at
    window.horizon, window.spots, window.carries = state.horizon, state.spots, state.carries
    for series, data in {Series.STANDARD: state.rows, **state.other_series}.items():
        window.load(_as_rows(data), Series(series))
    underlying.resume()


def dump_curves(curves: Curves) -> bytes:
    return _pack(_CurvesState(curves.last_offset, curves.logs))


def load_curves(blob: bytes, curves: Curves) -> None:
    """Raises `EssviError` if the bytes are damaged or from a later release."""
    state = _unpack(blob, _CurvesState)
    curves.logs = state.logs
    curves.last_offset = curves.restored_through = state.last_offset
