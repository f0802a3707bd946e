"""Algorithms on a `Surface`, which never changes."""
