"""From a record's bytes to a plain message: dicts, lists, text and numbers."""

from collections.abc import Callable
from importlib import import_module
from typing import cast

from essvi.bridge.formats.json import decode_json
from essvi.bridge.formats.registry import Registry
from essvi.errors import InputError
from essvi.settings.bridge import SourceSettings

Decoder = Callable[[bytes], object]
"""Raises `Refused` for a bad record. May block on the registry, and raise `RegistryUnavailable`."""


def decoder_for(source: SourceSettings, registry: Registry | None) -> Decoder:
    """Raises `InputError` if an extra, the registry or a sound schema file is lacking."""
    if source.format == "json":
        return decode_json
    try:
        module = import_module(f"{__name__}.{source.format}")
    except ImportError:
        raise InputError(
            f"reading {source.format} needs an extra: pip install 'essvi-worker[{source.format}]'"
        ) from None
    if source.schema_file:
        return cast(Decoder, module.with_file(source.schema_file, source))
    if registry is None:
        raise InputError(f"{source.format} needs a `schema_file`, or `registry_url` under [bridge]")
    return cast(Decoder, module.with_registry(registry))
