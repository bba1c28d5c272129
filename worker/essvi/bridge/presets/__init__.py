"""Vendors' messages. Each module has `mapper(source, settings)`."""

from typing import Any

from essvi.bridge.mapping.rule import Mapper, Rule
from essvi.settings.bridge import SourceSettings


def rule(kind: str, fields: dict[str, Any], conversions: Any = None, **keys: Any) -> Mapper:
    """What a `[[sources]]` table with this type, these fields and these other keys would do."""
    return Rule(SourceSettings(topic="preset", type=kind, fields=fields, **keys), conversions).map
