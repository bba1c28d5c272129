"""A source's `where`: which messages it is about."""

import re
from collections.abc import Mapping
from fnmatch import translate
from typing import Any

from essvi.bridge.mapping.paths import ABSENT, FieldPath
from essvi.settings.bridge import Scalar


def spelled(value: object) -> str:
    """A value as TOML writes it, so that 1 and "1" are the same code."""
    return str(value).lower() if type(value) is bool else str(value)


class Conditions:
    """Making them raises `InputError`."""

    def __init__(self, where: Mapping[str, Scalar | tuple[Scalar, ...]]) -> None:
        self._tests = []
        for path, wanted in where.items():
            choices = map(spelled, wanted if isinstance(wanted, tuple) else (wanted,))
            # Only the star is special.
            patterns = (translate(re.sub(r"[\[?]", r"[\g<0>]", choice)) for choice in choices)
            self._tests.append((FieldPath(path).get, re.compile("|".join(patterns)).fullmatch))

    def hold(self, item: Any, message: Any, key: bytes | None) -> bool:
        for get, matches in self._tests:
            value = get(item, message, key)
            if value is ABSENT or value is None or not matches(spelled(value)):
                return False
        return True
