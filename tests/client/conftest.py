import uuid

import pytest

import cotree_server
from cotree_client import Client
from tests.faults.proxy import Proxy
from tests.surfaces import grid_triangles, torus_positions

#: A short log and no buffer, so that a subscriber which is cut off is soon compacted.
SETTINGS = cotree_server.Settings(
    memory=True, snapshot_updates=50, retained_revisions=8, watch_buffer_bytes=0
)


@pytest.fixture(scope="module")
def address():
    with cotree_server.embedded(SETTINGS) as served:
        yield served


@pytest.fixture
def client(address):
    with Client(address) as connected:
        yield connected


@pytest.fixture
def proxy(address):
    between = Proxy(int(address.rpartition(":")[2]))
    yield between
    between.close()


@pytest.fixture
def name():
    return f"test/{uuid.uuid4().hex}"


@pytest.fixture
def torus(client, name):
    return client.create(name, (torus_positions(6, 8), grid_triangles(6, 8)))


@pytest.fixture
def far_torus(torus, proxy):
    """The same map, through the proxy."""
    with Client(proxy.address) as far:
        yield far.open(torus.name)
