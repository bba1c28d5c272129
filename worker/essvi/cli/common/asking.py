"""Asking before a command changes what the workers hold or have published."""

import sys

import typer


def agrees(question: str) -> bool:
    """Asks on standard error. Ctrl-C, or an input with no answer in it, is a no."""
    try:
        return typer.confirm(question, err=True)
    except typer.Abort:
        print(file=sys.stderr)
        return False
