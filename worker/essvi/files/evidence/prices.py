"""Putting a table's prices to the questions that they can answer."""

from typing import NamedTuple

import numpy as np

from essvi.files.columns import contracts
from essvi.files.columns.contracts import Symbols
from essvi.files.columns.layout import Layout
from essvi.files.columns.row_checks import RowChecks
from essvi.files.evidence.sides import spell_out_rights
from essvi.files.evidence.slopes import Smiles
from essvi.files.evidence.units import Units, settle_strike_mark
from essvi.files.options import ChainOptions


class Findings(NamedTuple):
    in_coin: bool
    are_european: bool


@np.errstate(all="ignore")  # the cells are not yet checked, and what a bad one gives is passed over
def weigh_prices(
    checks: RowChecks, layout: Layout, symbols: Symbols | None, roles: tuple[str, ...], options: ChainOptions
) -> Findings:
    """Lets the prices settle the rights and the units."""
    columns = checks.columns
    if not options.decimal:
        settle_strike_mark(checks)
    if symbols:
        name, expiry = symbols.roots.codes.astype(np.int64), symbols.days + 1
    else:
        name, expiry = (
            next(
                (columns[role].identities() for role in own if role in columns),
                np.zeros(checks.size, np.int64),
            )
            for own in (("underlying", "root"), ("expiry", "days", "t"))
        )
    strike = symbols.strike if symbols and "strike" not in columns else checks.peek("strike")
    smiles = Smiles.sample(name * (expiry.max() + 1) + expiry, strike)
    are_vols = options.prices == "vol" or roles[0].endswith("vol")
    spell_out_rights(checks, layout, smiles, None if are_vols else checks.peek(roles[-1]))
    units = Units(checks, layout, smiles, None if are_vols else contracts.peek_rights(checks, symbols))
    units.settle(roles, options, symbols.strike if symbols else None)
    return Findings(units.in_coin, units.are_european(roles))
