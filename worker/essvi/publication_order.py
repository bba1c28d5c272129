"""The one order among an underlying's publications.

The workers' state, the Redis script, the refill of Redis and subscriptions all compare this key.
"""

from typing import TYPE_CHECKING, NamedTuple, Self

from essvi.times import micros

if TYPE_CHECKING:
    from essvi.document import SurfaceDocument


class PublicationKey(NamedTuple):
    """The greater key is the newer publication. The default is before any."""

    as_of: int = 0
    """Microseconds since the epoch."""
    final: bool = False
    revision: int = 1

    @classmethod
    def of(cls, document: "SurfaceDocument") -> Self:
        return cls(micros(document.as_of), document.status == "final", document.revision)

    @property
    def history_id(self) -> str:
        """The entry's ID in the history stream, which Redis orders as these keys are, to the millisecond."""
        return f"{self.as_of // 1000}-{self.revision - 1}"
