"""Lost replies, dropped connections and failover. Restarts are in tests/faults."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import pytest

import cotree_client as cc
from cotree_client import Client, Update
from tests.faults.proxy import Proxy


@contextmanager
def reply_lost(proxy, until):
    """Swallow the replies to the block's call, and break its connection once it took effect."""

    def cut():
        while not (until() or done.wait(0.005)):
            pass
        proxy.drop()

    done = threading.Event()
    proxy.lose_replies()
    with ThreadPoolExecutor(1) as pool:
        cutting = pool.submit(cut)
        try:
            yield
        finally:
            done.set()
        cutting.result()


@pytest.mark.parametrize("details", [False, True])
def test_a_batch_applies_once_across_a_lost_reply(torus, far_torus, proxy, details):
    with reply_lost(proxy, until=lambda: torus.info().revision):
        result = far_torus.apply(Update.insert(0, 2), expected_revision=0, details=details)
    assert result.duplicate and result.new_edges == range(144, 145)
    assert not details or result[0].new_edges == result.new_edges
    assert torus.info().revision == 1


def test_pipelined_batches_apply_once_and_in_order(torus, far_torus, proxy):
    with reply_lost(proxy, until=lambda: torus.info().revision == 5), far_torus.edit() as stream:
        pending = [stream.submit(Update.insert(0, 2)) for _ in range(5)]
    assert [(p.result().revision, p.result().duplicate) for p in pending] == [
        (revision, True) for revision in range(1, 6)
    ]
    assert torus.info().revision == 5


def test_create_and_delete_survive_a_lost_reply(client, proxy, name):
    with Client(proxy.address) as far:
        far.list_maps()
        with reply_lost(proxy, until=lambda: client.list_maps(name)):
            made = far.create(name)
        assert made.uid == client.open(name).uid
        with reply_lost(proxy, until=lambda: not client.list_maps(name)):
            far.delete(made)


def test_an_idle_stream_outlasts_an_outage_longer_than_its_retries(torus, proxy):
    with Client(proxy.address, retry_seconds=0.05) as far, far.open(torus.name).edit() as stream:
        stream.submit(Update.delete(0)).result()
        port, proxy.target = proxy.target, None
        proxy.drop()
        with pytest.raises(cc.UnavailableError):
            far.list_maps()
        proxy.target = port
        for _ in range(200):
            with suppress(cc.UnavailableError):
                far.list_maps()
                break
        assert stream.submit(Update.delete(1)).result().revision == 2


def test_failover_between_addresses(torus, proxy):
    with (
        closing(Proxy()) as dead,
        closing(Proxy(proxy.target)) as spare,
        Client([dead.address, proxy.address, spare.address]) as client,
    ):
        remote = client.open(torus.name)
        with remote.mirror() as mirror, remote.edit() as stream:
            stream.submit(Update.delete(0)).result()
            proxy.target = None
            proxy.drop()
            assert stream.submit(Update.delete(1)).result().revision == mirror.wait(2) == 2


def test_giving_up_names_the_address_and_fails_all_that_waits(torus, proxy):
    with closing(Proxy()) as dead, Client(dead.address, connect_seconds=0.1) as client:
        with pytest.raises(cc.UnavailableError) as caught:
            client.list_maps()
        assert dead.address in str(caught.value)
    with Client(proxy.address, retry_seconds=0.1) as client:
        remote = client.open(torus.name)
        with remote.mirror() as mirror:
            proxy.target = None
            proxy.drop()
            with pytest.raises(cc.UnavailableError), remote.edit() as stream:
                stream.submit(Update.delete(0))
            with pytest.raises(cc.UnavailableError):
                mirror.wait(1)


def test_closing_the_client_ends_what_it_opened(client, torus):
    mirror = torus.mirror()
    mirror.wait()
    client.close()
    for call in torus.info, lambda: mirror.wait(1):
        with pytest.raises(cc.CotreeError, match="client is closed"):
            call()
