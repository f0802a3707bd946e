"""Who may open the viewer's page."""

import secrets
from email.message import Message

from cotree_server._accounts import End, is_own_account


class Access:
    """Every path starts with a secret `prefix`, which keeps out other pages in the user's browser.

    Other accounts can read the secret in that browser's command line, so they are refused too.
    """

    def __init__(self) -> None:
        self.prefix = f"/{secrets.token_urlsafe(16)}"

    def admits(self, path: str, headers: Message, client: End, server: End) -> bool:
        # Not the server's own port, which a tunnel may change.
        own_origin = f"http://{headers.get('Host')}"
        given = path[: len(self.prefix)].encode(errors="replace")
        return (
            secrets.compare_digest(given, self.prefix.encode())
            and headers.get("Origin", own_origin) == own_origin
            and is_own_account(client, server)
        )
