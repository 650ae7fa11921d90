from contextlib import closing

import pytest

from tests.integrations.kafka.brokers import Mock, Tansu
from tests.integrations.kafka.registry import Registry
from tests.service.test_dashboard import browser, expect, page  # noqa: F401


@pytest.fixture
def mock(folder):
    with closing(Mock()) as broker:
        yield broker


@pytest.fixture
def tansu(folder):
    with closing(Tansu()) as broker:
        yield broker


@pytest.fixture
def registry():
    with closing(Registry()) as started:
        yield started


@pytest.fixture(params=["mock", "tansu"])
def broker(request):
    return request.getfixturevalue(request.param)
