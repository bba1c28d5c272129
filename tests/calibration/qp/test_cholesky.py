import numpy as np
import pytest
from numpy.testing import assert_allclose

from essvi.calibration.qp import cholesky


@pytest.mark.parametrize("padding", [0, cholesky.PADDING])
@pytest.mark.parametrize(("size", "longest"), [(1, 1), (9, 2), (60, 7), (60, 40)])
def test_a_ragged_band_solves_as_a_dense_matrix_does(size, longest, padding):
    random, index = np.random.default_rng(size), np.arange(size)
    firsts = np.maximum(index - random.integers(0, longest, size), 0)
    lengths = index + 1 - np.minimum.accumulate(firsts[::-1])[::-1]
    band, dense = np.zeros((size, longest + padding)), np.zeros((size, size))
    for i, length in enumerate(lengths):
        band[i, :length] = np.append(2.0 * longest, random.uniform(-1, 1, length - 1))
        dense[i, i - np.arange(length)] = dense[i - np.arange(length), i] = band[i, :length]
    x = random.normal(size=size)
    expected = np.linalg.solve(dense, x)
    cholesky.factor(band, lengths)
    cholesky.solve(band, lengths, x)
    assert_allclose(x, expected, atol=1e-14)


def test_an_unknown_that_nothing_determines_comes_out_as_zero():
    band, lengths, x = np.array([[4.0, 0.0], [4.0, 4.0]]), np.array([1, 2]), np.array([8.0, 8.0])
    cholesky.factor(band, lengths)
    cholesky.solve(band, lengths, x)
    assert_allclose(x, [0.0, 2.0], atol=1e-14)
