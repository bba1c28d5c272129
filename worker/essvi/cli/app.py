"""The entry point. It imports only the subcommand that was asked for, which keeps start-up short."""

import atexit
import gc
import os
import sys
from importlib import import_module
from importlib.metadata import version

import typer

from essvi.errors import EssviError

# Each name is a module of this package with a function `command`.
COMMANDS = {
    "demo": "Start embedded servers and a worker, feed them, and show what a pricer reads.",
    "fit": "Fit a surface to a chain file, or to every underlying of some.",
    "run": "Run the worker.",
    "bridge": "Turn other topics and formats into the input topic.",
    "feed": "Send events or chain files to the input topic.",
    "replay": "Run the engine on files, with no servers: one surface a line.",
    "price": "Price an option from Redis or from a surface file.",
    "watch": "Show a live table of the underlyings in Redis.",
    "check": "Look for arbitrage in a surface or a chain.",
    "compare": "Set the models side by side on one chain.",
    "report": "Draw a fit as one self-contained HTML page.",
    "restate": "Publish a day's final anew, or make a close that was missed.",
    "reset": "Make the workers forget one underlying's window and clock.",
    "doctor": "Check the settings, the broker, the topics and Redis.",
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"essvi {version('essvi-worker')}")
        raise typer.Exit


def _root(
    _: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Arbitrage-free Global eSSVI volatility surfaces, from Kafka to Redis."""


def main() -> None:
    # The matrices here are tiny: BLAS threads only take cores from other workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million objects and no garbage. By default the collector scans them again and again,
    # and once more at exit, which is a fifth of the time of `essvi fit`.
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name, summary in COMMANDS.items():
        asked = name in sys.argv[1:2]
        function = import_module(f"essvi.cli.{name}").command if asked else lambda: None
        app.command(name, short_help=summary)(function)
    try:
        app(prog_name="essvi")
    except EssviError as error:
        print(f"essvi: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
