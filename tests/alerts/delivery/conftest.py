import pytest

from motifwatch.alerts.store.store import Store
from tests.alerts.delivery.receiver import Receiver


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "alerts.db") as store:
        yield store


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver
