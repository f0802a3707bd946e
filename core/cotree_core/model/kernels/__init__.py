"""What the methods of a `Surface` run. It needs numba, so they import it at their first call."""
