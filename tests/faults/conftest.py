import pytest

from tests.support.endpoint import push_endpoint
from tests.support.faults import Faults


@pytest.fixture(scope="session")
def endpoint_of_session():
    with push_endpoint() as endpoint:
        yield endpoint


@pytest.fixture(scope="session")
def faults_of_session(tmp_path_factory):
    return Faults(tmp_path_factory.mktemp("faults"))


@pytest.fixture(scope="session")
def faulty_service(faults_of_session, endpoint_of_session, databases, tmp_path_factory):
    """It pushes to `endpoint`, and does as `faults` says."""
    with faults_of_session.service(
        tmp_path_factory.mktemp("faulty"),
        database_url=databases.migrated(),
        robot_url=endpoint_of_session.url,
    ) as service:
        yield service


@pytest.fixture
def faults(faults_of_session):
    yield faults_of_session
    faults_of_session.set()


@pytest.fixture
def endpoint(endpoint_of_session):
    yield endpoint_of_session
    endpoint_of_session.manner = "accept"
