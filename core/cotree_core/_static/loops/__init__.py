"""Static queries about the loops of a surface."""
