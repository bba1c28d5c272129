"""Option prices as they arrive, compacted now and then to those that can still be used."""

import numpy as np

from essvi.market.window.rows import COLUMNS, OptionIndex, compact, index
from essvi.model.arrays import Floats

_LEAST_BACKLOG = 32_768
"""Bytes of new rows, about 600, that wait for a compaction: enough to spread its fixed cost thin."""
_NO_ROWS: Floats = np.empty((0, COLUMNS))


class RowStore:
    """Holds rows from `horizon` on; before `cut`, only each option's latest."""

    __slots__ = ("_backlog", "_backlog_limit", "_cut", "_horizon", "_stale", "_table", "compacted")

    def __init__(self, rows: Floats = _NO_ROWS, horizon: int = 0, cut: int = 0) -> None:
        self.compacted, self._horizon, self._cut = rows, horizon, cut
        self._stale = False
        """Whether the cut has moved since the rows were compacted."""
        self._table: OptionIndex | None = None
        self._backlog = bytearray()
        self._backlog_limit = _LEAST_BACKLOG

    def add(self, packed: bytes) -> None:
        self._backlog += packed
        if len(self._backlog) > self._backlog_limit:
            self._compact()

    def move(self, horizon: int, cut: int) -> None:
        self._stale, self._cut = self._stale or cut != self._cut, cut
        if horizon > self._horizon:
            self._horizon = horizon
            self._compact()

    def _compact(self) -> None:
        if self._backlog or len(self.compacted):
            added = np.frombuffer(self._backlog).reshape(-1, COLUMNS)
            self.compacted, self._table = compact(self.compacted, added, self._horizon, self._cut), None
        self._backlog, self._stale = bytearray(), False
        # A backlog in proportion to the rows keeps the cost of compacting constant for each row.
        self._backlog_limit = max(_LEAST_BACKLOG, 2 * self.compacted.nbytes)

    @property
    def rows(self) -> Floats:
        if self._backlog or self._stale:
            self._compact()
        return self.compacted

    def indexed(self) -> tuple[OptionIndex, Floats]:
        """The rows as last compacted, after their index."""
        if self._table is None:
            self._table, _ = index(self.compacted)
        return self._table, self.compacted
