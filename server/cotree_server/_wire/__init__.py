"""Conversions between the core's values and protobuf messages."""
