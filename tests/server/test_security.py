"""Tokens, TLS, and the guard against listening beyond loopback. Every server is on loopback."""

import datetime
import hashlib
import ipaddress

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from grpc_health.v1 import health_pb2, health_pb2_grpc

from cotree_server import Settings, SetupError
from cotree_server._security import check_exposure
from tests.server.harness import Api, analysis, fails, running, service, types

ADMIN, TEAM = "admin-token-0123456789", "team-token-0123456789"
TOKENS = f"""
[admin]
token = "{ADMIN}"
write = [""]

[team]
sha256 = "{hashlib.sha256(TEAM.encode()).hexdigest()}"
read = ["public/", "team/old"]
write = ["team/"]
"""
WRITES = {"CreateMap", "DeleteMap", "Apply", "Edit", "UploadBatch", "Sync"}
METHODS = [
    method
    for module in (service, analysis)
    for found in module.DESCRIPTOR.services_by_name.values()
    for method in found.methods
]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    path = tmp_path_factory.mktemp("tokens") / "tokens.toml"
    path.write_text(TOKENS)
    with running(tokens=path) as api:
        for name in "public/a", "private/a", "team/old", "teamster":
            Api(api.channel, ADMIN).create(name)
        yield api.channel


def attempt(api, method, name):
    match method.name:
        case "CreateMap":
            api.create(name)
        case "ListMaps":
            api.names()
        case "Edit":
            stream = api.edit(name)
            stream.send()
            stream.finish()
        case "UploadBatch":
            request = service.UploadBatchRequest(map={"name": name}, commit=True)
            list(api.maps.UploadBatch(iter([request]), **api.options))
        case "Sync":
            steps = {"header": {"map": {"name": name}}}, {"commit": {}}
            list(api.maps.Sync((service.SyncRequest(**step) for step in steps), **api.options))
        case "Watch":
            api.watch(name).finish()
        case other:
            api.call(other, name)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_every_method_checks_the_token_and_its_scope(guarded, method):
    for token in None, "unknown-token-0123456789", hashlib.sha256(TEAM.encode()).hexdigest():
        with fails("UNAUTHENTICATED"):
            attempt(Api(guarded, token), method, "public/a")
    if method.name not in ("ListMaps", "Watch"):
        for name in ["private/a", "private/none", *["public/a"] * (method.name in WRITES)]:
            with fails("PERMISSION_DENIED", "'team'"):
                attempt(Api(guarded, TEAM), method, name)


def test_a_token_reaches_its_own_prefixes(guarded):
    team = Api(guarded, TEAM)
    team.create("team/new")
    assert team.apply("team/new").revision == 1
    assert team.names() == ["public/a", "team/new", "team/old"]
    assert team.names(prefix="p") == ["public/a"]
    assert team.names(prefix="team/o") == ["team/old"]
    stream = team.watch("public/a")
    stream.subscribe(1, "private/a")
    assert stream.ending(1).reason == types.REASON_PERMISSION_DENIED
    assert stream.reach(0).info.name == "public/a"
    stream.call.cancel()


def test_health_needs_no_token(guarded):
    answer = health_pb2_grpc.HealthStub(guarded).Check(health_pb2.HealthCheckRequest())
    assert answer.status == answer.SERVING


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no token"),
        ("[a", "not TOML"),
        ('[a]\ntoken = "short"', "at least 16"),
        (f'[a]\ntoken = "{TEAM}"\nread = "x"', "lists"),
        (f'[a]\ntoken = "{TEAM}"\nwirte = ["x"]', "must be a table"),
        (f'[a]\ntoken = "{TEAM}"\n[b]\ntoken = "{TEAM}"', "same token"),
    ],
)
def test_a_bad_token_file_stops_the_start(tmp_path, text, cause):
    (tmp_path / "tokens").write_text(text)
    with pytest.raises(SetupError, match=cause) as caught, running(tokens=tmp_path / "tokens"):
        pass
    assert TEAM not in str(caught.value)


def test_a_token_file_is_utf_8_with_or_without_a_mark(tmp_path):
    path, text = tmp_path / "tokens", f"# Zoë\r\n{TOKENS}"
    path.write_text(text, "utf-8-sig")
    with running(tokens=path) as api:
        assert Api(api.channel, ADMIN).names() == []
    for encoding in "utf-16", "cp1252":
        path.write_text(text, encoding)
        with pytest.raises(SetupError, match="save it as UTF-8"), running(tokens=path):
            pass


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.invalid"])
def test_the_guard_wants_authentication_or_a_flag(tmp_path, host):
    """Only the check runs: nothing is bound or looked up."""
    for setting in "listen", "metrics_listen":
        exposed, tls = {setting: f"{host}:1"}, {"tls_cert": tmp_path, "tls_key": tmp_path}
        for too_little in {}, tls:
            with pytest.raises(SetupError, match="--allow-unauthenticated"):
                check_exposure(Settings(**exposed, **too_little))
        check_exposure(Settings(**exposed, allow_unauthenticated=True))
        check_exposure(Settings(**exposed, tokens=tmp_path))
        check_exposure(Settings(**exposed, **tls, tls_client_ca=tmp_path))


def test_the_guard_lets_loopback_through_and_refuses_what_is_no_address():
    for address in Settings().listen, "localhost:1", "[::1]:1":
        check_exposure(Settings(listen=address))
    for address in "7447", ":7447", "localhost:", "localhost:65536":
        with pytest.raises(SetupError, match="HOST:PORT"):
            check_exposure(Settings(listen=address))


def issue(folder, name, authority=None, key=None):
    """Write NAME.crt and NAME.key. Without an authority, the certificate is one."""
    key = key or ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer, signer = authority or (subject, key)
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    loopback = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    certificate = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.BasicConstraints(authority is None, None), critical=True)
        .add_extension(x509.SubjectAlternativeName([loopback]), critical=False)
        .sign(signer, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return subject, key


def certified(folder, key):
    """The settings for a chain of the key's certificate and that of its P-256 authority."""
    issue(folder, "server", issue(folder, "ca"), key)
    chain = folder / "chain.crt"
    chain.write_bytes((folder / "server.crt").read_bytes() + (folder / "ca.crt").read_bytes())
    return {"tls_cert": chain, "tls_key": folder / "server.key"}


def test_clients_connect_with_each_kind_of_key_that_is_accepted(tmp_path):
    for key in rsa.generate_private_key(65537, 2048), ec.generate_private_key(ec.SECP384R1()):
        with running(**certified(tmp_path, key)) as api:
            trust = grpc.ssl_channel_credentials((tmp_path / "ca.crt").read_bytes())
            with grpc.secure_channel(api.address, trust) as channel:
                assert Api(channel).names() == []


def test_a_key_that_no_client_can_use_stops_the_start(tmp_path):
    for key in (
        ed25519.Ed25519PrivateKey.generate(),
        ed448.Ed448PrivateKey.generate(),
        ec.generate_private_key(ec.SECP521R1()),
        ec.generate_private_key(ec.SECP256K1()),
    ):
        with (
            pytest.raises(SetupError, match="use RSA, P-256 or P-384"),
            running(**certified(tmp_path, key)),
        ):
            pass


def test_a_short_key_stops_the_start(tmp_path):
    settings = certified(tmp_path, rsa.generate_private_key(65537, 1024))
    with pytest.raises(SetupError, match="too short"), running(**settings):
        pass


@pytest.mark.parametrize("mutual", [False, True])
def test_tls(tmp_path, mutual):
    authority = issue(tmp_path, "ca")
    issue(tmp_path, "server", authority)
    issue(tmp_path, "client", authority)
    issue(tmp_path, "stranger", issue(tmp_path, "other-ca"))
    tls = {"tls_cert": tmp_path / "server.crt", "tls_key": tmp_path / "server.key"}

    def gets_in(channel):
        try:
            return Api(channel).names() == []
        except grpc.RpcError:
            return False

    def connect(*files):
        pems = [(tmp_path / file).read_bytes() for file in ("ca.crt", *files)]
        with grpc.secure_channel(api.address, grpc.ssl_channel_credentials(*pems)) as channel:
            return gets_in(channel)

    with running(**tls, tls_client_ca=tmp_path / "ca.crt" if mutual else None) as api:
        assert not gets_in(api.channel)
        assert connect("client.key", "client.crt")
        assert connect() == connect("stranger.key", "stranger.crt") == (not mutual)
    with (
        pytest.raises(SetupError, match="not a certificate and its"),
        running(**tls | {"tls_key": tmp_path / "client.key"}),
    ):
        pass
