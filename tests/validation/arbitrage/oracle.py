"""The `arbitragerepair` package, made to run on any pandas.

Its one function that pandas 3 breaks only sorts the prices into a table and notes each one's
neighbours. That table is built here; every condition is still the package's own.
"""

from unittest.mock import patch

import numpy as np
import pandas as pd
from arbitragerepair import constraints


def _table(t, strike, price):
    given = pd.DataFrame({"T": t, "K": strike, "C": price, "raw_index": np.arange(t.size)})
    underlying = pd.DataFrame({"T": np.unique(t), "K": 0.0, "C": 1.0, "raw_index": -1})
    table = pd.concat([given, underlying]).sort_values(["T", "K"], ignore_index=True)
    strikes = table.groupby("T")["K"]
    return table.assign(
        T_order=strikes.ngroup(),
        K_m1=strikes.shift(1, fill_value=0.0),
        K_p1=strikes.shift(-1, fill_value=1e10),
        K_order=strikes.cumcount(),
        K_order_max=strikes.transform("size") - 1,
    )


def breaches(t, strike, price):
    """The conditions broken in each of the six families. Prices must be sorted by maturity and strike."""
    with patch.object(constraints, "_prepare_dataframe", _table):
        return constraints.detect(t, strike, price, tolerance=1e-10)[3]
