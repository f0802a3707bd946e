"""The schemas of Cotree and their generated stubs."""
