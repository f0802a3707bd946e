"""Maps in memory: their writers, their commits and the feeds of their changes."""
