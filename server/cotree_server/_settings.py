"""Every option and limit of a server."""

# ruff: noqa: RUF009 (`_setting` returns a `field`)

import math
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

_MIB = 1 << 20
_LEAST_MEMORY = 32 * _MIB
_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_CHOICES = {"log_level": ("debug", "info", "warning", "error"), "log_format": ("json", "text")}
_MAY_BE_ZERO = {
    "retained_revisions",
    "retained_bytes",
    "resume_seconds",
    "max_memory",
    "memory_budget",
    "watch_buffer_bytes",
}


class SetupError(Exception):
    """A server cannot start, or a store cannot be copied. The message names the cause."""


def _setting(name: str, kind: type, default: Any, text: str) -> Any:
    return field(default=default, metadata={"env": f"COTREE_{name}", "type": kind, "help": text})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a server runs: every option of `cotree serve`, under the same name.

    Each field's `metadata` has its `help`, its `env` name and its `type`.

    Raises:
        SetupError: A value is out of range, or two exclude each other.

    Examples:
        >>> Settings(memory=True, max_maps=10).listen
        '127.0.0.1:7447'
    """

    listen: str = _setting("LISTEN", str, "127.0.0.1:7447", "HOST:PORT; port 0 takes a free one.")
    data: Path | None = _setting(
        "DATA", Path, None, "The folder of the store. By default, the user's data folder."
    )
    memory: bool = _setting(
        "MEMORY", bool, False, "Keep maps in memory only, and lose them at exit."
    )

    store: str | None = field(
        default=None,
        repr=False,  # It may hold a password.
        metadata={
            "env": "COTREE_STORE",
            "type": str,
            "help": "Join the cluster at this postgresql:// URL.",
        },
    )
    advertise: str | None = _setting(
        "ADVERTISE", str, None, "The HOST:PORT at which other nodes reach this one."
    )
    lease_seconds: float = _setting(
        "LEASE_SECONDS",
        float,
        5.0,
        "How soon the maps of a silent node have new owners; at least 1.",
    )
    peer_ca: Path | None = _setting(
        "PEER_CA", Path, None, "The PEM authority that signed the other nodes' certificates."
    )
    peer_name: str | None = _setting(
        "PEER_NAME", str, None, "The name in those certificates, if not each node's host."
    )

    tls_cert: Path | None = _setting("TLS_CERT", Path, None, "Serve TLS with this PEM chain.")
    tls_key: Path | None = _setting("TLS_KEY", Path, None, "The PEM key of that certificate.")
    tls_client_ca: Path | None = _setting(
        "TLS_CLIENT_CA", Path, None, "Require client certificates signed by this PEM authority."
    )
    tokens: Path | None = _setting(
        "TOKENS", Path, None, "Require one of the bearer tokens in this TOML file."
    )
    allow_unauthenticated: bool = _setting(
        "ALLOW_UNAUTHENTICATED",
        bool,
        False,
        "Admit anyone who can connect, not only your own account.",
    )
    allow_cleartext_token: bool = _setting(
        "ALLOW_CLEARTEXT_TOKEN",
        bool,
        False,
        "Pass callers' tokens on to nodes on other machines even without TLS.",
    )

    max_edges: int = _setting(
        "MAX_EDGES", int, 20_000_000, "The most edges, and the most vertices, of one map."
    )
    max_maps: int = _setting("MAX_MAPS", int, 10_000, "The most maps in the store.")
    max_upload_bytes: int = _setting(
        "MAX_UPLOAD_BYTES",
        int,
        2048 * _MIB,
        "The most bytes of all uploads in progress, and of one once it is unpacked.",
    )
    max_batch_updates: int = _setting(
        "MAX_BATCH_UPDATES", int, 100_000, "The most updates in one batch."
    )
    max_streams: int = _setting(
        "MAX_STREAMS", int, 4096, "The most calls in progress, streaming or not."
    )
    max_subscriptions: int = _setting(
        "MAX_SUBSCRIPTIONS", int, 16_384, "The most subscriptions, over all watch streams."
    )
    max_result_ids: int = _setting(
        "MAX_RESULT_IDS", int, 50_000_000, "The most ids in one set of loops or of explicit bags."
    )

    max_memory: int = _setting(
        "MAX_MEMORY",
        int,
        0,
        "The hard limit on the bytes of maps and all work; at least 32 MiB. By default it is seven"
        " eighths of the available memory, less 768 MiB, and at least a quarter of that memory.",
    )
    memory_budget: int = _setting(
        "MEMORY_BUDGET",
        int,
        4096 * _MIB,
        "A soft limit: idle maps are unloaded while the loaded ones take more bytes.",
    )
    snapshot_updates: int = _setting(
        "SNAPSHOT_UPDATES", int, 100_000, "The fewest updates between two snapshots of a busy map."
    )
    retained_revisions: int = _setting(
        "RETAINED_REVISIONS", int, 10_000, "The most revisions that compaction keeps for resuming."
    )
    retained_bytes: int = _setting(
        "RETAINED_BYTES", int, 256 * _MIB, "The most bytes of those revisions, for each map."
    )
    resume_seconds: float = _setting(
        "RESUME_SECONDS",
        float,
        10.0,
        "The least time for which a map logs the surface or the cutset once nobody follows it.",
    )
    retained_keys: int = _setting(
        "RETAINED_KEYS", int, 100_000, "How many idempotency keys each map remembers."
    )
    watch_buffer_bytes: int = _setting(
        "WATCH_BUFFER_BYTES", int, 4 * _MIB, "Recent changes kept in memory for a watched map."
    )

    workers: int = _setting("WORKERS", int, 8, "How many maps are worked on at once.")
    analysis_workers: int = _setting(
        "ANALYSIS_WORKERS",
        int,
        2,
        "How many analyses run at once, and how many other slow queries. Others wait.",
    )
    progress_seconds: float = _setting(
        "PROGRESS_SECONDS", float, 5.0, "The time between progress notices to an idle subscriber."
    )
    stall_seconds: float = _setting(
        "STALL_SECONDS", float, 60.0, "How long an upload, a snapshot or a long result may stall."
    )
    drain_seconds: float = _setting(
        "DRAIN_SECONDS", float, 10.0, "How long calls in progress may go on after SIGTERM."
    )

    metrics_listen: str | None = _setting(
        "METRICS_LISTEN", str, None, "Serve Prometheus metrics over HTTP at this HOST:PORT."
    )
    log_level: str = _setting("LOG_LEVEL", str, "info", "debug, info, warning or error.")
    log_format: str = _setting("LOG_FORMAT", str, "json", "json or text.")

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value = setting.name, getattr(self, setting.name)
            if setting.metadata["type"] in (int, float):
                if not math.isfinite(value) or value < 0:
                    raise SetupError(f"{name} must be finite and not negative, but is {value}")
                if value == 0 and name not in _MAY_BE_ZERO:
                    raise SetupError(f"{name} must be more than 0")
            if name in _CHOICES and value not in _CHOICES[name]:
                raise SetupError(
                    f"{name} must be one of {', '.join(_CHOICES[name])}, not {value!r}"
                )
        if self.memory and self.data is not None:
            raise SetupError("memory and data exclude each other")
        if self.store is not None:
            if self.memory or self.data is not None:
                raise SetupError("store excludes memory and data")
            if not self.store.startswith(("postgresql://", "postgres://")):
                raise SetupError("store must be a postgresql:// URL")
        if 0 < self.max_memory < _LEAST_MEMORY:
            raise SetupError(f"max_memory is in bytes, and must be at least {_LEAST_MEMORY}")
        if self.lease_seconds < 1:
            raise SetupError("lease_seconds must be at least 1")
        if self.store and (self.peer_ca or self.peer_name) and self.tls_cert is None:
            raise SetupError("peer_ca and peer_name need tls_cert and tls_key")
        if (self.tls_cert is None) != (self.tls_key is None):
            raise SetupError("tls_cert and tls_key must be given together")
        if self.tls_client_ca is not None and self.tls_cert is None:
            raise SetupError("tls_client_ca needs tls_cert and tls_key")

    @classmethod
    def from_environment(cls, **overrides: Any) -> "Settings":
        """Take each setting from `overrides`, else from its COTREE_ variable, else its default.

        Args:
            **overrides: Settings by name.

        Returns:
            The settings.

        Raises:
            SetupError: A variable does not hold a value of its type, or the settings are refused.
        """
        # Choosing a store sets aside the environment's choice of another.
        if any(map(overrides.get, ("memory", "data", "store"))):
            overrides = {"memory": False, "data": None, "store": None} | overrides
        for setting in fields(cls):
            variable, kind = setting.metadata["env"], setting.metadata["type"]
            text = os.environ.get(variable)
            if text and setting.name not in overrides:
                try:
                    overrides[setting.name] = _TRUTH[text.lower()] if kind is bool else kind(text)
                except (KeyError, ValueError):
                    raise SetupError(f"{variable} is {text!r}, not a {kind.__name__}") from None
        return cls(**overrides)
