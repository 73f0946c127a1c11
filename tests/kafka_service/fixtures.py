"""Fixtures for any test that needs Kafka. tests/conftest.py loads them."""

import os

import pytest

from tests.kafka_service.broker import Broker, missing_tools


def need_tools():
    if missing := missing_tools():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(missing)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A broker of the tests' own, which they may restart and log in to."""
    need_tools()
    with Broker(tmp_path_factory.mktemp("broker"), secure=True) as running:
        yield running


@pytest.fixture(scope="session")
def bootstrap(request):
    """HOST:PORT of a broker: KAFKA_BOOTSTRAP if it is set, else the tests' own."""
    return os.environ.get("KAFKA_BOOTSTRAP") or request.getfixturevalue("broker").bootstrap
