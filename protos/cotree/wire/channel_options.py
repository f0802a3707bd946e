"""The gRPC options that a client's channels share with those between nodes."""

#: They keep pinging, and find a server soon after it is back.
PERSISTENT = (
    # We retry by ourselves. gRPC's own retry of a stream that met a stopping server can hang for
    # ever, even if it is cancelled.
    ("grpc.enable_retries", 0),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    # Despite its name, the time that one attempt to connect may take.
    ("grpc.min_reconnect_backoff_ms", 5_000),
    ("grpc.dns_min_time_between_resolutions_ms", 500),
    ("grpc.use_local_subchannel_pool", 1),
)
