from pathlib import Path

import pytest

from tests.outside import data_folder

pytest_plugins = ["tests.kafka_broker"]


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of public data sets."""
    return data_folder()
