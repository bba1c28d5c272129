"""Paths into a message: `q.bp`, `levels[0].bid_px`, `"a.b"`, `$.ts`, `$key`, and any of them with a `?`."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any

from essvi.errors import InputError
from essvi.text import quoted

Getter = Callable[[Any, Any, bytes | None], Any]
"""Takes the element of `each` (or else the message), the message, and the record's key."""

ABSENT: Any = object()
"""What a path gives if the message has no such field. A field that is null gives None."""

_KEY, _MESSAGE = "$key", "$."
_STEP = re.compile(r'(?:^|\.)(?:"([^"]*)"|([^."\[\]]+))|\[(\d+)\]')
_NAMES_SHOWN = 12
"""Fields listed in an error: enough to recognise a message by, and short enough for a line or two."""


class FieldPath:
    """Making one raises `InputError`."""

    def __init__(self, text: str) -> None:
        self.optional = text.endswith("?")
        self.text = text.removesuffix("?")
        self._from_message = self.text.startswith(_MESSAGE)
        steps = self.text.removeprefix(_MESSAGE)
        if not steps or _STEP.sub("", steps):
            raise InputError(f"{quoted(text)} is not a path, such as q.bp or levels[0].bid_px")
        self._steps = ["".join(groups) for groups in _STEP.findall(steps)]
        self.get = self._getter()
        plain = len(self._steps) == 1 and not (self._from_message or self.text == _KEY)
        self.top_level = self._steps[0] if plain else None
        """The field's name, if the path is no more than that."""

    def _getter(self) -> Getter:
        steps = self._steps
        if self.text == _KEY:
            return lambda item, message, key: ABSENT if key is None else key.decode(errors="surrogateescape")
        if self._from_message:
            return lambda item, message, key: _follow(message, steps)
        return lambda item, message, key: _follow(item, steps)

    def why_absent(self, item: Any, message: Any) -> str:
        """Says where the path leaves the message, and what is there instead."""
        if self.text == _KEY:
            return "the record has no key"
        start = message if self._from_message else item
        depth = next(n for n in range(len(self._steps)) if _follow(start, self._steps[: n + 1]) is ABSENT)
        parent, step = _follow(start, self._steps[:depth]), self._steps[depth]
        where = quoted(".".join(self._steps[:depth])) if depth else "the message"
        if isinstance(parent, list):
            return f"{where} is a list, so it needs an index such as [0], or `each`, before {quoted(step)}"
        if not isinstance(parent, dict):
            return f"{where} is {quoted(parent)}, which has no field {quoted(step)}"
        names = [str(name) for name in parent]
        shown = ", ".join(map(quoted, names[:_NAMES_SHOWN])) + ", …" * (len(names) > _NAMES_SHOWN)
        near = get_close_matches(step, names[: 10 * _NAMES_SHOWN], n=1)
        hint = f" (did you mean {quoted(near[0])}?)" if near else ""
        return f"{where} has no field {quoted(step)}{hint}; it has {shown or 'none'}"


def _follow(value: Any, steps: Sequence[str]) -> Any:
    """A null on the way, or a list that is too short, is no value: an empty side of a book looks so."""
    for step in steps:
        if type(value) is dict:
            value = value.get(step, ABSENT)
        elif type(value) is list and step.isdecimal():
            value = value[int(step)] if int(step) < len(value) else None
        else:
            return None if value is None else ABSENT
    return value
