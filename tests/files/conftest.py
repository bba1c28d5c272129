import pytest

from essvi.files.read import read_chain


@pytest.fixture
def save(tmp_path):
    def write(content, name="chain.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    """Reads text or bytes as a chain file."""
    return lambda content, name="chain.csv", **options: read_chain(save(content, name), **options)
