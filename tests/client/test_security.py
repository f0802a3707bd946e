"""Tokens, TLS and mutual TLS."""

from dataclasses import replace

import pytest

import cotree_client as cc
from cotree_client import Client, Tls, Update
from cotree_server import Settings, embedded
from tests.server.test_security import issue

WRITER, READER = "writer-token-0123456789", "reader-token-0123456789"


def test_mutual_tls_with_tokens(tmp_path):
    authority = issue(tmp_path, "ca")
    for holder in "server", "client":
        issue(tmp_path, holder, authority)
    (tmp_path / "tokens.toml").write_text(
        f'[w]\ntoken = "{WRITER}"\nwrite = [""]\n[r]\ntoken = "{READER}"\nread = [""]\n'
    )
    settings = Settings(
        memory=True,
        tls_cert=tmp_path / "server.crt",
        tls_key=tmp_path / "server.key",
        tls_client_ca=tmp_path / "ca.crt",
        tokens=tmp_path / "tokens.toml",
    )
    key = (tmp_path / "client.key").read_bytes()
    tls = Tls(ca=tmp_path / "ca.crt", cert=str(tmp_path / "client.crt"), key=key)
    assert "BEGIN" not in repr(tls)
    with embedded(settings) as address, Client(address, token=WRITER, tls=tls) as writer:
        remote = writer.create("m")
        with Client(address, token=READER, tls=tls) as reader, reader.open("m").mirror() as mirror:
            assert mirror.wait(remote.apply(Update.add_vertex()).revision) == 1
            with pytest.raises(cc.PermissionDeniedError), reader.open("m").edit() as stream:
                stream.submit(Update.add_vertex())
        with Client(address, tls=tls) as nobody, pytest.raises(cc.UnauthenticatedError):
            nobody.open("m")
        for wrong in None, Tls(ca=tls.ca), replace(tls, ca=None), replace(tls, server_name="other"):
            refused = Client(address, token=WRITER, tls=wrong, connect_seconds=0)
            with refused, pytest.raises(cc.UnavailableError):
                refused.open("m")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"addresses": []}, "HOST:PORT"),
        ({"token": "line\nbreak"}, "printable"),
        ({"tls": Tls(ca="no/such.pem")}, "cannot read the TLS ca"),
        ({"tls": Tls(ca=b"text")}, "PEM"),
        ({"tls": Tls(cert=b"-----BEGIN")}, "together"),
        ({"retry_seconds": float("nan")}, "at least 0"),
    ],
)
def test_bad_settings_are_refused_without_connecting(options, cause):
    with pytest.raises(cc.InvalidInputError, match=cause):
        Client(**options)


@pytest.mark.parametrize("host", ["192.0.2.1", "localhost.invalid", "127.0.0.999", "[2001:db8::1]"])
def test_a_token_leaves_the_machine_only_with_tls_or_consent(host):
    """No call is made, so nothing is looked up or reached."""
    addresses = ["127.0.0.1:1", "localhost:1", "[::1]:1", f"{host}:1"]
    with pytest.raises(cc.InvalidInputError, match="unencrypted"):
        Client(addresses, token=WRITER)
    Client(addresses[:-1], token=WRITER).close()
    Client(addresses, token=WRITER, tls=Tls()).close()
    Client(addresses, token=WRITER, allow_cleartext_token=True).close()
