import pytest

from tests.kafka_service.broker import ThreeNodes
from tests.kafka_service.fixtures import need_tools
from tests.kafka_service.harness import OPTIONS, Stage, replay, road_records


def pytest_configure(config):
    config.addinivalue_line("markers", "cluster: a long run on three Kafka nodes, for `make test-cluster`")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests that share a broker or a cluster in one process, which starts it once."""
    for item in items:
        if "stage" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.xdist_group("broker"))


@pytest.fixture(scope="session")
def three(tmp_path_factory):
    need_tools()
    with ThreeNodes(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture
def stage(request, tmp_path):
    """On one broker, or on three nodes with replication 3 for a test that is marked `cluster`."""
    if not request.node.get_closest_marker("cluster"):
        with Stage(request.getfixturevalue("bootstrap"), tmp_path) as ready:
            yield ready
        return
    three = request.getfixturevalue("three")
    three.start()  # the last test may have stopped a node
    with Stage(three.bootstrap, tmp_path, copies=3) as ready:
        ready.wait_until_in_sync()
        yield ready


@pytest.fixture(scope="session")
def records():
    return road_records(links=6)


@pytest.fixture(scope="session")
def replayed(records, tmp_path_factory):
    estimates = replay(records, tmp_path_factory.mktemp("replay"), *OPTIONS)
    assert sum(estimate["arrivals"] + estimate["departures"] for estimate in estimates) == len(records)
    assert all(estimate["mean"]["value"] for estimate in estimates), "unknown numbers would agree too easily"
    return estimates
