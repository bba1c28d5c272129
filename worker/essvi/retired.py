"""Released functions that nothing here calls. `essvi.moves` leads their old paths to this module."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def hidden(package: str, wanted: bool = True) -> Iterator[None]:
    """Makes the package look as if it were not installed, unless it is already loaded."""
    if not wanted or package in sys.modules:
        yield
        return
    sys.modules[package] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[package]
