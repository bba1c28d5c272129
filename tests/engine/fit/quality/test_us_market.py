"""The mark on a seeded sample of a real day's names."""

import pytest

from benchmarks.quality import LIQUID, SERVED, market_jobs, two_sided, with_noise
from essvi.engine.fit.recalibrate import attempt
from tests.market_data import data_path

SPLIT = ("BKNG", "NFLX", "PPLT")


@pytest.fixture(scope="module")
def jobs():
    return market_jobs(data_path("stocks/us-2026-07-10.csv.gz"), sample=400, always=SPLIT)


def test_names_with_ten_quotes_get_a_surface(jobs):
    made = [attempt(job).document is not None for job in jobs if SERVED <= two_sided(job) < LIQUID]
    assert sum(made) >= 0.99 * len(made) > 150


def test_liquid_names_are_ok_and_with_noise_they_are_not(jobs):
    liquid = [job for job in jobs if two_sided(job) >= LIQUID]
    assert sum(not attempt(job).breaches for job in liquid) >= 0.88 * len(liquid) > 90
    noisy = [attempt(with_noise(job, 0.35)) for job in sorted(liquid, key=two_sided)[:40]]
    assert sum(each.document is not None and not each.breaches for each in noisy) <= 2


@pytest.mark.parametrize("name", SPLIT)
def test_leftovers_of_a_real_split(jobs, name):
    (document,) = [attempt(job).document for job in jobs if job.underlying == name]
    assert document.fit.dropped["before_split"] > 300
    assert all(0.95 < piece.forward * piece.discount / document.spot < 1.05 for piece in document.slices)
