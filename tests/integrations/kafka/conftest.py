from contextlib import closing

import pytest

from tests.integrations.kafka.brokers import Mock, Tansu
from tests.service.test_dashboard import browser, expect, page  # noqa: F401


@pytest.fixture
def mock():
    with closing(Mock()) as broker:
        yield broker


@pytest.fixture
def tansu():
    with closing(Tansu()) as broker:
        yield broker


@pytest.fixture(params=["mock", "tansu"])
def broker(request):
    return request.getfixturevalue(request.param)
