"""The published surface: one JSON document for Redis, the results topic and standard output.

Readers ignore fields they do not know, so fields may be added without a new `schema`.
"""

from essvi.document.clock import AnnouncementDocument, ClockDocument
from essvi.document.quality import DroppedExpiry, FitDocument, Quality
from essvi.document.surface import NEWEST_SCHEMA, SCHEMA, DividendDocument, SliceDocument, SurfaceDocument

__all__ = [
    "NEWEST_SCHEMA",
    "SCHEMA",
    "AnnouncementDocument",
    "ClockDocument",
    "DividendDocument",
    "DroppedExpiry",
    "FitDocument",
    "Quality",
    "SliceDocument",
    "SurfaceDocument",
]
