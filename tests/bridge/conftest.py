import pytest

from tests.bridge.registry_mock import RegistryMock


@pytest.fixture
def registry():
    with RegistryMock() as mock:
        yield mock
