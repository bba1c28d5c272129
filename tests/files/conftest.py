from dataclasses import replace

import numpy as np
import pytest

from essvi.files.formats import delimited
from essvi.files.read import read_chain


@pytest.fixture
def save(tmp_path):
    def write(content, name="chain.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save, monkeypatch):
    """Reads text or bytes as a chain file: as a small file is read, and as a large one, which must agree."""

    def both_ways(content, name="chain.csv", **options):
        chain = read_chain(path := save(content, name), **options)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_LEAST_FOR_PANDAS", 0)
            other = read_chain(path, **options)
        assert len(other.problems) == len(chain.problems)  # a message may spell a number otherwise
        np.testing.assert_equal(vars(replace(other, problems=chain.problems)), vars(chain))
        return chain

    return both_ways
