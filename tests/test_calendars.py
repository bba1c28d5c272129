"""The tables on disk are the library's, and are only ever a short cut."""

import subprocess
import sys

import pytest

from essvi import calendars

USE = """
import sys
from datetime import date
from essvi.market.schedule import Schedule
from essvi.settings import MarketSettings
print(Schedule(MarketSettings(calendar="XNYS")).session_on(date(2025, 11, 28)).close, "pandas" in sys.modules)
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path


def table():
    return calendars.calendar.__wrapped__("XNYS", 2020)


def test_a_later_start_imports_no_calendar_library(cache):
    built = table()
    assert table() == built
    done = subprocess.run([sys.executable, "-c", USE], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1764352800000000", "False"]


def test_a_damaged_table_is_built_again(cache):
    built = table()
    (file,) = cache.rglob("2020")
    file.write_bytes(file.read_bytes()[:-7])
    assert table() == built
    assert list(file.parent.iterdir()) == [file]


def test_a_folder_that_cannot_be_written_is_no_error(cache):
    (cache / "essvi").write_text("a file in the folder's place")
    assert table().zone == "America/New_York"
