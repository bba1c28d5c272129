"""A head start for a long chain: a sample of its strikes settles first, and the rest are read off those."""

import numpy as np

from essvi.compiled import kernel
from essvi.market.carry.american.premiums import Estimate, Quotes
from essvi.market.carry.parity import Pairs
from essvi.model.arrays import Ints

_SAMPLE_PAIRS = 24
"""An expiry. On SPY, fewer leave the whole chain another round, and more save none."""
_FAR_WEIGHT = 0.05
"""Of a pair far from the money, against one at it. Those tell little, but their premiums need a start too."""


@kernel
def sample_of(quotes: Quotes, pairs: Pairs) -> Ints:
    """The places of some pairs, most of them near the money; and of all options of an expiry with few."""
    places, count = np.empty(quotes.strike.size, np.int64), 0
    weight = _FAR_WEIGHT + np.maximum(1.0 - (pairs.difference / pairs.straddle) ** 2, 0.0)
    for i in range(quotes.starts.size - 1):
        begin, end = pairs.starts[i], pairs.starts[i + 1]
        if end - begin <= _SAMPLE_PAIRS:
            for n in range(quotes.starts[i], quotes.starts[i + 1]):
                places[count], count = n, count + 1
            continue
        step, owed = weight[begin:end].sum() / _SAMPLE_PAIRS, 0.0
        for n in range(begin, end):
            if owed >= 0.0 or n == end - 1:
                places[count], places[count + 1] = quotes.puts[n], quotes.puts[n] + 1
                count, owed = count + 2, owed - step
            owed += weight[n]
    return places[:count]


@kernel
def spread_over(quotes: Quotes, places: Ints, sample: Estimate, state: Estimate) -> None:
    """Starts `state` from that of the sample. Beyond the sampled strikes, an option takes the nearest's."""
    state.rate[:], state.at_expiry[:], state.variance[:] = sample.rate, sample.at_expiry, sample.variance
    bounds = np.searchsorted(places, quotes.starts)
    for i in range(quotes.starts.size - 1):
        begin, end = bounds[i], bounds[i + 1]
        is_whole, below = end - begin == quotes.starts[i + 1] - quotes.starts[i], begin
        for n in range(quotes.starts[i], quotes.starts[i + 1]):
            low = high = begin + n - quotes.starts[i]
            share = 0.0
            if not is_whole:
                while below + 4 < end and places[below + 2] <= n:
                    below += 2
                low, high = below + quotes.is_call[n], below + 2 + quotes.is_call[n]
                first, second = quotes.strike[places[low]], quotes.strike[places[high]]
                share = min(max((quotes.strike[n] - first) / (second - first), 0.0), 1.0)
            state.premium[n] = (1.0 - share) * sample.premium[low] + share * sample.premium[high]
            state.exercised[n] = (1.0 - share) * sample.exercised[low] + share * sample.exercised[high]
