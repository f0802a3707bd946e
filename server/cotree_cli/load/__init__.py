"""`cotree load`, the harness that measures and verifies a server."""
