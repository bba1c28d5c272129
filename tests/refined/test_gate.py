"""The gate catches planted arbitrage, however small, and agrees with exact arithmetic."""

import numpy as np
import pytest
from pydantic import ValidationError

from essvi.refined.block import RefinedBlock, RefinedSlice
from essvi.refined.gate import check_block
from tests.refined.markets import MATURITIES, usual
from tests.refined.oracles import exact_call


def faults(*slices):
    return check_block(usual()[1].model_copy(update={"slices": list(slices)}), [])


def law(t, x, masses):
    """Triangles on these knots, rescaled to mass 1 and mean 1."""
    x, masses = np.array(x, dtype=float), np.array(masses) / np.sum(masses)
    x /= masses @ (x[:-2] + x[1:-1] + x[2:]) / 3
    return RefinedSlice(t=t, moneyness=x.tolist(), density=[0, *(2 * masses / (x[2:] - x[:-2])), 0])


def test_the_serialised_block_passes_and_is_ordered_in_exact_arithmetic():
    block = RefinedBlock.model_validate_json(usual()[1].model_dump_json())
    assert block == usual()[1]
    assert check_block(block, list(MATURITIES)) == []
    at = [part.t for part in block.slices].index(0.08)
    earlier, later = map(exact_call, block.slices[at : at + 2])
    assert all(later(x) >= earlier(x) for x in block.slices[at].moneyness)


def test_a_negative_density_far_in_the_wing():
    part = usual()[1].slices[4]
    density = [*part.density[:2], -1e-30, *part.density[3:]]
    (fault,) = faults(part.model_copy(update={"density": density}))
    assert "butterfly" in fault


def test_a_calendar_arbitrage_far_below_any_grid_tolerance():
    earlier, later = usual()[1].slices[4:6]
    assert faults(earlier, later) == []
    keep = np.array(later.moneyness) < earlier.moneyness[-3]
    cut = later.model_copy(update={"density": (np.array(later.density) * np.roll(keep, -1)).tolist()})
    strike = earlier.moneyness[-3]
    assert 0 < exact_call(earlier)(strike) - exact_call(cut)(strike) < 1e-10
    assert faults(earlier, cut)


def test_it_never_passes_a_pair_that_crosses():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(150):
        widths = 0.2, random.uniform(0.2, 0.5)
        pair = [law(1, 1 + w * np.sort(random.uniform(-1, 1, 6)), random.random(4)) for w in widths]
        verdicts.append(faults(*pair) == [])
        if verdicts[-1]:
            earlier, later = map(exact_call, pair)
            assert all(later(x) >= earlier(x) for x in np.linspace(0.7, 1.3, 41))
    assert 20 < sum(verdicts) < 130


@pytest.mark.parametrize("field", ["density", "moneyness"])
@pytest.mark.parametrize("factor", [1.001, 1e300])
def test_a_wrong_mass_or_mean(field, factor):
    part = usual()[1].slices[0]
    (fault,) = faults(part.model_copy(update={field: [factor * value for value in getattr(part, field)]}))
    assert "must be 1" in fault


def test_a_missing_expiry():
    assert check_block(usual()[1], [0.123]) == ["refined: there is no slice for the expiry at t = 0.123"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"density": [0, 1, 1, 0]}, "one length"),
        ({"density": [0, 10, 1]}, "both ends"),
        ({"density": [0, 0, 0]}, "positive somewhere"),
        ({"density": [0, float("nan"), 0]}, "finite"),
        ({"moneyness": [0.9, 0.9, 1.1]}, "increasing"),
        ({"moneyness": [0.0, 1.0, 2.0]}, "positive"),
        ({"t": 1e6}, "must increase"),
    ],
)
def test_a_malformed_block_is_not_read(change, message):
    part = {"t": 0.1, "moneyness": [0.9, 1.0, 1.1], "density": [0, 10, 0]}
    with pytest.raises(ValidationError, match=message):
        RefinedBlock.model_validate(usual()[1].model_dump() | {"slices": [part | change]})
