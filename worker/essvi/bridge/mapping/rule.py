"""One source's `type`, `fields` and the rest, as a function from a message to events."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import msgspec

from essvi.bridge.mapping import symbols, values
from essvi.bridge.mapping.columns import ColumnMapper, Reading
from essvi.bridge.mapping.conditions import Conditions, spelled
from essvi.bridge.mapping.paths import ABSENT, FieldPath, Getter
from essvi.bridge.mapping.symbols import SYMBOL
from essvi.bridge.mapping.values import Convert
from essvi.errors import InputError
from essvi.market.wire.events import EVENT_NAMES, Event, Refused, Reset
from essvi.settings.bridge import SourceSettings
from essvi.text import quoted

Mapper = Callable[[Any, bytes | None], Sequence[Event | Refused]]
"""Takes a message and its record's key. Gives nothing for a message that is not its concern."""

EVENT_TYPES: dict[str, Any] = {name: kind for kind, name in EVENT_NAMES.items() if kind is not Reset}
"""A reset is an operator's command, which no feed may give."""


class Rule:
    """Making one raises `InputError`. A preset may give `conversions` of its own, by field."""

    def __init__(self, source: SourceSettings, conversions: Mapping[str, Convert] | None = None) -> None:
        if source.type not in EVENT_TYPES:
            raise InputError(f"`type` must be one of {', '.join(EVENT_TYPES)}, not {quoted(source.type)}")
        self._source, self._kind = source, EVENT_TYPES[source.type]
        self._fields = {field.name: field for field in msgspec.structs.fields(self._kind)}
        self._of_option = "expiry" in self._fields
        self._check_names()
        self._where = Conditions(source.where) if source.where else None
        self._each = FieldPath(source.each) if source.each else None
        self._paths = {
            name: [FieldPath(path) for path in ([paths] if isinstance(paths, str) else paths)]
            for name, paths in source.fields.items()
        }
        symbol_first = sorted(source.fields, key=lambda name: name != SYMBOL)  # so that the others outrank it
        self._readings = [self._reading(name, (conversions or {}).get(name)) for name in symbol_first]
        self._constants = {name: self._constant(name, value) for name, value in source.constants.items()}
        said = self._constants.pop(SYMBOL, {})
        self._constants = {name: said[name] for name in said if name not in source.fields} | self._constants
        one_each = not (source.where or source.each)
        self.columns = ColumnMapper(self._kind, self._readings, self._constants) if one_each else None
        """The faster way, where every message gives one event."""

    def _check_names(self) -> None:
        source, known = self._source, [*self._fields, *[SYMBOL] * ("underlying" in self._fields)]
        for name in (*source.fields, *source.constants):
            if name not in known:
                near = get_close_matches(name, known, n=1)
                hint = f"did you mean {near[0]}?" if near else f"it has {', '.join(known)}"
                raise InputError(f"a {source.type} has no field {quoted(name)}; {hint}")
        _refuse_any(source.fields.keys() & source.constants, "is in both `fields` and `constants`")
        _refuse_any({*source.scales, *source.codes} - {*source.fields}, "has a scale or codes, but no path")
        numbers = {name for name, field in self._fields.items() if values.number_limits(field)}
        _refuse_any({*source.scales} - numbers - {"ts"}, "is no number, so it cannot have a scale")
        means = {name for name, paths in source.fields.items() if not isinstance(paths, str)}
        _refuse_any(means - numbers, "is no number, so it cannot be a mean of several paths")
        given = {*source.fields, *source.constants}
        if SYMBOL in given:
            given.update(symbols.OPTION_FIELDS if self._of_option else ["underlying"])
        if lacking := [name for name, field in self._fields.items() if field.required and name not in given]:
            raise InputError(f"a {source.type} needs {', '.join(lacking)}: add to `fields` or `constants`")

    def _plain_conversion(self, name: str) -> Convert:
        if name == SYMBOL:
            return symbols.option if self._of_option else symbols.ticker
        return values.conversion(self._fields[name], self._source.time_zone)

    def _constant(self, name: str, value: object) -> Any:
        try:
            return self._plain_conversion(name)(value)
        except ValueError as error:
            raise InputError(f"the constant `{name}`: {error}") from None

    def _conversion(self, name: str) -> Convert:
        convert = self._plain_conversion(name)
        if scale := self._source.scales.get(name):
            convert = values.scaled(convert, scale)
        if codes := self._source.codes.get(name):
            return lambda value: convert(codes.get(spelled(value), value))
        return convert

    def _reading(self, name: str, own: Convert | None) -> Reading:
        getters = [_with_no_value(path, self._source.missing) for path in self._paths[name]]
        convert = own or self._conversion(name)
        if len(getters) == 1:
            path = self._paths[name][0]
            top_level = path.top_level if getters[0] is path.get else None
            return Reading(name, getters[0], convert, top_level)

        def get_all(item: Any, message: Any, key: bytes | None) -> Any:
            found = [get(item, message, key) for get in getters]
            return ABSENT if any(value is ABSENT for value in found) else found

        def mean(found: list[Any]) -> float | None:
            numbers = [number for value in found if value is not None and (number := convert(value))]
            return sum(numbers) / len(numbers) if len(numbers) == len(found) else None

        return Reading(name, get_all, mean)

    def map(self, message: Any, key: bytes | None) -> Sequence[Event | Refused]:
        """The `Mapper`."""
        if self._each is None:
            return self._map_one(message, message, key)
        items = self._each.get(message, message, key)
        if items is ABSENT:
            if self._each.optional or (self._where and not self._where.hold(message, message, key)):
                return ()
            return [Refused("unmapped", f"`each`: {self._each.why_absent(message, message)}")]
        items = items if type(items) is list else () if items is None else (items,)
        return [outcome for item in items for outcome in self._map_one(item, message, key)]

    def _map_one(self, item: Any, message: Any, key: bytes | None) -> Sequence[Event | Refused]:
        if self._where and not self._where.hold(item, message, key):
            return ()
        found: dict[str, Any] = {}
        try:
            for name, get, convert, _ in self._readings:
                if (value := get(item, message, key)) is ABSENT:
                    raise ValueError
                if name != SYMBOL:
                    found[name] = None if value is None else convert(value)
                elif value is not None:
                    found |= convert(value)
        except ValueError:
            return [Refused("unmapped", "; ".join(self._faults(item, message, key)))]
        return self._event(found | self._constants)

    def _event(self, found: dict[str, Any]) -> Sequence[Event | Refused]:
        try:
            return (msgspec.convert(found, self._kind),)
        except msgspec.ValidationError as error:
            return self._invalid(found, error)

    def _faults(self, item: Any, message: Any, key: bytes | None) -> Iterable[str]:
        """Every field that does not map, so that one dry run shows them all."""
        for name, get, convert, _ in self._readings:
            try:
                if (value := get(item, message, key)) is ABSENT:
                    paths = (p for p in self._paths[name] if not p.optional)
                    lost = next(path for path in paths if path.get(item, message, key) is ABSENT)
                    raise ValueError(lost.why_absent(item, message))
                if value is not None:
                    convert(value)
            except ValueError as error:
                yield f"{self._described(name)}: {error}"

    def _invalid(self, found: dict[str, Any], error: Exception) -> Sequence[Event | Refused]:
        name = next((name for name in self._fields if f"`$.{name}`" in str(error)), None)
        if name is None and SYMBOL in self._paths and "missing required field" in str(error):
            return [Refused("invalid_event", f"{self._described(SYMBOL)}: it has no value")]
        if name is None:
            return [Refused("invalid_event", f"not a {self._source.type}: {error}")]
        if found[name] is None and not self._fields[name].required:
            del found[name]  # a flag that is null keeps its default
            return self._event(found)
        if found[name] is None and len(self._paths.get(name, ())) > 1:
            return ()  # a one-sided book has no middle, which is no fault
        cause = (
            "it has no value" if found[name] is None else f"{found[name]}: {str(error).partition(' - at')[0]}"
        )
        return [Refused("invalid_event", f"{self._described(name)}: {cause}")]

    def _described(self, name: str) -> str:
        paths = ", ".join(path.text for path in self._paths.get(name, ()))
        return f"`{name}` of a {self._source.type}" + (f", from {paths}" if paths else "")


def _refuse_any(names: Iterable[str], fault: str) -> None:
    for name in sorted(names):
        raise InputError(f"{quoted(name)} {fault}")


def _with_no_value(path: FieldPath, missing: Sequence[object]) -> Getter:
    """The path's getter, giving None for the source's marks of no value, or an absent optional path."""
    if not (missing or path.optional):
        return path.get
    marks = [*missing, *map(spelled, missing), *[ABSENT] * path.optional]
    return lambda item, message, key: None if (value := path.get(item, message, key)) in marks else value
