"""A fingerprint of a module's source and of the sources that it imports from its own package."""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path

_IMPORT = re.compile(rb"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
"""Top-level absolute imports: a kernel can see no others."""


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The hash of a module's source, and the names it imports that may be modules of the same package."""
    package, *parts = module.split(".")
    path = Path(str(sys.modules[package].__file__)).parent.joinpath(*parts)
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            source, imported = file.read_bytes(), []
            for origin, names, plain in _IMPORT.findall(source):
                if (origin or plain).decode().partition(".")[0] == package:
                    imported.append((origin or plain).decode())
                    imported += [f"{origin.decode()}.{name}" for name in re.findall(r"\w+", names.decode())]
            return hashlib.sha256(source).digest(), imported
    return b"", []


@cache
def source_digest(module: str) -> str:
    """Changes when the module does, or anything that it imports from its package, however indirectly."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += _read(name)[1]
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(seen))).hexdigest()
