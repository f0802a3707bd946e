"""The collector runs seldom in a server, so no failed call may leave a map's arrays to it."""

import gc

import pytest

from cotree_core import Map, Surface
from cotree_server._rpc.calls import Call
from tests.server.harness import fails, reweight, service
from tests.surfaces import grid_surface

TRIANGLE = b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"


def long_query(api, name):
    with fails("INVALID_INPUT", "epsilon"):
        api.call("FindSeparator", name, epsilon=7)


def export(api, name):
    with fails("INVALID_INPUT", "positions"):
        api.call("ExportMap", name, format="FILE_FORMAT_OBJ")


def upload(api, _):
    for chunk in {"file": TRIANGLE + b"f 1 2 9\n"}, {"gem": {"se": [0, 0, 0, 0]}}:
        with fails("INVALID_INPUT"):
            api.create("bad", chunk)


def batch(api, name):
    with fails("BAD_UPDATE"):
        api.apply(name, reweight(999, 1))


def batch_of_a_stream(api, name):
    request = service.EditRequest(map={"name": name}, batch={"updates": [reweight(999, 1)]})
    (response,) = api.maps.Edit(iter([request]))
    assert response.HasField("rejection")


def subscription(api, _):
    request = service.WatchRequest(subscribe={"map": {"name": "none"}})
    (response,) = api.maps.Watch(iter([request]))
    assert response.ended.HasField("error")


def holders():
    """A call holds its last request, and its frames hold an upload."""
    return sum(type(one) in (Map, Surface, Call) for one in gc.get_objects())


@pytest.mark.parametrize(
    "failure", [long_query, export, upload, batch, batch_of_a_stream, subscription]
)
def test_a_failed_call_frees_what_it_held(api, name, eventually, failure):
    def fail_once():
        api.create_gem(name, grid_surface(4, 4))
        api.apply(name, reweight(0, 2))
        failure(api, name)
        api.call("DeleteMap", name)

    fail_once()  # Compiling leaves garbage of its own.
    gc.collect()
    gc.disable()
    try:
        before = holders()
        for _ in range(5):
            fail_once()
        eventually(lambda: holders() <= before)
    finally:
        gc.enable()
