"""A server with default settings admits only its own account."""

import os
import socket

import grpc
import pytest

from cotree_server import _accounts
from tests.accounts import NOBODY, as_another_account, connect_as, needs_root
from tests.server.harness import Api, fails, running, server_process
from tests.server.test_security import METHODS, attempt


@needs_root
def test_an_embedded_server_refuses_every_call_of_another_account():
    with running() as api, as_another_account(api.address) as door:
        api.create("private")
        with grpc.insecure_channel(door) as channel:
            for method in METHODS:
                with fails("UNAUTHENTICATED", "only the account that started it"):
                    attempt(Api(channel), method, "private")
        assert api.names() == ["private"]


@needs_root
def test_a_plain_server_refuses_another_account_and_the_flag_admits_it():
    with (
        server_process("--memory") as (_, address),
        as_another_account(address) as door,
        grpc.insecure_channel(door) as channel,
        fails("UNAUTHENTICATED"),
    ):
        Api(channel).names()
    with (
        running(allow_unauthenticated=True) as api,
        as_another_account(api.address) as door,
        grpc.insecure_channel(door) as channel,
    ):
        assert Api(channel).names() == []


@pytest.fixture(params=["127.0.0.1", "::1"])
def listener(request):
    family = socket.AF_INET6 if ":" in request.param else socket.AF_INET
    try:
        listening = socket.create_server((request.param, 0), family=family)
    except OSError:
        pytest.skip(f"this machine lacks {request.param}")
    with listening:
        yield listening


@pytest.mark.parametrize("portable", [False, True])
def test_a_connection_counts_only_while_it_is_open(listener, portable, monkeypatch):
    if portable:
        monkeypatch.setattr(_accounts, "_has_sock_diag", lambda: False)
    server = listener.getsockname()[:2]
    with socket.create_connection(server) as connection:
        client = connection.getsockname()[:2]
        assert _accounts.is_own_account(client, server)
    assert not _accounts.is_own_account(client, server)
    # Asked for a connection that does not exist, Linux answers with the listener at its port.
    assert not _accounts.is_own_account(server, client)


@needs_root
@pytest.mark.parametrize(("uid", "admitted"), [(NOBODY, False), (1234, True), (0, True)])
def test_a_user_admits_only_itself_and_root(listener, uid, admitted, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1234)
    server = listener.getsockname()[:2]
    with connect_as(uid, server) as connection:
        assert _accounts.is_own_account(connection.getsockname()[:2], server) == admitted
