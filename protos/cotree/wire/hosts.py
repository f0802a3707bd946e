"""Which hosts are this machine, so that what is sent to them needs no encryption."""

import ipaddress


def is_loopback(host: str) -> bool:
    """No name is looked up, since the answer could change before the connection is made."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
