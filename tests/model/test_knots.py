import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from essvi.model.knots import Knots


@given(st.lists(st.floats(1e-9, 30), min_size=1, max_size=200, unique=True))
def test_the_table_finds_what_a_binary_search_does(maturities):
    times = np.array([0.0, *sorted(maturities)])
    edges = [times, np.nextafter(times[1:], 0), np.nextafter(times, np.inf), [1e6]]
    t = np.concatenate([*edges, np.linspace(0, 1.2 * times[-1], 5000)])[:, None]
    index, _ = Knots(times).locate(t)
    assert np.array_equal(index, times.searchsorted(t, side="right") - 1)
