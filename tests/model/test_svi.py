import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from essvi.errors import InputError
from essvi.model.slices import total_variance
from essvi.model.svi import from_raw, to_raw


@given(st.floats(1e-5, 5.0), st.floats(-0.95, 0.95), st.floats(1e-3, 2.0))
def test_the_raw_slice_is_the_same_smile_and_converts_back(theta, rho, psi):
    raw, k = to_raw(theta, rho, psi), np.linspace(-2.0, 2.0, 41)
    assert raw.total_variance(k) == pytest.approx(total_variance(k, theta, rho, psi), rel=1e-10)
    assert from_raw(*raw) == pytest.approx((theta, rho, psi), rel=1e-12)


def test_arrays_convert_slice_by_slice():
    theta, rho, psi = from_raw(*to_raw([0.01, 0.04], -0.5, [0.1, 0.2]))
    assert np.r_[theta, rho, psi] == pytest.approx([0.01, 0.04, -0.5, -0.5, 0.1, 0.2])


@pytest.mark.parametrize("name", ["a", "m"])
def test_a_raw_slice_outside_the_family_is_refused(name):
    raw = to_raw(0.04, -0.5, 0.2)
    with pytest.raises(InputError, match="not an eSSVI slice"):
        from_raw(*raw._replace(**{name: 1.01 * getattr(raw, name)}))


def test_impossible_parameters_are_refused():
    with pytest.raises(InputError, match="θ > 0"):
        to_raw(0.04, 1.0, 0.2)
    with pytest.raises(InputError, match="finite"):
        from_raw(np.nan, 0.1, 0.0, 0.0, 0.1)
