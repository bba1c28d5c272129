"""What a release named still imports from its old path, and still takes the arguments it took."""

import inspect
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from essvi.moves import MOVES

RELEASED = [
    line.split()
    for path in Path(__file__).with_name("formats").glob("names-*.txt")
    for line in path.read_text().splitlines()
]


def takes(function, arguments):
    """Whether every call that fitted the released arguments fits the function."""
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters
    now = {name: p for name, p in parameters.items() if name not in ("self", "cls")}
    positional, _, keywords = (part.replace(",", " ").split() for part in arguments.partition("*"))
    added = [p for name, p in now.items() if name not in positional + keywords]
    optional = all(p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in added)
    return list(now)[: len(positional)] == positional and set(keywords) <= set(now) and optional


def test_every_released_name_is_there():
    assert len(RELEASED) > 200
    broken = []
    for module, *entries in RELEASED:
        for entry in entries or [""]:
            name, is_function, arguments = entry.rstrip(")").partition("(")
            try:
                found = reduce(getattr, filter(None, name.split(".")), import_module(module))
            except (ImportError, AttributeError):
                broken.append(f"{module}:{name} is gone")
                continue
            if is_function and not name.endswith("command") and not takes(found, arguments):
                broken.append(f"{module}:{name} no longer takes ({arguments})")
    assert broken == []


def test_a_moved_module_is_the_same_object_in_a_new_process():
    script = """
import essvi.arbitrage.detector, essvi.validation.arbitrage.detector as detector
from essvi.market import events, wire
from essvi.market.window import Carry, contents
assert essvi.arbitrage.detector is detector and events is wire.events and Carry is contents.ForwardEvent
assert detector.__name__ == detector.__spec__.name == "essvi.validation.arbitrage.detector"
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from essvi.market.window import Nothing  # noqa: F401


def test_every_move_leads_somewhere():
    for new in MOVES.values():
        module, _, name = new.partition(":")
        assert hasattr(import_module(f"essvi.{module}"), name or "__file__")
