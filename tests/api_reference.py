"""docs/api.md, from the docstrings of what `essvi` exports. `make schemas` writes it; a test checks it."""

import ast
import inspect
import textwrap
from itertools import pairwise
from pathlib import Path

import essvi
from essvi.files.options import ChainOptions
from essvi.settings import load_settings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"
MARKER = "<!-- The rest is written by `make schemas`. -->\n"
LINE = 110
ARGUMENT_TYPES = {
    "essvi.settings.load_settings": load_settings,
    "essvi.files.options.ChainOptions": ChainOptions,
}
"""Not exported, but callers of what is exported need them."""


def listed():
    """Each public name with its object: the functions and classes, and then the errors."""
    exported = {name: getattr(essvi, name) for name in sorted(essvi.__all__, key=str.lower)}
    errors = {name: x for name, x in exported.items() if inspect.isclass(x) and issubclass(x, Exception)}
    return {name: x for name, x in exported.items() if name not in errors} | ARGUMENT_TYPES | errors


def _definition(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(inspect.unwrap(thing)))).body[0]


def _annotation(node):
    return node.value if isinstance(node, ast.Constant) and node.value else ast.unparse(node)


def _signature(name, function, is_call=True):
    """As it is called: with the arguments' names and defaults, and the type of the result."""
    arguments = function.args
    arguments.args = [each for each in arguments.args if each.arg not in ("self", "cls")]
    for each in ast.walk(arguments):
        if isinstance(each, ast.arg):
            each.annotation = None
    result = _annotation(function.returns)
    text = f"{name}({ast.unparse(arguments)})" if is_call else name
    text += "" if result == "None" else f" -> {result}" if is_call else f": {result}"
    text = ("async " if isinstance(function, ast.AsyncFunctionDef) else "") + text
    return "```python\n" + textwrap.fill(text, LINE, subsequent_indent="    ") + "\n```"


def _own_classes(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("essvi.")]


def _attributes(kind):
    """Rows for those that the class or its `__init__` annotates, with the string that follows each."""
    rows = {}
    for base in reversed(_own_classes(kind)):
        body = _definition(base).body
        starts = [node.body for node in body if getattr(node, "name", "") == "__init__"]
        for statements in (body, *starts):
            for node, after in pairwise([*statements, None]):
                if isinstance(node, ast.AnnAssign):
                    name = ast.unparse(node.target).removeprefix("self.")
                    is_text = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
                    meaning = " ".join(after.value.value.split()) if is_text else ""
                    cells = f"`{name}`", f"`{_annotation(node.annotation)}`", meaning
                    rows[name] = "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
    rows = [row for name, row in rows.items() if not name.startswith("_")]
    return ["\n".join(["| Attribute | Type | Meaning |", "|---|---|---|", *rows])] if rows else []


def methods(kind):
    """By name, each public method or property with its docstring, which may be that of one it overrides."""
    found = {}
    for base in reversed(_own_classes(kind)):
        for node in _definition(base).body:
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and not node.name.startswith("_"):
                found[node.name] = node, ast.get_docstring(node) or found.get(node.name, (node, ""))[1]
    return found


def _class(name, kind):
    bases = _own_classes(kind)
    if issubclass(kind, Exception):
        yield "A kind of " + " and ".join(f"`{base.__name__}`" for base in kind.__bases__) + "."
    elif starts := [
        n for base in bases for n in _definition(base).body if getattr(n, "name", "") == "__init__"
    ]:
        yield _signature(name, starts[0])
    yield ast.get_docstring(_definition(kind))
    if kind is essvi.Surface:  # what holds for all its methods is said in the base that has them
        yield inspect.getdoc(bases[1])
    yield from _attributes(kind)
    for method, (node, text) in ({} if kind in ARGUMENT_TYPES.values() else methods(kind)).items():
        is_property = any("property" in ast.unparse(decorator) for decorator in node.decorator_list)
        yield from (_signature(f"{name}.{method}", node, not is_property), text)


def page():
    names = listed()
    parts = [",\n".join(f"[`{name}`](#{name.lower().replace('.', '')})" for name in names)]
    for name, thing in names.items():
        parts.append(f"## {name}")
        short = name.rpartition(".")[2]
        if inspect.isclass(thing):
            parts += _class(short, thing)
        else:
            parts += [_signature(short, _definition(thing)), inspect.getdoc(thing)]
    kept = PAGE.read_text("utf-8").partition(MARKER)[0]
    return f"{kept}{MARKER}\n" + "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
