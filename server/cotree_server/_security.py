"""Who may connect, and what each caller may do."""

import hashlib
import re
import ssl
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import grpc

from cotree.v1 import types_pb2 as pb
from cotree.wire import hosts
from cotree_server._accounts import is_own_account
from cotree_server._errors import ServiceError, invalid
from cotree_server._settings import Settings, SetupError

_NAME = re.compile(r"[A-Za-z0-9._/-]{1,200}")
_TOKEN = re.compile(r"[!-~]{16,}")
_DIGEST = re.compile(r"[0-9a-fA-F]{64}")


@dataclass(frozen=True)
class Caller:
    """The name prefixes that a caller may read, and those that it may also write."""

    name: str
    readable: tuple[str, ...]
    writable: tuple[str, ...]

    def require(self, map_name: str, *, write: bool = False) -> None:
        if not _NAME.fullmatch(map_name):
            raise invalid(
                f"a name is 1 to 200 ASCII letters, digits and . _ - /, not {map_name[:210]!r}"
            )
        if not map_name.startswith(self.writable if write else self.readable):
            action = "write" if write else "read"
            raise ServiceError(
                pb.REASON_PERMISSION_DENIED, f"token {self.name!r} may not {action} {map_name!r}"
            )


_ANYONE = Caller("anyone", ("",), ("",))
_OWNER = Caller("owner", ("",), ("",))


class Gate:
    """Tells callers apart by their bearer tokens. By default it admits its own account."""

    def __init__(self, settings: Settings) -> None:
        self._callers = None if settings.tokens is None else _read_tokens(settings.tokens)
        self._is_private = not _admits_others(settings)
        #: Where the server listens. It is set before the first call.
        self.address = settings.listen

    def identify(self, context: grpc.aio.ServicerContext[Any, Any]) -> Caller:
        if self._is_private:
            peer = unquote(context.peer()).partition(":")[2]
            if peer and is_own_account(split_address(peer), split_address(self.address)):
                return _OWNER
            raise ServiceError(
                pb.REASON_UNAUTHENTICATED,
                "this server admits only the account that started it; to admit others,"
                " start it with --tokens or --allow-unauthenticated",
            )
        if self._callers is None:
            return _ANYONE
        for key, value in context.invocation_metadata() or ():
            if key == "authorization":
                scheme, _, token = str(value).partition(" ")
                # Looking up a digest leaks nothing of a token through timing.
                caller = self._callers.get(_digest(token.strip()))
                if scheme.lower() == "bearer" and caller is not None:
                    return caller
                raise ServiceError(pb.REASON_UNAUTHENTICATED, "the bearer token is not known")
        raise ServiceError(pb.REASON_UNAUTHENTICATED, "this server needs a bearer token")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _read_tokens(path: Path) -> dict[str, Caller]:
    try:
        entries = tomllib.loads(_read(path).decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise SetupError(f"{path} cannot be read: save it as UTF-8") from None
    except ValueError as error:
        raise SetupError(f"{path} is not TOML: {error}") from None
    callers: dict[str, Caller] = {}
    for name, entry in entries.items():
        where = f"[{name}] in {path}"
        if not isinstance(entry, dict) or set(entry) - {"token", "sha256", "read", "write"}:
            raise SetupError(f"{where} must be a table of token or sha256, read and write")
        read, write = entry.get("read", []), entry.get("write", [])
        for prefixes in read, write:
            if not isinstance(prefixes, list) or not all(isinstance(p, str) for p in prefixes):
                raise SetupError(f"read and write of {where} must be lists of name prefixes")
        match entry.get("token"), entry.get("sha256"):
            case str(token), None if _TOKEN.fullmatch(token):
                digest = _digest(token)
            case None, str(given) if _DIGEST.fullmatch(given):
                digest = given.lower()
            case _:
                raise SetupError(
                    f"{where} needs either a token of at least 16 visible ASCII characters"
                    " or its sha256 in hexadecimal"
                )
        if digest in callers:
            raise SetupError(f"{where} has the same token as [{callers[digest].name}]")
        callers[digest] = Caller(name, (*read, *write), tuple(write))
    if not callers:
        raise SetupError(f"{path} holds no token")
    return callers


def _read(path: Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None


def split_address(address: str) -> tuple[str, int]:
    """`localhost` becomes one address, or two servers could each take one of its two."""
    host, _, port = address.rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise SetupError(f"an address must be HOST:PORT, not {address!r}")
    return "127.0.0.1" if host.lower() == "localhost" else host, int(port)


def is_loopback(address: str) -> bool:
    return hosts.is_loopback(split_address(address)[0])


def _admits_others(settings: Settings) -> bool:
    return bool(settings.tokens or settings.tls_client_ca or settings.allow_unauthenticated)


def describe_access(settings: Settings) -> str:
    """Say who gets in, and how."""
    if settings.tokens:
        return "clients that send `authorization: Bearer TOKEN`"
    if settings.tls_client_ca:
        return "clients with a certificate"
    if settings.allow_unauthenticated:
        return "anyone who can connect"
    return (
        "programs of this account, in any language, with no token;"
        " others need --tokens or --allow-unauthenticated"
    )


def check_exposure(settings: Settings) -> None:
    """Refuse to listen beyond loopback by accident."""
    for address in settings.listen, settings.metrics_listen:
        if address is not None and not is_loopback(address) and not _admits_others(settings):
            raise SetupError(
                f"{address} is beyond loopback, and nothing authenticates callers:"
                " give --tokens or --tls-client-ca, or else --allow-unauthenticated"
            )


def exposure_of_tokens(settings: Settings, node: str) -> str | None:
    """Why a token may not be passed on to the node at this address, if it may not."""
    if settings.tls_cert is not None or settings.allow_cleartext_token or is_loopback(node):
        return None
    return (
        f"callers' tokens would travel to the node {node} unencrypted: give the nodes --tls-cert"
        " and --tls-key, or on a network that you trust --allow-cleartext-token"
    )


def server_credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if settings.tls_cert is None or settings.tls_key is None:
        return None
    pair = _read(settings.tls_key), _read(settings.tls_cert)
    authority = None if settings.tls_client_ca is None else _read(settings.tls_client_ca)
    # gRPC would only say that it cannot bind.
    trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    files = f"{settings.tls_cert} and {settings.tls_key} are not a certificate and its plain key"
    try:
        trial.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        if settings.tls_client_ca is not None:
            files = f"{settings.tls_client_ca} is not a certificate"
            trial.load_verify_locations(settings.tls_client_ca)
    except ssl.SSLError as error:
        if error.reason == "EE_KEY_TOO_SMALL":
            raise SetupError(f"the key of {settings.tls_cert} is too short") from None
        raise SetupError(f"{files} in PEM form") from None
    _check_key_kind(settings.tls_cert)
    return grpc.ssl_server_credentials([pair], authority, authority is not None)


def _check_key_kind(chain: Path) -> None:
    """gRPC would listen with any key, and then fail each handshake."""
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric import ec, rsa

    key = x509.load_pem_x509_certificate(_read(chain)).public_key()
    curve = key.curve if isinstance(key, ec.EllipticCurvePublicKey) else None
    if not (isinstance(key, rsa.RSAPublicKey) or isinstance(curve, ec.SECP256R1 | ec.SECP384R1)):
        raise SetupError(
            f"gRPC's clients cannot connect with the kind of key that {chain} has:"
            " use RSA, P-256 or P-384"
        )


def peer_credentials(settings: Settings) -> grpc.ChannelCredentials | None:
    """A node shows other nodes the certificate that it serves with."""
    if settings.tls_cert is None or settings.tls_key is None:
        return None
    path = settings.peer_ca or settings.tls_client_ca
    authority = None if path is None else _read(path)
    if authority is not None and b"-----BEGIN" not in authority:
        raise SetupError(f"{path} is not a certificate in PEM form")
    return grpc.ssl_channel_credentials(
        authority, _read(settings.tls_key), _read(settings.tls_cert)
    )
