"""Which account is at the other end of a connection over loopback.

The system knows who owns each socket, so the user's own programs need no secret. The answer is
never remembered: once a connection has closed, another account can take its port.
"""

import functools
import os
import socket
import struct
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address

#: A host as a numeric address, and a port.
End = tuple[str, int]

# Linux's sock_diag(7), for one TCP socket.
_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST = 4, 20, 1
_TCP_ESTABLISHED, _TCP_LISTEN = 1, 10
#: nlmsghdr, then inet_diag_req_v2 up to the socket's id.
_QUESTION = struct.Struct("=IHH8xBB2xi")
#: inet_diag_sockid: both ports, both hosts, any interface and no cookie.
_SOCKET_ID = struct.Struct("!HH16s16s4xq")
#: The type of the message, and from inet_diag_msg the state, the uid and the inode.
_ANSWER = struct.Struct("=4xH11xB62xII")


def is_own_account(client: End, server: End) -> bool:
    """Whether the client's socket belongs to this process's account, or to root."""
    if not _has_sock_diag():
        return _is_held_by_own_process(client, server)
    return _owner(client, server, _TCP_ESTABLISHED) in (os.geteuid(), 0)


@functools.lru_cache(maxsize=16)
def _host(text: str) -> IPv4Address | IPv6Address:
    host = ip_address(text.strip("[]"))
    return getattr(host, "ipv4_mapped", None) or host


def _owner(local: End, remote: End, state: int) -> int | None:
    """Give the uid of the socket with these ends, if it is in this state and a process holds it."""
    near, far = _host(local[0]), _host(remote[0])
    family = socket.AF_INET if near.version == 4 else socket.AF_INET6
    size = _QUESTION.size + _SOCKET_ID.size
    question = _QUESTION.pack(
        size, _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST, family, socket.IPPROTO_TCP, -1
    ) + _SOCKET_ID.pack(local[1], remote[1], near.packed, far.packed, -1)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _NETLINK_SOCK_DIAG) as kernel:
        kernel.send(question)
        kind, found, uid, inode = _ANSWER.unpack_from(kernel.recv(1024).ljust(_ANSWER.size, b"\0"))
    # A socket that its process has closed shows the uid 0.
    return uid if kind == _SOCK_DIAG_BY_FAMILY and found == state and inode else None


@functools.cache
def _has_sock_diag() -> bool:
    """Only Linux has it, and some sandboxes do not."""
    with suppress(AttributeError, OSError), socket.create_server(("127.0.0.1", 0)) as probe:
        return _owner(probe.getsockname(), ("0.0.0.0", 0), _TCP_LISTEN) is not None
    return False


def _is_held_by_own_process(client: End, server: End) -> bool:
    """The portable way, which takes milliseconds. Sockets of root are not found."""
    import psutil

    def holds(process: psutil.Process) -> bool:
        with suppress(psutil.Error):
            return process.username() == own.username() and any(
                [(_host(ip), port) for ip, port in (found.laddr, found.raddr)] == wanted
                for found in process.net_connections("tcp")
                if found.status == psutil.CONN_ESTABLISHED
            )
        return False

    own, wanted = psutil.Process(), [(_host(ip), port) for ip, port in (client, server)]
    return holds(own) or any(map(holds, reversed(list(psutil.process_iter()))))
