"""How far a surface can be trusted: the quality mark, and the flags on each expiry."""

from essvi.engine.fit.quality.evidence import Evidence, gather
from essvi.engine.fit.quality.flags import slice_flags
from essvi.engine.fit.quality.verdict import judge

__all__ = ["Evidence", "gather", "judge", "slice_flags"]
