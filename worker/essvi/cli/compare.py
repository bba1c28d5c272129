"""`essvi compare`: the models side by side on one chain."""

import sys
from collections.abc import Iterator
from typing import Annotated

import msgspec
import typer

from essvi.cli.common.file_flags import ChainFile, chain_flags, load_chain, tell
from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.engine.fit.oneshot import screen_events
from essvi.errors import EssviError, FitError
from essvi.files.fit import calibrate_moment
from essvi.files.options import ChainOptions
from essvi.settings import load_settings
from essvi.text import counted, printable
from essvi.times import to_text
from essvi.validation.rivals.comparison import HEADER, QUICK, Row, compare
from essvi.validation.rivals.models import MODELS, SLOW, model_names

_MODEL_HELP = f"{', '.join(MODELS)} or all; repeatable. Default: all but {SLOW}, which can take a minute."


@chain_flags
def command(
    file: ChainFile,
    flags: ChainOptions,
    model: Annotated[
        list[str] | None, typer.Option("--model", "-m", metavar="NAME", help=_MODEL_HELP)
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the table as JSON.")] = False,
    config: Config = None,
) -> None:
    """Fit every model to the options that `essvi fit` uses. A model that fails is a row that says why."""
    names = model_names(model) if model else QUICK
    chain, settings = load_chain(file, flags, config, refine="off"), load_settings(config)
    try:
        basket = calibrate_moment(chain, settings).basket
    except FitError as error:
        # The other models still get their turn, on the options that pass the filters needing no fit.
        basket = screen_events(chain.events, chain.market, chain.as_of, settings.limits).basket()
        tell(f"outliers were not removed, because the worker's own fit failed: {error}")
    rows, weights = list[Row](), chain.market.weights
    for name in names:
        if name == SLOW or sys.stderr.isatty():
            tell(f"fitting {MODELS[name].title}…")
        rows += compare(basket, [name], weights)
    as_of, expiries = to_text(chain.as_of), basket.maturities.size
    if json:
        about = {
            "underlying": chain.underlying,
            "as_of": as_of,
            "options": len(basket),
            "expiries": expiries,
        }
        write_line(msgspec.json.encode({**about, "weights": weights, "models": rows}).decode())
    else:
        size = f"{counted(len(basket), 'option')}, {counted(expiries, 'expiry', 'expiries')}"
        title = f"{chain.underlying} as of {as_of}: {size}, {weights} weights"
        write_line("\n".join(map(printable, [title, "", *render(rows)])))
    if all(row.failure for row in rows):
        raise EssviError("no model could be fitted")


def render(rows: list[Row]) -> Iterator[str]:
    remarks = [f"FAILED: {row.failure}" if row.failure else row.note for row in rows]
    table = [HEADER, *(row.cells() for row in rows)]
    widths = [max(len(cells[place]) for cells in table) for place in range(len(HEADER))]
    for (name, *figures), remark in zip(table, ["", *remarks], strict=True):
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), remark]).rstrip()
