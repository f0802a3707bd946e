"""The handlers of the gRPC calls."""
